"""Distances and moments about each component's own mean, with a vector lane for each component.

centred_layout.py lays out θ and the scratch. Throughout, r is a row of the block, i and j are
columns, and c is the first of the components in a vector. Most functions work on the group of four
rows from r on, and names that end in 0 to 3 belong to those rows.
"""

from math import inf

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.simd import LANES, Vector, fma, load, splat, splat_at, store, where_less
from emtool.kernels.transposes import add_transposed, write_transposed
from emtool.kernels.vectors import clear_rows
from emtool.models.gaussian.centred_layout import GROUP, Scratch, triangle
from emtool.models.gaussian.gaps import add_gap_covariances, fill_gaps
from emtool.support.arrays import Floats, Indices


@inlined
def _if_seen(scratch: Scratch, r: int, j: int, seen: Vector, missing: Vector) -> Vector:
    """Return `seen` if cell j of row r is observed, and otherwise `missing`."""
    if not scratch.gaps:  # Without AVX-512's masks, testing each cell slows a pass by up to 30 %.
        return seen
    # A missing cell is NaN, which is not less than infinity.
    return where_less(splat_at(scratch.cells, r, j), splat(inf), seen, missing)


@inlined
def _load_group(
    table: Floats, step: int, first: int, c: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Load one quantity for each row of a group, from places that lie `step` rows apart."""
    return (
        load(table, first, c),
        load(table, first + step, c),
        load(table, first + 2 * step, c),
        load(table, first + 3 * step, c),
    )


@inlined
def _write_deviation(
    scratch: Scratch, r: int, j: int, c: int, mean: Vector, gap_term: Vector
) -> Vector:
    """Store one cell's deviation, or 0 for a gap. Returns `gap_term` for a gap, and otherwise 0."""
    deviation = splat_at(scratch.cells, r, j) - mean
    zero = splat(0.0)
    store(scratch.deviations, r * scratch.p + j, c, _if_seen(scratch, r, j, deviation, zero))
    return _if_seen(scratch, r, j, zero, gap_term)


@inlined
def _write_deviations(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    """Store a group's deviations, and start its logits at the constant less their gap terms."""
    p = scratch.p
    logit0 = logit1 = logit2 = logit3 = load(theta, 0, c)
    for j in range(p):
        mean = load(theta, 1 + j, c)
        gap_term = load(theta, 1 + p + j, c)
        logit0 = logit0 - _write_deviation(scratch, r, j, c, mean, gap_term)
        logit1 = logit1 - _write_deviation(scratch, r + 1, j, c, mean, gap_term)
        logit2 = logit2 - _write_deviation(scratch, r + 2, j, c, mean, gap_term)
        logit3 = logit3 - _write_deviation(scratch, r + 3, j, c, mean, gap_term)
    for offset, logit in enumerate((logit0, logit1, logit2, logit3)):
        store(scratch.by_row, r + offset, c, logit)


@inlined
def _subtract_distances(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    """Subtract half the squared Mahalanobis distances from a group's logits.

    For deviations d, the residuals e = L⁻¹d are uncorrelated, and the square is Σ_i e_i² / D_i.
    """
    p = scratch.p
    factor_at = 1 + 2 * p
    deviations = scratch.deviations
    logits = scratch.by_row
    square0 = square1 = square2 = square3 = splat(0.0)
    first_modelled = p - 1 if scratch.conditional else 0
    for i in range(first_modelled, p):
        e0, e1, e2, e3 = _load_group(deviations, p, r * p + i, c)
        row_at = factor_at + triangle(i)
        for j in range(i):
            coefficient = load(theta, row_at + j, c)
            d0, d1, d2, d3 = _load_group(deviations, p, r * p + j, c)
            e0 = fma(coefficient, d0, e0)
            e1 = fma(coefficient, d1, e1)
            e2 = fma(coefficient, d2, e2)
            e3 = fma(coefficient, d3, e3)
        precision = load(theta, row_at + i, c)
        square0 = fma(e0 * precision, e0, square0)
        square1 = fma(e1 * precision, e1, square1)
        square2 = fma(e2 * precision, e2, square2)
        square3 = fma(e3 * precision, e3, square3)
    for offset, square in enumerate((square0, square1, square2, square3)):
        store(logits, r + offset, c, fma(splat(-0.5), square, load(logits, r + offset, c)))


@inlined
def _cell_cost(
    scratch: Scratch, r: int, j: int, mean: Vector, half_precision: Vector, gap_term: Vector
) -> Vector:
    """What one cell takes from a logit, if the covariance is diagonal."""
    deviation = splat_at(scratch.cells, r, j) - mean
    return _if_seen(scratch, r, j, deviation * deviation * half_precision, gap_term)


@inlined
def _write_logits_of_variances(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    """Store a group's logits for diagonal covariances, which need no stored deviations."""
    p = scratch.p
    logit0 = logit1 = logit2 = logit3 = load(theta, 0, c)
    for j in range(p):
        mean = load(theta, 1 + j, c)
        gap_term = load(theta, 1 + p + j, c)
        half_precision = load(theta, 1 + 2 * p + j, c) * splat(0.5)
        logit0 = logit0 - _cell_cost(scratch, r, j, mean, half_precision, gap_term)
        logit1 = logit1 - _cell_cost(scratch, r + 1, j, mean, half_precision, gap_term)
        logit2 = logit2 - _cell_cost(scratch, r + 2, j, mean, half_precision, gap_term)
        logit3 = logit3 - _cell_cost(scratch, r + 3, j, mean, half_precision, gap_term)
    for offset, logit in enumerate((logit0, logit1, logit2, logit3)):
        store(scratch.by_row, r + offset, c, logit)


@subroutine
def add_logits(
    scratch: Scratch, patterns: Indices | None, theta: Floats, count: int, logits: Floats
) -> None:
    """logits[k, r] += ln p(row r | component k), for the `count` loaded rows.

    For matrices, the deviations stay in the scratch for `accumulate`. If the last group is short,
    rows left from an earlier block fill it up.
    """
    for first in range(0, count, GROUP):
        for c in range(0, scratch.g, LANES):
            if scratch.matrices:
                _write_deviations(scratch, theta, first, c)
            else:
                _write_logits_of_variances(scratch, theta, first, c)
        if patterns is not None:
            for r in range(first, first + GROUP):
                fill_gaps(scratch, patterns, theta, r)
        if scratch.matrices:
            for c in range(0, scratch.g, LANES):
                _subtract_distances(scratch, theta, first, c)
    add_transposed(logits, scratch.by_row, count, scratch.g)


@inlined
def _add_products(scratch: Scratch, r: int, c: int) -> None:
    """Add a group's deviations and their products to the sums, weighted by responsibility."""
    p = scratch.p
    deviations = scratch.deviations
    sums = scratch.sums
    weight0, weight1, weight2, weight3 = _load_group(scratch.by_row, 1, r, c)
    place = 1 + p
    for i in range(p):
        d0, d1, d2, d3 = _load_group(deviations, p, r * p + i, c)
        left0 = weight0 * d0
        left1 = weight1 * d1
        left2 = weight2 * d2
        left3 = weight3 * d3
        store(sums, 1 + i, c, load(sums, 1 + i, c) + ((left0 + left1) + (left2 + left3)))
        for j in range(i + 1):
            right0, right1, right2, right3 = _load_group(deviations, p, r * p + j, c)
            with_first_two = fma(left1, right1, fma(left0, right0, load(sums, place, c)))
            last_two = fma(left3, right3, left2 * right2)
            store(sums, place, c, with_first_two + last_two)
            place += 1


@inlined
def _add_squares(scratch: Scratch, theta: Floats, count: int, c: int) -> None:
    """Add all the rows' deviations and their squares to the sums, weighted by responsibility.

    A missing cell's expected deviation is 0, and its expected square is the component's variance.
    """
    p = scratch.p
    cells = scratch.cells
    sums = scratch.sums
    for j in range(p):
        mean = load(theta, 1 + j, c)
        variance = load(theta, 1 + 3 * p + j, c)
        first = load(sums, 1 + j, c)
        second = load(sums, 1 + p + j, c)
        for r in range(count):
            weight = load(scratch.by_row, r, c)
            deviation = splat_at(cells, r, j) - mean
            first = _if_seen(scratch, r, j, fma(weight, deviation, first), first)
            square = _if_seen(scratch, r, j, deviation * deviation, variance)
            second = fma(weight, square, second)
        store(sums, 1 + j, c, first)
        store(sums, 1 + p + j, c, second)


@subroutine
def accumulate(
    scratch: Scratch, patterns: Indices | None, theta: Floats, count: int, responsibilities: Floats
) -> None:
    """Add the loaded rows' masses and moments to `scratch.sums`. It must follow `add_logits`."""
    write_transposed(scratch.by_row, responsibilities, scratch.g, count)
    for c in range(0, scratch.g, LANES):
        mass = load(scratch.sums, 0, c)
        for r in range(count):
            mass = mass + load(scratch.by_row, r, c)
        store(scratch.sums, 0, c, mass)
        if not scratch.matrices:
            _add_squares(scratch, theta, count, c)
    if scratch.matrices:
        for first in range(0, count, GROUP):
            for c in range(0, scratch.g, LANES):
                _add_products(scratch, first, c)
    if patterns is not None:
        add_gap_covariances(scratch, patterns, count)


@subroutine
def flush_sums(
    scratch: Scratch, theta: Floats, origins: Floats, products_at: int, out: Floats
) -> None:
    """Add `scratch.sums` to the statistic `out`, and clear them.

    The sums are moments about the means, so they are first moved to the statistic's origins.
    """
    p = scratch.p
    sums = scratch.sums
    shift = scratch.spare
    for k in range(scratch.g):
        mass = sums[0, k]
        out[k, p] += mass
        for i in range(p):
            shift[i, 0] = theta[1 + i, k] - origins[k, i]
        place = products_at
        for i in range(p):
            moved = sums[1 + i, k] + mass * shift[i, 0]
            out[k, i] += moved
            stop = p if scratch.matrices else i + 1  # Variances have only the product with j = i.
            for j in range(i, stop):
                row_at = triangle(j) if scratch.matrices else 0
                second = sums[1 + p + row_at + i, k]
                out[k, place] += second + moved * shift[j, 0] + shift[i, 0] * sums[1 + j, k]
                place += 1
    clear_rows(sums)
