"""The inner loops of k-means: trying seeds, assigning rows, and moving them between the sums.

The kernels that take `bounds`, `next_segment`, `sums` and `scalars` are run by a `SegmentedPass`:
each thread claims segments of rows until none is left. They write one result a row, and so leave
the pass's `sums` and `scalars` alone. Points and centres are padded with zeros to whole vectors.
"""

from math import inf, sqrt

from emtool.kernels.cells import Cells, load_cells
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.product import add_product
from emtool.kernels.simd import LANES, Vector, fma, lane_sum, load, splat, store, where_less
from emtool.kernels.system import take_ticket
from emtool.kernels.transposes import gather_both_ways
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Floats, Indices

SEEDS_AT_ONCE = 4
"""A row's distances from this many seeds are computed together, so that it is loaded only once."""

RESULT_ROWS = 3
"""`_store_two_nearest` writes this many rows of scratch space, in the order below."""
_NEAREST_CENTRE = 0
_LEAST_SQUARE = 1
_SECOND_SQUARE = 2


@inlined
def _four_squared_distances(
    cells: Cells, i: int, points: Floats, first: int
) -> tuple[float, float, float, float]:
    """Return row i's squared distances from the four points that begin at points[first]."""
    p = cells.single.shape[1]
    sum0 = sum1 = sum2 = sum3 = splat(0.0)
    for j in range(0, p, LANES):
        y = load_cells(cells, i, j, p - j)
        gap0 = y - load(points, first, j)
        gap1 = y - load(points, first + 1, j)
        sum0 = fma(gap0, gap0, sum0)
        sum1 = fma(gap1, gap1, sum1)
        gap2 = y - load(points, first + 2, j)
        gap3 = y - load(points, first + 3, j)
        sum2 = fma(gap2, gap2, sum2)
        sum3 = fma(gap3, gap3, sum3)
    return lane_sum(sum0), lane_sum(sum1), lane_sum(sum2), lane_sum(sum3)


@kernel
def try_seeds(
    cells: Cells,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    scalars: Floats,
    seeds: Floats,
    nearest: Floats,
    out: Floats,
) -> None:
    """Find how near each row would be to a seed, if one of the candidates in `seeds` were added.

    `nearest`, (n,), holds the squared distances from the seeds so far. out[t, i] becomes the lesser
    of nearest[i] and row i's squared distance from seeds[t]. The number of rows in `out` must be a
    multiple of SEEDS_AT_ONCE.
    """
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            for t in range(0, len(out), SEEDS_AT_ONCE):
                square0, square1, square2, square3 = _four_squared_distances(cells, i, seeds, t)
                so_far = nearest[i]
                out[t, i] = min(so_far, square0)
                out[t + 1, i] = min(so_far, square1)
                out[t + 2, i] = min(so_far, square2)
                out[t + 3, i] = min(so_far, square3)


@inlined
def _plus_squared_gap(
    cells: Cells, i: int, centres: Floats, group: int, j: int, total: Vector
) -> Vector:
    gap = load_cells(cells, i, j, LANES) - load(centres, group, j)
    return fma(gap, gap, total)


@inlined
def _distance(cells: Cells, i: int, centres: Floats, group: int) -> float:
    """Return the Euclidean distance between row i and centres[group]."""
    p = cells.single.shape[1]
    unrolled_end = p & -(4 * LANES)  # p, rounded down to a multiple of four vectors
    # With four separate sums, no multiply-add has to wait for the one before it.
    sum0 = sum1 = sum2 = sum3 = splat(0.0)
    for j in range(0, unrolled_end, 4 * LANES):
        sum0 = _plus_squared_gap(cells, i, centres, group, j, sum0)
        sum1 = _plus_squared_gap(cells, i, centres, group, j + LANES, sum1)
        sum2 = _plus_squared_gap(cells, i, centres, group, j + 2 * LANES, sum2)
        sum3 = _plus_squared_gap(cells, i, centres, group, j + 3 * LANES, sum3)
    for j in range(unrolled_end, p, LANES):
        gap = load_cells(cells, i, j, p - j) - load(centres, group, j)
        sum0 = fma(gap, gap, sum0)
    return sqrt(lane_sum(sum0 + sum1 + (sum2 + sum3)))


@kernel
def relabel_wide_segments(
    cells: Cells,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    scalars: Floats,
    centres: Floats,
    moves: Floats,
    labels: Indices,
    upper: Floats,
    lower: Floats,
) -> None:
    """Give each row to its nearest centre, with a bound for every row and centre (Elkan 2003).

    `centres` is (g, p), and `moves`, (1, g), says how far each has moved since the last call.
    upper[i] is at least row i's distance from its own centre. lower[i, group] is at most its
    distance from another centre, and is infinite for its own centre and in the padding. A distance
    is computed only where these bounds cannot rule a centre out.
    """
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            # Loosen the bounds by the moves, and flag the lanes where a centre may now be nearer.
            best = labels[i]
            in_doubt = splat(0.0)
            least = upper[i] + moves[0, best]
            for group in range(0, len(centres), LANES):
                bound = load(lower, i, group) - load(moves, 0, group)
                store(lower, i, group, bound)
                in_doubt = where_less(splat(least), bound, in_doubt, splat(1.0))

            if lane_sum(in_doubt):
                least = _distance(cells, i, centres, best)
                for group in range(len(centres)):
                    if lower[i, group] <= least:
                        distance = _distance(cells, i, centres, group)
                        lower[i, group] = distance
                        if distance < least or (distance == least and group < best):
                            lower[i, best] = least
                            lower[i, group] = inf
                            best = group
                            least = distance
            labels[i] = best
            upper[i] = least


