"""Missing cells under a covariance matrix (Ghahramani and Jordan 1994).

With Λ = Σ⁻¹ and d = y − μ set to 0 in the gaps M, these have the covariance C = (Λ_MM)⁻¹ and the
mean −C (Λd)_M given the rest. Filled with that mean, d has the observed cells' Mahalanobis norm,
and det Σ_OO = det Σ / det C. So a pattern costs a factorisation of the size of its gaps only.
"""

from math import log

from emtool.kernels.jit import inlined
from emtool.kernels.simd import LANES, fma, load, splat, store
from emtool.models.centred.factors import inverse_factor, inverse_from_factor
from emtool.models.centred.layout import GROUP, Form, Scratch, triangle
from emtool.support.arrays import Floats


@inlined
def _symmetric(i: int, j: int) -> int:
    return triangle(max(i, j)) + min(i, j)


@inlined
def forget_patterns(scratch: Scratch) -> None:
    scratch.patterns[scratch.slots[GROUP], 0] = -1


@inlined
def _slot_of(form: Form, scratch: Scratch, theta: Floats, r: int) -> int:
    """A row with the same gaps as the one before it shares that one's factorisation."""
    p, patterns, slot = form.p, scratch.patterns, scratch.slots[GROUP]
    size = 0
    for j in range(p):
        size += scratch.seen[r, j] == 0.0
    same = patterns[slot, 0] == size
    for a in range(size if same else 0):
        same &= scratch.seen[r, patterns[slot, 1 + a]] == 0.0
    if same:
        return slot
    slot = scratch.slots[GROUP] = (slot + 1) % GROUP
    columns, size = patterns[slot, 1:], 0
    for j in range(p):
        if size < p:
            columns[size] = j
        size += scratch.seen[r, j] == 0.0
    patterns[slot, 0] = size
    out, spare, inverse = scratch.conditionals, scratch.spare, 1 + 2 * p + triangle(p)
    at, block, factor = slot * (1 + triangle(p)), p, p + triangle(p)
    for c in range(0, form.g, LANES):
        for a in range(size):
            for b in range(a + 1):
                entry = load(theta, inverse + triangle(columns[a]) + columns[b], c)
                store(spare, block + triangle(a) + b, c, entry)
        inverse_factor(spare, factor, spare, block, spare, size, c)
        inverse_from_factor(out, at + 1, spare, factor, size, c)
        # Pivots relative to the diagonal lie in (0, 1], so their product needs one logarithm.
        terms, ratio = splat(0.0), splat(1.0)
        for a in range(size):
            terms = terms - load(theta, 1 + p + columns[a], c)
            diagonal = triangle(a) + a
            ratio = ratio * load(spare, block + diagonal, c) * load(spare, factor + diagonal, c)
        store(out, at, c, terms)
        store(spare, 0, c, ratio)
        for k in range(c, min(c + LANES, form.g) if size > 1 else c):
            out[at, k] += 0.5 * log(spare[0, k])
    return slot


@inlined
def fill_gaps(form: Form, scratch: Scratch, theta: Floats, r: int) -> None:
    """Complete row r's deviations, and add the pattern's term to its logits."""
    p, d, spare = form.p, scratch.deviations, scratch.spare
    slot = scratch.slots[r] = _slot_of(form, scratch, theta, r)
    size, columns = scratch.patterns[slot, 0], scratch.patterns[slot, 1:]
    at, inverse = slot * (1 + triangle(p)), 1 + 2 * p + triangle(p)
    for c in range(0, form.g, LANES):
        store(scratch.shares, r, c, load(scratch.shares, r, c) + load(scratch.conditionals, at, c))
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


@inlined
def add_gap_covariance(form: Form, scratch: Scratch, r: int) -> None:
    p, slot, sums = form.p, scratch.slots[r], scratch.sums
    columns, at = scratch.patterns[slot, 1:], slot * (1 + triangle(p)) + 1
    for c in range(0, form.g, LANES):
        share = load(scratch.shares, r, c)
        for a in range(scratch.patterns[slot, 0]):
            for b in range(a + 1):
                row = 1 + p + triangle(columns[a]) + columns[b]
                entry = load(scratch.conditionals, at + triangle(a) + b, c)
                store(sums, row, c, fma(share, entry, load(sums, row, c)))
