"""Missing cells under a covariance matrix (Ghahramani and Jordan 1994).

With Λ = Σ⁻¹ and d = y − μ set to 0 in the gaps M, these have the covariance C = (Λ_MM)⁻¹ and the
mean −C (Λd)_M given the rest. Filled with that mean, d has the observed cells' Mahalanobis norm,
and det Σ_OO = det Σ / det C. So a pattern costs a factorisation of the size of its gaps only.
"""

from math import log

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.simd import LANES, fma, load, splat, store
from emtool.models.gaussian.centred_layout import Scratch, triangle
from emtool.models.gaussian.factors import inverse_factor, inverse_from_factor
from emtool.support.arrays import Floats, Indices

_PLACE, _SIZE, _COLUMNS = range(3)
"""A row of `patterns`: its place in `Scratch.conditionals`, its gaps' count, and their columns."""


@inlined
def _symmetric(i: int, j: int) -> int:
    return triangle(max(i, j)) + min(i, j)


@inlined
def _is_new_pattern(scratch: Scratch, patterns: Indices, r: int) -> bool:
    """Note row r's gaps. One with the same as the row before shares that one's factorisation."""
    own = patterns[r]
    before = patterns[r - 1]
    size = 0
    for j in range(scratch.p):
        own[_COLUMNS + size] = j
        size += scratch.cells[r, j] != scratch.cells[r, j]
    own[_SIZE] = size
    same = r > 0
    for a in range(_SIZE, _COLUMNS + size):
        same &= own[a] == before[a]
    after = before[_PLACE] + 1 + triangle(before[_SIZE]) if r else 0
    own[_PLACE] = before[_PLACE] if same else after
    return not same


@inlined
def _factorise(scratch: Scratch, patterns: Indices, theta: Floats, r: int) -> None:
    p = scratch.p
    out = scratch.conditionals
    spare = scratch.spare
    at = patterns[r, _PLACE]
    size = patterns[r, _SIZE]
    columns = patterns[r, _COLUMNS:]
    inverse = 1 + 2 * p + triangle(p)
    block = p
    factor = p + triangle(p)
    for c in range(0, scratch.g, LANES):
        for a in range(size):
            for b in range(a + 1):
                entry = load(theta, inverse + triangle(columns[a]) + columns[b], c)
                store(spare, block + triangle(a) + b, c, entry)
        inverse_factor(spare, factor, spare, block, spare, size, c)
        inverse_from_factor(out, at + 1, spare, factor, size, c)
        # Pivots relative to the diagonal lie in (0, 1], so their product needs one logarithm.
        ratio = splat(1.0)
        for a in range(size):
            diagonal = triangle(a) + a
            ratio = ratio * load(spare, block + diagonal, c) * load(spare, factor + diagonal, c)
        store(out, at, c, splat(0.0))
        store(spare, 0, c, ratio)
        for k in range(c, min(c + LANES, scratch.g) if size > 1 else c):
            out[at, k] = 0.5 * log(spare[0, k])


@subroutine
def fill_gaps(scratch: Scratch, patterns: Indices, theta: Floats, r: int) -> None:
    """Complete row r's deviations, and add the pattern's term to its logits."""
    if _is_new_pattern(scratch, patterns, r):
        _factorise(scratch, patterns, theta, r)
    p = scratch.p
    d = scratch.deviations
    spare = scratch.spare
    at = patterns[r, _PLACE]
    size = patterns[r, _SIZE]
    columns = patterns[r, _COLUMNS:]
    inverse = 1 + 2 * p + triangle(p)
    for c in range(0, scratch.g, LANES):
        store(scratch.by_row, r, c, load(scratch.by_row, r, c) + load(scratch.conditionals, at, c))
        for a in range(size):
            pull = splat(0.0)
            for j in range(p):
                entry = load(theta, inverse + _symmetric(columns[a], j), c)
                pull = fma(entry, load(d, r * p + j, c), pull)
            store(spare, a, c, pull)
        for a in range(size):
            shift = splat(0.0)
            for b in range(size):
                entry = load(scratch.conditionals, at + 1 + _symmetric(a, b), c)
                shift = shift - entry * load(spare, b, c)
            store(d, r * p + columns[a], c, shift)


@subroutine
def add_gap_covariances(scratch: Scratch, patterns: Indices, count: int) -> None:
    p = scratch.p
    sums = scratch.sums
    for r in range(count):
        columns = patterns[r, _COLUMNS:]
        at = patterns[r, _PLACE] + 1
        for c in range(0, scratch.g, LANES):
            responsibility = load(scratch.by_row, r, c)
            for a in range(patterns[r, _SIZE]):
                for b in range(a + 1):
                    row = 1 + p + triangle(columns[a]) + columns[b]
                    entry = load(scratch.conditionals, at + triangle(a) + b, c)
                    store(sums, row, c, fma(responsibility, entry, load(sums, row, c)))