@kernel
def relabel_narrow_segments(
    cells: Cells,
    origin: Floats,
    by_row: Floats,
    scratch: Floats,
    block: Indices,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    scalars: Floats,
    coefficients: Floats,
    moves: Floats,
    labels: Indices,
    upper: Floats,
    margins: Floats,
) -> None:
    """Give each row to its nearest centre, with one bound for every row (Hamerly 2010).

    A row's margin, in `margins`, (n, 1), is its distance from the second nearest centre less that
    from the nearest. `moves`, (1, g), says how much the last step can have taken from the margins
    in each group. A row is skipped while its margin stays positive.

    The other rows are handled in blocks. With z = y − origin, and centres c about the same origin,
    the nearest centre has the highest score c·z − ‖c‖²/2. `coefficients` holds (c, −‖c‖²/2) for
    each centre, so one matrix product gives all the scores of a block. upper[i] becomes the
    distance from that centre. `by_row`, `scratch` and `block` are one thread's working space.
    """
    p = cells.single.shape[1]
    g = len(moves[0])
    width = origin.shape[1]
    # Each of these has a column for every row of the block.
    z = scratch[:width]
    scores = scratch[width:-RESULT_ROWS]
    results = scratch[-RESULT_ROWS:]
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        i = bounds[k]
        while i < bounds[k + 1]:
            # Fill the block with rows whose margin is used up. To avoid a branch, every row is
            # written to the next free place, and the count moves on only if the row is to stay.
            count = 0
            while i < bounds[k + 1] and count < len(block):
                margins[i, 0] -= moves[0, labels[i]]
                block[count] = i
                count += not margins[i, 0] > 0.0
                i += 1

            for r in range(0, count, LANES):
                if len(cells.single):
                    gather_both_ways(by_row, z, r, cells.single, p, origin, block, count - 1)
                else:
                    gather_both_ways(by_row, z, r, cells.double, p, origin, block, count - 1)
            clear_rows(scores)
            add_product(scores, len(coefficients), count, coefficients, z, p + 1)
            for r in range(0, count, LANES):
                _store_two_nearest(results, scores, z, r, g, p)

            for r in range(count):
                row = block[r]
                labels[row] = int(results[_NEAREST_CENTRE, r])
                upper[row] = sqrt(max(results[_LEAST_SQUARE, r], 0.0))
                margins[row, 0] = sqrt(max(results[_SECOND_SQUARE, r], 0.0)) - upper[row]


@inlined
def _store_two_nearest(results: Floats, scores: Floats, z: Floats, r: int, g: int, p: int) -> None:
    """Store the nearest centre and the two least squared distances, for LANES rows from r on."""
    best = load(scores, 0, r)
    second = splat(-1e300)
    winner = splat(0.0)
    for group in range(1, g):
        score = load(scores, group, r)
        second_if_no_win = where_less(second, score, score, second)
        second = where_less(best, score, best, second_if_no_win)
        winner = where_less(best, score, splat(float(group)), winner)
        best = where_less(best, score, score, best)

    # ‖z − c‖² = ‖z‖² − 2 · score
    squared_norm = splat(0.0)
    for j in range(p):
        squared_norm = fma(load(z, j, r), load(z, j, r), squared_norm)
    store(results, _NEAREST_CENTRE, r, winner)
    store(results, _LEAST_SQUARE, r, fma(best, splat(-2.0), squared_norm))
    store(results, _SECOND_SQUARE, r, fma(second, splat(-2.0), squared_norm))


@kernel
def move_rows(
    cells: Cells,
    origin: Floats,
    weights: Floats,
    labels: Indices,
    summed_labels: Indices,
    sums: Floats,
) -> int:
    """Move each relabelled row from its old group's sum to its new one's, and count those rows.

    `sums`, (g, p + 1), holds each group's weighted sum of (y − origin, 1). `origin` has −1 in
    column p, which gives that last 1. `summed_labels`, (n,), holds the group in whose sum each row
    is, or −1 for none, and is brought up to date too.
    """
    p = cells.single.shape[1]
    moved = 0
    for i in range(len(labels)):
        if labels[i] != summed_labels[i]:
            for j in range(0, p + 1, LANES):
                z = (load_cells(cells, i, j, p - j) - load(origin, 0, j)) * splat(weights[i])
                store(sums, labels[i], j, load(sums, labels[i], j) + z)
                if summed_labels[i] >= 0:
                    store(sums, summed_labels[i], j, load(sums, summed_labels[i], j) - z)
            summed_labels[i] = labels[i]
            moved += 1
    return moved
