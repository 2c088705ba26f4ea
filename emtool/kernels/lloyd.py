"""The inner loops of k-means: trying seeds, assigning rows, and moving them between the sums."""

from math import inf, sqrt

from emtool.kernels.cells import Cells, load_cells
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.product import add_product
from emtool.kernels.simd import LANES, Vector, fma, lane_sum, load, splat, store, where_less
from emtool.kernels.system import take_ticket
from emtool.kernels.transposes import gather_both_ways
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Floats, Indices

TOGETHER = 4
"""So many distances are computed at once, as they share the loads of the row."""


@inlined
def _squared_distances(
    cells: Cells, i: int, points: Floats, first: int
) -> tuple[float, float, float, float]:
    p = cells.single.shape[1]
    a = b = c = d = splat(0.0)
    for j in range(0, p, LANES):
        y = load_cells(cells, i, j, p - j)
        e = y - load(points, first, j)
        f = y - load(points, first + 1, j)
        a = fma(e, e, a)
        b = fma(f, f, b)
        e = y - load(points, first + 2, j)
        f = y - load(points, first + 3, j)
        c = fma(e, e, c)
        d = fma(f, f, d)
    return lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)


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
    """out[t, i] ← the lesser of nearest[i] and row i's squared distance from seeds[t], padded."""
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            for t in range(0, len(out), TOGETHER):
                (a, b, c, d) = _squared_distances(cells, i, seeds, t)
                bound = nearest[i]
                out[t, i] = min(bound, a)
                out[t + 1, i] = min(bound, b)
                out[t + 2, i] = min(bound, c)
                out[t + 3, i] = min(bound, d)


@inlined
def _squared_gap(cells: Cells, i: int, centres: Floats, group: int, j: int, to: Vector) -> Vector:
    gap = load_cells(cells, i, j, LANES) - load(centres, group, j)
    return fma(gap, gap, to)


@inlined
def _distance(cells: Cells, i: int, centres: Floats, group: int) -> float:
    p = cells.single.shape[1]
    whole = p & -(4 * LANES)
    a = splat(0.0)
    b = c = d = a
    for j in range(0, whole, 4 * LANES):  # four sums, so that none waits for its last term
        a = _squared_gap(cells, i, centres, group, j, a)
        b = _squared_gap(cells, i, centres, group, j + LANES, b)
        c = _squared_gap(cells, i, centres, group, j + 2 * LANES, c)
        d = _squared_gap(cells, i, centres, group, j + 3 * LANES, d)
    for j in range(whole, p, LANES):
        gap = load_cells(cells, i, j, p - j) - load(centres, group, j)
        a = fma(gap, gap, a)
    return sqrt(lane_sum(a + b + (c + d)))


@kernel
def relabel_segments(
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
    """Give each row to its nearest centre, after the centres have moved by `moves` (Elkan 2003).

    upper[i] bounds row i's distance from its own centre, and lower[i] those from the others; its
    own entry and the padding are infinite.
    """
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        for i in range(bounds[k], bounds[k + 1]):
            best = labels[i]
            doubts = splat(0.0)
            least = upper[i] + moves[0, best]
            for group in range(0, len(centres), LANES):
                bound = load(lower, i, group) - load(moves, 0, group)
                store(lower, i, group, bound)
                doubts = where_less(splat(least), bound, doubts, splat(1.0))
            if lane_sum(doubts):
                least = _distance(cells, i, centres, best)
                for group in range(len(centres)):
                    if lower[i, group] <= least:
                        lower[i, group] = distance = _distance(cells, i, centres, group)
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
    space: Floats,
    chosen: Indices,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    scalars: Floats,
    lines: Floats,
    moves: Floats,
    labels: Indices,
    upper: Floats,
    margins: Floats,
) -> None:
    """As `relabel_segments`, with one bound a row (Hamerly 2010), which is faster on few columns.

    A row is passed over while its margin, the second distance less the first, exceeds what the
    moves have taken from it. The others go to the centre c whose line, c·z − ‖c‖²/2, is highest.
    """
    (_, p) = cells.single.shape
    g = len(moves[0])
    width = origin.shape[1]
    z = space[:width]
    scores = space[width:-3]
    found = space[-3:]
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        i = bounds[k]
        while i < bounds[k + 1]:
            count = 0
            while i < bounds[k + 1] and count < len(chosen):
                margins[i, 0] -= moves[0, labels[i]]
                chosen[count] = i
                count = count + (not margins[i, 0] > 0.0)
                i = i + 1
            for r in range(0, count, LANES):
                if len(cells.single):
                    gather_both_ways(by_row, z, r, cells.single, p, origin, chosen, count - 1)
                else:
                    gather_both_ways(by_row, z, r, cells.double, p, origin, chosen, count - 1)
            clear_rows(scores)
            add_product(scores, len(lines), count, lines, z, p + 1)
            for r in range(0, count, LANES):
                _note_two_nearest(found, scores, z, r, g, p)
            for r in range(count):
                row = chosen[r]
                labels[chosen[r]] = int(found[0, r])
                upper[row] = sqrt(max(found[1, r], 0.0))
                margins[row, 0] = sqrt(max(found[2, r], 0.0)) - upper[row]


@inlined
def _note_two_nearest(found: Floats, scores: Floats, z: Floats, r: int, g: int, p: int) -> None:
    """For a vector of rows: the nearest centre, and the two least squared distances."""
    best = load(scores, 0, r)
    second = splat(-1e300)
    winner = splat(0.0)
    norm = splat(0.0)
    for group in range(1, g):
        score = load(scores, group, r)
        second = where_less(best, score, best, where_less(second, score, score, second))
        winner = where_less(best, score, splat(float(group)), winner)
        best = where_less(best, score, score, best)
    for j in range(p):
        norm = fma(load(z, j, r), load(z, j, r), norm)
    store(found, 0, r, winner)
    store(found, 1, r, fma(best, splat(-2.0), norm))
    store(found, 2, r, fma(second, splat(-2.0), norm))


@kernel
def move_rows(
    cells: Cells, origin: Floats, weights: Floats, labels: Indices, summed: Indices, sums: Floats
) -> int:
    """Bring each group's weighted sum of (y − origin, 1) up to date. Returns the rows that moved.

    `summed` holds the labels that the sums were made with, or −1. `origin` is padded, with −1 at p.
    """
    p = cells.single.shape[1]
    moved = 0
    for i in range(len(labels)):
        if labels[i] != summed[i]:
            for j in range(0, p + 1, LANES):
                z = (load_cells(cells, i, j, p - j) - load(origin, 0, j)) * splat(weights[i])
                store(sums, labels[i], j, load(sums, labels[i], j) + z)
                if summed[i] >= 0:
                    store(sums, summed[i], j, load(sums, summed[i], j) - z)
            summed[i] = labels[i]
            moved = moved + 1
    return moved
