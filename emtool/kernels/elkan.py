"""Assigning rows of many columns to centres, with a bound for each row and centre (Elkan 2003)."""

from math import inf, sqrt

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_sum,
    load,
    load_first,
    splat,
    store,
    where_less,
)
from emtool.kernels.system import take_ticket
from emtool.support.arrays import Data, Floats, Indices


@inlined
def _plus_square(total: Vector, data: Data, i: int, centres: Floats, group: int, j: int) -> Vector:
    gap = load(data, i, j) - load(centres, group, j)
    return fma(gap, gap, total)


@kernel
def _distance(data: Data, i: int, centres: Floats, group: int) -> float:
    p, a = data.shape[1], splat(0.0)
    whole, b, c, d = p - p % (4 * LANES), a, a, a
    for j in range(0, whole, 4 * LANES):  # four sums, so that none waits for its last term
        a = _plus_square(a, data, i, centres, group, j)
        b = _plus_square(b, data, i, centres, group, j + LANES)
        c = _plus_square(c, data, i, centres, group, j + 2 * LANES)
        d = _plus_square(d, data, i, centres, group, j + 3 * LANES)
    for j in range(whole, p, LANES):
        gap = load_first(data, i, j, p - j) - load(centres, group, j)
        a = fma(gap, gap, a)
    return sqrt(lane_sum((a + b) + (c + d)))


@kernel
def relabel_segments(
    data: Data,
    centres: Floats,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    labels: Indices,
    upper: Floats,
    lower: Floats,
    moves: Floats,
) -> None:
    """Give each row to its nearest centre, after the centres have moved by `moves`, (1, padded g).

    upper[i] bounds row i's distance from its own centre, and lower[i] those from the others; its
    own entry and the padding are infinite. See `sum_segments` for the rest.
    """
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            best, doubts = labels[i], splat(0.0)
            least = upper[i] + moves[0, best]
            for group in range(0, len(centres), LANES):
                bound = load(lower, i, group) - load(moves, 0, group)
                store(lower, i, group, bound)
                doubts = where_less(splat(least), bound, doubts, splat(1.0))
            if lane_sum(doubts) or least == inf:
                least = _distance(data, i, centres, best)
                for group in range(len(centres)):
                    if lower[i, group] <= least:
                        lower[i, group] = distance = _distance(data, i, centres, group)
                        if distance < least or (distance == least and group < best):
                            lower[i, best], lower[i, group] = least, inf
                            best, least = group, distance
            labels[i], upper[i] = best, least
