"""The inner loops of k-means: trying seeds, and assigning rows."""

from emtool.arrays import Data, Floats, Indices
from emtool.kernels.blocks import BLOCK, Block, Features, load_range
from emtool.kernels.jit import kernel
from emtool.kernels.product import add_product
from emtool.kernels.simd import LANES, fma, lane_sum, load, load_first, splat, store, where_less
from emtool.kernels.system import take_ticket
from emtool.kernels.vectors import clear_rows


@kernel
def assign_segments(
    features: Features,
    block: Block,
    lines: Floats,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    changes: Floats,
    weights: Floats,
    labels: Indices,
    distances: Floats,
) -> None:
    """Give each row to the centre whose line, c·z − ‖c‖²/2, is highest. See `sum_segments`.

    sums[k] gets each group's weighted sum of z and its weight, and changes[k] the number of labels
    that changed. `weights` may be empty, and so may `distances`, which receives their squares.
    """
    p, scores, best = features.single.shape[1], block.posterior[: len(lines)], block.normalisers
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        total, changes[k] = sums[k], 0.0
        clear_rows(total)
        for start in range(bounds[k], bounds[k + 1], BLOCK):
            count = load_range(features, block, start, bounds[k + 1])
            clear_rows(scores)
            add_product(scores, 0, lines, 0, block.by_feature, p + 1, count)
            for r in range(0, count, LANES):
                peak, winner = load(scores, 0, r), splat(0.0)
                for group in range(1, features.g):
                    score = load(scores, group, r)
                    winner = where_less(peak, score, splat(float(group)), winner)
                    peak = where_less(peak, score, score, peak)
                store(best, 0, r, winner)
                if len(distances):
                    peak = peak * splat(-2.0)
                    for j in range(p):
                        peak = fma(load(block.by_feature, j, r), load(block.by_feature, j, r), peak)
                    store(best, 1, r, peak)
            changed = 0
            for r in range(count):
                group, weight = int(best[0, r]), splat(weights[start + r] if len(weights) else 1.0)
                changed += labels[start + r] != group
                labels[start + r] = group
                for j in range(0, total.shape[1], LANES):
                    store(
                        total,
                        group,
                        j,
                        fma(weight, load(block.by_row, r, j), load(total, group, j)),
                    )
            changes[k] += changed
            for r in range(count if len(distances) else 0):
                distances[start + r] = best[1, r]


@kernel
def try_seeds(
    single: Data,
    double: Data,
    seeds: Floats,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    nearest: Floats,
    out: Floats,
) -> None:
    """out[t, i] ← the lesser of nearest[i] and row i's squared distance from seed t, a padded row."""
    p = single.shape[1]
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            for t in range(0, len(out), 2):  # two at a time, which share the loads of the row
                first = second = splat(0.0)
                for j in range(0, p, LANES):
                    y = (
                        load_first(single, i, j, p - j)
                        if len(single)
                        else load_first(double, i, j, p - j)
                    )
                    a, b = y - load(seeds, t, j), y - load(seeds, t + 1, j)
                    first, second = fma(a, a, first), fma(b, b, second)
                out[t, i] = min(nearest[i], lane_sum(first))
                out[t + 1, i] = min(nearest[i], lane_sum(second))
