"""Missing cells under a covariance matrix (Ghahramani and Jordan 1994).

Let M be a row's gaps, O its observed cells, Λ = Σ⁻¹, and d = y − μ with 0 in the gaps. Given the
observed cells, the gaps' deviations have the covariance C = (Λ_MM)⁻¹ and the mean −C (Λd)_M. Once d
is filled with that mean, it has the observed cells' Mahalanobis norm, and det Σ_OO = det Σ / det C.
So a pattern of gaps costs a factorisation of the size of its gaps only.

The arrays are those of centred_layout.py. Below, a and b count through a row's gaps.
"""

from math import log

import numpy as np

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.simd import LANES, fma, load, splat, store
from emtool.models.gaussian.centred_layout import Scratch, triangle
from emtool.models.gaussian.factors import inverse_factor, inverse_from_factor
from emtool.support.arrays import Floats, Indices

_PLACE, _SIZE, _COLUMNS = range(3)
"""A pattern holds its place in `Scratch.conditionals`, its number of gaps, and their columns."""


def new_patterns(n_rows: int, p: int) -> Indices:
    """Allocate a pattern of gaps for each row of a block."""
    return np.zeros((n_rows, _COLUMNS + p), np.int64)


@inlined
def _symmetric(i: int, j: int) -> int:
    """The place of entry (i, j) of a symmetric matrix that is stored as a lower triangle."""
    return triangle(max(i, j)) + min(i, j)


@inlined
def _record_pattern(scratch: Scratch, patterns: Indices, r: int) -> bool:
    """Write row r's pattern of gaps, and return whether it needs a factorisation of its own.

    A row with the same gaps as the row before shares that row's factorisation.
    """
    pattern = patterns[r]
    previous = patterns[r - 1]
    size = 0
    for j in range(scratch.p):
        # To avoid a branch, every column is written, and the next overwrites an observed one.
        pattern[_COLUMNS + size] = j
        is_missing = scratch.cells[r, j] != scratch.cells[r, j]
        size += is_missing
    pattern[_SIZE] = size

    same = r > 0
    for entry in range(_SIZE, _COLUMNS + size):
        same &= pattern[entry] == previous[entry]
    next_free = previous[_PLACE] + 1 + triangle(previous[_SIZE]) if r else 0
    pattern[_PLACE] = previous[_PLACE] if same else next_free
    return not same


@inlined
def _factorise(scratch: Scratch, patterns: Indices, theta: Floats, r: int) -> None:
    """Write the log-term and the covariance C of row r's pattern into `scratch.conditionals`.

    θ's gap terms take Π_a Λ_aa for det Λ_MM, and the log-term corrects the logit for that.
    """
    p = scratch.p
    out = scratch.conditionals
    spare = scratch.spare
    place = patterns[r, _PLACE]
    size = patterns[r, _SIZE]
    columns = patterns[r, _COLUMNS:]
    precision_at = 1 + 2 * p + triangle(p)  # Λ, in θ
    block_at = p  # Λ_MM, in `spare`
    factor_at = p + triangle(p)  # its inverse factor, in `spare`
    for c in range(0, scratch.g, LANES):
        for a in range(size):
            for b in range(a + 1):
                entry = load(theta, precision_at + triangle(columns[a]) + columns[b], c)
                store(spare, block_at + triangle(a) + b, c, entry)
        inverse_factor(spare, factor_at, spare, block_at, spare, size, c)
        inverse_from_factor(out, place + 1, spare, factor_at, size, c)

        # Pivots relative to the diagonal lie in (0, 1], so their product needs only one logarithm.
        ratio = splat(1.0)
        for a in range(size):
            diagonal = triangle(a) + a
            entry = load(spare, block_at + diagonal, c)
            inverse_pivot = load(spare, factor_at + diagonal, c)
            ratio = ratio * entry * inverse_pivot
        store(out, place, c, splat(0.0))
        store(spare, 0, c, ratio)
        # With fewer than two gaps the ratio is 1, so no logarithm is needed.
        stop = min(c + LANES, scratch.g) if size > 1 else c
        for k in range(c, stop):
            out[place, k] = 0.5 * log(spare[0, k])


@subroutine
def fill_gaps(scratch: Scratch, patterns: Indices, theta: Floats, r: int) -> None:
    """Fill row r's missing deviations with their means, and add the log-term to its logits."""
    if _record_pattern(scratch, patterns, r):
        _factorise(scratch, patterns, theta, r)
    p = scratch.p
    deviations = scratch.deviations
    conditionals = scratch.conditionals
    spare = scratch.spare
    place = patterns[r, _PLACE]
    size = patterns[r, _SIZE]
    columns = patterns[r, _COLUMNS:]
    precision_at = 1 + 2 * p + triangle(p)
    for c in range(0, scratch.g, LANES):
        store(scratch.by_row, r, c, load(scratch.by_row, r, c) + load(conditionals, place, c))
        for a in range(size):  # spare ← (Λd)_M
            total = splat(0.0)
            for j in range(p):
                entry = load(theta, precision_at + _symmetric(columns[a], j), c)
                total = fma(entry, load(deviations, r * p + j, c), total)
            store(spare, a, c, total)
        for a in range(size):  # d_M ← −C (Λd)_M
            mean = splat(0.0)
            for b in range(size):
                entry = load(conditionals, place + 1 + _symmetric(a, b), c)
                mean = mean - entry * load(spare, b, c)
            store(deviations, r * p + columns[a], c, mean)


@subroutine
def add_gap_covariances(scratch: Scratch, patterns: Indices, count: int) -> None:
    """Add each row's C to the second moments, as the products of the gaps' means leave it out."""
    p = scratch.p
    sums = scratch.sums
    for r in range(count):
        columns = patterns[r, _COLUMNS:]
        covariance_at = patterns[r, _PLACE] + 1
        for c in range(0, scratch.g, LANES):
            responsibility = load(scratch.by_row, r, c)
            for a in range(patterns[r, _SIZE]):
                for b in range(a + 1):
                    place = 1 + p + triangle(columns[a]) + columns[b]
                    entry = load(scratch.conditionals, covariance_at + triangle(a) + b, c)
                    store(sums, place, c, fma(responsibility, entry, load(sums, place, c)))
