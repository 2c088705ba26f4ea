"""The E-step about each component's own mean, GROUP rows at a time."""

from math import inf, log

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_max,
    lane_sum,
    load,
    load_first,
    splat,
    splat_at,
    store,
    where_less,
)
from emtool.kernels.softmax import exp
from emtool.kernels.vectors import clear_rows
from emtool.models.centred.gaps import add_gap_covariance, fill_gaps, forget_patterns
from emtool.models.centred.layout import GROUP, Form, Outputs, Rows, Scratch, triangle
from emtool.support.arrays import Floats, Indices


@inlined
def _load_row(rows: Rows, form: Form, scratch: Scratch, theta: Floats, r: int, i: int) -> None:
    p, cells, seen = form.p, scratch.cells, scratch.seen
    for j in range(0, p, LANES):
        if len(rows.single):
            values = load_first(rows.single, i, j, p - j)
        else:
            values = load_first(rows.double, i, j, p - j)
        store(cells, r, j, where_less(values, splat(inf), values, splat(0.0)))  # NaN is not less
        store(seen, r, j, where_less(values, splat(inf), splat(1.0), splat(0.0)))
        store(seen, GROUP + r, j, where_less(values, splat(inf), splat(0.0), splat(1.0)))
    for c in range(0, form.g, LANES):
        constant = load(theta, 0, c)
        if form.gaps:
            for j in range(p):
                kept = splat_at(seen, r, j)
                deviation = splat_at(cells, r, j) - load(theta, 1 + j, c)
                store(scratch.deviations, r * p + j, c, deviation * kept)
        else:
            for j in range(p):
                deviation = splat_at(cells, r, j) - load(theta, 1 + j, c)
                store(scratch.deviations, r * p + j, c, deviation)
        store(scratch.shares, r, c, constant)


@inlined
def _column(d: Floats, p: int, j: int, c: int) -> tuple[Vector, Vector, Vector, Vector]:
    return load(d, j, c), load(d, p + j, c), load(d, 2 * p + j, c), load(d, 3 * p + j, c)


@inlined
def _missing(seen: Floats, j: int) -> tuple[Vector, Vector, Vector, Vector]:
    return splat_at(seen, 4, j), splat_at(seen, 5, j), splat_at(seen, 6, j), splat_at(seen, 7, j)


@inlined
def _subtract_halves(
    logits: Floats, c: int, q0: Vector, q1: Vector, q2: Vector, q3: Vector
) -> None:
    half = splat(-0.5)
    store(logits, 0, c, fma(half, q0, load(logits, 0, c)))
    store(logits, 1, c, fma(half, q1, load(logits, 1, c)))
    store(logits, 2, c, fma(half, q2, load(logits, 2, c)))
    store(logits, 3, c, fma(half, q3, load(logits, 3, c)))


@inlined
def _subtract_distances(form: Form, scratch: Scratch, theta: Floats) -> None:
    p, at, d = form.p, 1 + 2 * form.p, scratch.deviations
    for c in range(0, form.g, LANES):
        q0 = q1 = q2 = q3 = splat(0.0)
        for i in range(p - 1 if form.conditional else 0, p if form.matrices else 0):
            (e0, e1, e2, e3), row = _column(d, p, i, c), at + triangle(i)
            for j in range(i):
                u = load(theta, row + j, c)
                d0, d1, d2, d3 = _column(d, p, j, c)
                e0, e1, e2, e3 = fma(u, d0, e0), fma(u, d1, e1), fma(u, d2, e2), fma(u, d3, e3)
            u = load(theta, row + i, c)
            q0, q1 = fma(e0 * u, e0, q0), fma(e1 * u, e1, q1)
            q2, q3 = fma(e2 * u, e2, q2), fma(e3 * u, e3, q3)
        for i in range(0 if form.matrices else p):
            (e0, e1, e2, e3), u = _column(d, p, i, c), load(theta, at + i, c)
            q0, q1 = fma(e0 * u, e0, q0), fma(e1 * u, e1, q1)
            q2, q3 = fma(e2 * u, e2, q2), fma(e3 * u, e3, q3)
        if form.gaps and not form.matrices:  # a missing cell leaves the constant too
            t0 = t1 = t2 = t3 = splat(0.0)
            for i in range(p):
                (m0, m1, m2, m3), u = _missing(scratch.seen, i), load(theta, 1 + p + i, c)
                t0, t1, t2, t3 = fma(m0, u, t0), fma(m1, u, t1), fma(m2, u, t2), fma(m3, u, t3)
            q0, q1, q2, q3 = q0 + t0 + t0, q1 + t1 + t1, q2 + t2 + t2, q3 + t3 + t3
        _subtract_halves(scratch.shares, c, q0, q1, q2, q3)


@inlined
def _softmax(shares: Floats, g: int, r: int, weight: float) -> tuple[float, float]:
    """Returns the largest logit and the sum of the exponentials relative to it."""
    peak, total = lane_max(load(shares, r, 0)), 0.0
    for c in range(LANES, g, LANES):
        peak = max(peak, lane_max(load(shares, r, c)))
    for c in range(0, g, LANES):
        value = exp(load(shares, r, c) - splat(peak))
        store(shares, r, c, value)
        total += lane_sum(value)
    for c in range(0, g, LANES):
        store(shares, r, c, load(shares, r, c) * splat(weight / total))
    return peak, total


