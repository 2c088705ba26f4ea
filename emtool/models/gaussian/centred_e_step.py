"""Distances and moments about each component's own mean, with a vector lane a component."""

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
    if not scratch.gaps:  # without AVX-512's masks, testing each cell slows a pass by up to 30 %
        return seen
    return where_less(splat_at(scratch.cells, r, j), splat(inf), seen, missing)  # NaN is not less


@inlined
def _column(d: Floats, step: int, j: int, c: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Rows j, j + step, … of d: one column's entries for a group of rows."""
    return load(d, j, c), load(d, j + step, c), load(d, j + 2 * step, c), load(d, j + 3 * step, c)


@inlined
def _deviation(scratch: Scratch, r: int, j: int, c: int, mean: Vector, term: Vector) -> Vector:
    """Write it, with 0 for a gap. Returns `term` for a gap, and otherwise 0."""
    deviation = splat_at(scratch.cells, r, j) - mean
    zero = splat(0.0)
    store(scratch.deviations, r * scratch.p + j, c, _if_seen(scratch, r, j, deviation, zero))
    return _if_seen(scratch, r, j, zero, term)


@inlined
def _write_deviations(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    """Of a group of rows. Their logits start as the constant, less the terms of their gaps."""
    p = scratch.p
    t0 = t1 = t2 = t3 = load(theta, 0, c)
    for j in range(p):
        mean = load(theta, 1 + j, c)
        term = load(theta, 1 + p + j, c)
        t0 = t0 - _deviation(scratch, r, j, c, mean, term)
        t1 = t1 - _deviation(scratch, r + 1, j, c, mean, term)
        t2 = t2 - _deviation(scratch, r + 2, j, c, mean, term)
        t3 = t3 - _deviation(scratch, r + 3, j, c, mean, term)
    for k, constant in enumerate((t0, t1, t2, t3)):
        store(scratch.by_row, r + k, c, constant)


@inlined
def _subtract_distances(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    p = scratch.p
    at = 1 + 2 * scratch.p
    d = scratch.deviations
    logits = scratch.by_row
    q0 = q1 = q2 = q3 = splat(0.0)
    for i in range(p - 1 if scratch.conditional else 0, p):
        (e0, e1, e2, e3) = _column(d, p, r * p + i, c)
        row = at + triangle(i)
        for j in range(i):
            u = load(theta, row + j, c)
            d0, d1, d2, d3 = _column(d, p, r * p + j, c)
            e0 = fma(u, d0, e0)
            e1 = fma(u, d1, e1)
            e2 = fma(u, d2, e2)
            e3 = fma(u, d3, e3)
        u = load(theta, row + i, c)
        q0 = fma(e0 * u, e0, q0)
        q1 = fma(e1 * u, e1, q1)
        q2 = fma(e2 * u, e2, q2)
        q3 = fma(e3 * u, e3, q3)
    for k, square in enumerate((q0, q1, q2, q3)):
        store(logits, r + k, c, fma(splat(-0.5), square, load(logits, r + k, c)))


@inlined
def _cost(scratch: Scratch, r: int, j: int, mean: Vector, half: Vector, term: Vector) -> Vector:
    deviation = splat_at(scratch.cells, r, j) - mean
    return _if_seen(scratch, r, j, deviation * deviation * half, term)


@inlined
def _write_logits_of_variances(scratch: Scratch, theta: Floats, r: int, c: int) -> None:
    p = scratch.p
    t0 = t1 = t2 = t3 = load(theta, 0, c)
    for j in range(p):
        mean = load(theta, 1 + j, c)
        term = load(theta, 1 + p + j, c)
        half = load(theta, 1 + 2 * p + j, c) * splat(0.5)
        t0 = t0 - _cost(scratch, r, j, mean, half, term)
        t1 = t1 - _cost(scratch, r + 1, j, mean, half, term)
        t2 = t2 - _cost(scratch, r + 2, j, mean, half, term)
        t3 = t3 - _cost(scratch, r + 3, j, mean, half, term)
    for k, logit in enumerate((t0, t1, t2, t3)):
        store(scratch.by_row, r + k, c, logit)


@subroutine
def add_logits(
    scratch: Scratch, patterns: Indices | None, theta: Floats, count: int, logits: Floats
) -> None:
    """For matrices it leaves the deviations to `accumulate`. A short group takes in stale rows."""
    for first in range(0, count, GROUP):
        for c in range(0, scratch.g, LANES):
            if scratch.matrices:
                _write_deviations(scratch, theta, first, c)
            else:
                _write_logits_of_variances(scratch, theta, first, c)
        if patterns is not None:
            for r in range(first, first + GROUP):
                fill_gaps(scratch, patterns, theta, r)
        for c in range(0, scratch.g * scratch.matrices, LANES):
            _subtract_distances(scratch, theta, first, c)
    add_transposed(logits, scratch.by_row, count, scratch.g)


@inlined
def _add_products(scratch: Scratch, r: int, c: int) -> None:
    p = scratch.p
    d = scratch.deviations
    sums = scratch.sums
    (r0, r1, r2, r3) = _column(scratch.by_row, 1, r, c)
    row = 1 + p
    for i in range(p):
        d0, d1, d2, d3 = _column(d, p, r * p + i, c)
        w0 = r0 * d0
        w1 = r1 * d1
        w2 = r2 * d2
        w3 = r3 * d3
        store(sums, 1 + i, c, load(sums, 1 + i, c) + ((w0 + w1) + (w2 + w3)))
        for j in range(i + 1):
            e0, e1, e2, e3 = _column(d, p, r * p + j, c)
            total = fma(w1, e1, fma(w0, e0, load(sums, row, c))) + fma(w3, e3, w2 * e2)
            store(sums, row, c, total)
            row += 1


@inlined
def _add_squares(scratch: Scratch, theta: Floats, count: int, c: int) -> None:
    """A missing cell brings the component's variance."""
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
            second = fma(weight, _if_seen(scratch, r, j, deviation * deviation, variance), second)
        store(sums, 1 + j, c, first)
        store(sums, 1 + p + j, c, second)


@subroutine
def accumulate(
    scratch: Scratch, patterns: Indices | None, theta: Floats, count: int, responsibilities: Floats
) -> None:
    write_transposed(scratch.by_row, responsibilities, scratch.g, count)
    for c in range(0, scratch.g, LANES):
        mass = load(scratch.sums, 0, c)
        for r in range(count):
            mass = mass + load(scratch.by_row, r, c)
        store(scratch.sums, 0, c, mass)
        if not scratch.matrices:
            _add_squares(scratch, theta, count, c)
    for first in range(0, count * scratch.matrices, GROUP):
        for c in range(0, scratch.g, LANES):
            _add_products(scratch, first, c)
    if patterns is not None:
        add_gap_covariances(scratch, patterns, count)


@subroutine
def flush_sums(scratch: Scratch, theta: Floats, origins: Floats, at: int, out: Floats) -> None:
    """Add the sums to a statistic with its products from `at` on, moved to the origins."""
    p = scratch.p
    sums = scratch.sums
    shift = scratch.spare
    for k in range(scratch.g):
        mass = sums[0, k]
        place = at
        out[k, p] += mass
        for i in range(p):
            shift[i, 0] = theta[1 + i, k] - origins[k, i]
        for i in range(p):
            moved = sums[1 + i, k] + mass * shift[i, 0]
            out[k, i] += moved
            for j in range(i, p if scratch.matrices else i + 1):
                second = sums[1 + p + (triangle(j) if scratch.matrices else 0) + i, k]
                out[k, place] += second + moved * shift[j, 0] + shift[i, 0] * sums[1 + j, k]
                place += 1
    clear_rows(sums)
