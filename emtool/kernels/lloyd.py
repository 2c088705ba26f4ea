"""The inner loops of k-means: trying seeds, and assigning rows."""

from math import sqrt

from emtool.kernels.blocks import Block, Features, load_rows, rows_at_once, write_logits
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, lane_sum, load, load_first, splat, store, where_less
from emtool.kernels.system import take_ticket
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Data, Floats, Indices

SEEDS_TOGETHER = 4


@inlined
def _two_nearest(features: Features, block: Block, lines: Floats, count: int) -> None:
    """Leave each row's group and its two least squared distances in `other_posterior`."""
    p, scores, found = features.single.shape[1], block.posterior, block.other_posterior
    write_logits(features, block, lines, count, scores)
    for r in range(0, count, LANES):
        best, second, winner, norm = load(scores, 0, r), splat(-1e300), splat(0.0), splat(0.0)
        for group in range(1, features.g):
            score = load(scores, group, r)
            second = where_less(best, score, best, where_less(second, score, score, second))
            winner = where_less(best, score, splat(float(group)), winner)
            best = where_less(best, score, score, best)
        for j in range(p):
            norm = fma(load(block.by_feature, j, r), load(block.by_feature, j, r), norm)
        store(found, 0, r, winner)
        store(found, 1, r, fma(best, splat(-2.0), norm))
        store(found, 2, r, fma(second, splat(-2.0), norm))


@inlined
def _add_row(total: Floats, group: int, weight: float, block: Block, r: int) -> None:
    for j in range(0, total.shape[1], LANES):
        store(total, group, j, fma(splat(weight), load(block.by_row, r, j), load(total, group, j)))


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
    margins: Floats,
    drifts: Floats,
    distances: Floats,
) -> None:
    """Give each row to the centre whose line, c·z − ‖c‖²/2, is highest. See `sum_segments`.

    A row is passed over while its margin, the second distance less the first, exceeds what its
    group's `drifts` have taken from it (Hamerly 2010). sums[k] gets the change in each group's
    weighted sum of z and in its weight, and changes[k] the number of labels that changed.
    `weights` may be empty, and so may `distances`, which receives the visited rows' squares.
    """
    found = block.other_posterior
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        clear_rows(sums[k])
        i, changed = bounds[k], 0
        while i < bounds[k + 1]:
            count = 0
            while i < bounds[k + 1] and count < rows_at_once(block):
                margins[i] -= drifts[labels[i]]
                block.rows[count] = i
                count, i = count + (not margins[i] > 0.0), i + 1
            load_rows(features, block, block.rows[:count])
            _two_nearest(features, block, lines, count)
            for r in range(count):
                row, group = block.rows[r], int(found[0, r])
                margins[row] = sqrt(max(found[2, r], 0.0)) - sqrt(max(found[1, r], 0.0))
                if len(distances):
                    distances[row] = found[1, r]
                if group != labels[row]:
                    weight = weights[row] if len(weights) else 1.0
                    _add_row(sums[k], group, weight, block, r)
                    if labels[row] >= 0:
                        _add_row(sums[k], labels[row], -weight, block, r)
                    labels[row], changed = group, changed + 1
        changes[k] = changed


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
    """out[t, i] ← the lesser of nearest[i] and row i's squared distance from seeds[t], padded."""
    p = single.shape[1]
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            for t in range(0, len(out), SEEDS_TOGETHER):  # they share the loads of the row
                a = b = c = d = splat(0.0)
                for j in range(0, p, LANES):
                    y = (
                        load_first(single, i, j, p - j)
                        if len(single)
                        else load_first(double, i, j, p - j)
                    )
                    e, f = y - load(seeds, t, j), y - load(seeds, t + 1, j)
                    a, b = fma(e, e, a), fma(f, f, b)
                    e, f = y - load(seeds, t + 2, j), y - load(seeds, t + 3, j)
                    c, d = fma(e, e, c), fma(f, f, d)
                bound = nearest[i]
                out[t, i], out[t + 1, i] = min(bound, lane_sum(a)), min(bound, lane_sum(b))
                out[t + 2, i], out[t + 3, i] = min(bound, lane_sum(c)), min(bound, lane_sum(d))