@inlined
def _accumulate(form: Form, scratch: Scratch) -> None:
    p, d, sums, seen = form.p, scratch.deviations, scratch.sums, scratch.seen
    for c in range(0, form.g, LANES):
        r0, r1, r2, r3 = _column(scratch.shares, 1, 0, c)
        mass = (r0 + r1) + (r2 + r3)
        store(sums, 0, c, load(sums, 0, c) + mass)
        row = 1 + p
        for i in range(p):
            d0, d1, d2, d3 = _column(d, p, i, c)
            w0, w1, w2, w3 = r0 * d0, r1 * d1, r2 * d2, r3 * d3
            store(sums, 1 + i, c, load(sums, 1 + i, c) + ((w0 + w1) + (w2 + w3)))
            if form.matrices:
                for j in range(i):
                    e0, e1, e2, e3 = _column(d, p, j, c)
                    total = fma(w1, e1, fma(w0, e0, load(sums, row, c))) + fma(w3, e3, w2 * e2)
                    store(sums, row, c, total)
                    row += 1
            total = fma(w1, d1, fma(w0, d0, load(sums, row, c))) + fma(w3, d3, w2 * d2)
            store(sums, row, c, total)
            row += 1
        # A missing cell brings the component's variance.
        for i in range(p if form.gaps and not form.matrices else 0):
            m0, m1, m2, m3 = _missing(seen, i)
            total = fma(r1, m1, fma(r0, m0, load(scratch.spare, i, c)))
            store(scratch.spare, i, c, fma(r3, m3, fma(r2, m2, total)))


@inlined
def _report(
    form: Form, scratch: Scratch, theta: Floats, out: Outputs, r: int, i: int, scale: float
) -> None:
    for k in range(form.g if len(out.posteriors) else 0):
        out.posteriors[i, k] = scale * scratch.shares[r, k]
    for j in range(form.p if len(out.filled) else 0):
        if not scratch.seen[r, j]:
            mean = 0.0
            for k in range(form.g):
                cell = theta[1 + j, k] + scratch.deviations[r * form.p + j, k]
                mean += scratch.shares[r, k] * cell
            out.filled[i, j] = scale * mean


@kernel
def expect(
    rows: Rows,
    form: Form,
    scratch: Scratch,
    theta: Floats,
    indices: Indices,
    start: int,
    stop: int,
    weights: Floats,
    given: Floats,
    out: Outputs,
    summing: bool,
) -> tuple[float, float]:
    """scratch.sums ← Σ weight · s̄_i(θ) about θ's means, over rows indices[start:stop].

    Empty `indices` mean rows start:stop, and empty `weights` mean 1. `given` responsibilities, if
    any, replace θ's. Returns the weighted sums of the log-densities and of the largest logits.
    """
    clear_rows(scratch.sums)
    clear_rows(scratch.spare[: form.p])
    forget_patterns(scratch)
    shares, patterned = scratch.shares, form.gaps and form.matrices
    log_sum = peak_sum = 0.0
    reporting = len(out.posteriors) + len(out.logs) + len(out.filled) > 0
    for first in range(start, stop, GROUP):
        for r in range(GROUP):  # a short last group repeats its last row, with no weight
            i = min(first + r, stop - 1)
            _load_row(rows, form, scratch, theta, r, indices[i] if len(indices) else i)
            if patterned:
                fill_gaps(form, scratch, theta, r)
        if not len(given):
            _subtract_distances(form, scratch, theta)
        product = 1.0
        for r in range(GROUP):
            i = min(first + r, stop - 1)
            i = indices[i] if len(indices) else i
            weight = 0.0 if first + r >= stop else weights[i] if len(weights) else 1.0
            if len(given):
                for k in range(shares.shape[1]):
                    shares[r, k] = weight * given[i, k] if k < form.g else 0.0
                continue
            peak, total = _softmax(shares, form.g, r, weight)
            peak_sum += weight * peak
            if weight == 1.0:
                product *= total
            elif weight:
                log_sum += weight * log(total)
            if weight and reporting:
                _report(form, scratch, theta, out, r, i, 1.0 / weight)
                if len(out.logs):
                    out.logs[i] = peak + log(total)
        log_sum += log(product)
        if summing:
            _accumulate(form, scratch)
            for r in range(GROUP if patterned else 0):
                add_gap_covariance(form, scratch, r)
    for j in range(form.p if form.gaps and not form.matrices else 0):
        for k in range(form.g):
            scratch.sums[1 + form.p + j, k] += scratch.spare[j, k] / theta[1 + 2 * form.p + j, k]
    return peak_sum + log_sum, peak_sum


@kernel
def add_moved(
    form: Form, out: Floats, weight: float, sums: Floats, theta: Floats, origins: Floats
) -> None:
    """out += weight · sums, moved from θ's means to `origins`."""
    p, scale = form.p, splat(weight)
    for c in range(0, form.g, LANES):
        mass, row = load(sums, 0, c), 1 + p
        store(out, 0, c, fma(scale, mass, load(out, 0, c)))
        for i in range(p):
            shift, first = load(theta, 1 + i, c) - load(origins, i, c), load(sums, 1 + i, c)
            moved = fma(mass, shift, first)
            store(out, 1 + i, c, fma(scale, moved, load(out, 1 + i, c)))
            for j in range(0 if form.matrices else i, i + 1):
                other = load(theta, 1 + j, c) - load(origins, j, c)
                second = fma(moved, other, fma(shift, load(sums, 1 + j, c), load(sums, row, c)))
                store(out, row, c, fma(scale, second, load(out, row, c)))
                row += 1
