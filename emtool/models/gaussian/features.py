"""The products of the expanded E-step, on one cache-sized block of rows.

The logits are (coefficients) × (features), and the statistic is (responsibilities) × (features)ᵀ.
A row's features are laid out as m_step.py says, about one centre. The two products want different
orientations, so a block holds both. The features z_i z_j are never stored, which keeps the working
set in cache however large p is.
"""

from typing import NamedTuple

import numpy as np

from emtool.kernels.cells import Cells
from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.product import (
    TILE_ROWS,
    add_pair_products,
    add_polynomials,
    add_product,
    add_product_and_squares,
    add_upper_scatter,
)
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import (
    LANES,
    fma,
    lane_sum,
    load,
    magnitude,
    padded,
    splat,
    store,
    where_less,
)
from emtool.kernels.transposes import gather_both_ways
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Floats, Indices, aligned_zeros

_ROUNDING = 2.0**-53
ALONE = 4
"""A pair of a row and a component costs about as much on its own as this many in a product."""


class Features(NamedTuple):
    """One thread's."""

    p: int
    centre: Floats  # (1, padded p + 1); entry p is −1, which yields the constant feature
    left: Indices
    right: Indices
    by_row: Floats
    by_feature: Floats

    @classmethod
    def of(cls, centre: Floats, left: Indices, right: Indices) -> "Features":
        p = len(centre)
        width = padded(len(centre) + 1)
        space = aligned_zeros(1 + BLOCK, width)
        space[0, :p] = centre
        space[0, p] = -1.0
        return cls(p, space[:1], left, right, space[1:], aligned_zeros(width, BLOCK))


class Scatters(NamedTuple):
    """For full covariances: each component's Σ x xᵀ over the linear features x of chosen rows."""

    sums: Floats
    negligible: Floats  # (g,)
    chosen: Indices  # (BLOCK + 1,); the last entry says whether the sums hold anything

    @classmethod
    def of(cls, g: int, p: int, matrices: bool) -> "Scatters":
        sums = aligned_zeros(g * matrices, padded(p + 1, TILE_ROWS), padded(p + 1))
        return cls(sums, np.zeros(g), np.zeros(BLOCK + 1, np.int64))


@subroutine
def load_rows(features: Features, cells: Cells, rows: Indices) -> None:
    (p, centre, _, _, z, turned) = features
    last = len(rows) - 1
    for r in range(0, len(rows), LANES):
        if len(cells.single):
            gather_both_ways(z, turned, r, cells.single, p, centre, rows, last)
        else:
            gather_both_ways(z, turned, r, cells.double, p, centre, rows, last)


@subroutine
def add_logits(features: Features, table: Floats, count: int, out: Floats) -> None:
    """out[k, r] += table[k] · (the features of row r)."""
    p, _, left, right, _, z = features
    add_polynomials(out, len(table), count, table, z, p + 1, len(z), left, right, len(left))


@inlined
def _count_those_that_matter(scatters: Scatters, weights: Floats, count: int) -> float:
    """Of the responsibilities. Those up to `negligible` would be lost in the rounding of a sum."""
    found = splat(0.0)
    for k in range(len(scatters.negligible)):
        total = splat(0.0)
        for r in range(0, count, LANES):
            total = total + magnitude(load(weights, k, r))
        scatters.negligible[k] = bar = _ROUNDING * lane_sum(total)
        for r in range(0, count, LANES):
            size = magnitude(load(weights, k, r))
            found = where_less(splat(bar), size, found + splat(1.0), found)
    return lane_sum(found)


@inlined
def _add_scatters(scatters: Scatters, z: Floats, p: int, weights: Floats, count: int) -> None:
    chosen = scatters.chosen
    chosen[-1] = True
    for k in range(len(scatters.sums)):
        own = weights[k]
        bar = scatters.negligible[k]
        found = np.uint64(0)
        for r in range(count):
            chosen[found] = r
            found += np.uint64(not abs(own[r]) <= bar)
        add_upper_scatter(scatters.sums[k], p + 1, z, chosen, own, found)


@subroutine
def accumulate_variances(
    features: Features, scatters: Scatters, weights: Floats, count: int, out: Floats
) -> None:
    """`accumulate` for many columns, where it pays to pass over negligible responsibilities."""
    z = features.by_row
    at = len(features.by_feature)
    g = len(scatters.negligible)
    if _count_those_that_matter(scatters, weights, count) * ALONE > len(out) * count:
        add_product_and_squares(out, len(out), features.p + 1, weights, z, count, at)
        return
    for k in range(g):
        for r in range(count):
            if not abs(weights[k, r]) <= scatters.negligible[k]:
                for j in range(0, at, LANES):
                    share = splat(weights[k, r]) * load(z, r, j)
                    store(out, k, j, load(out, k, j) + share)
                    store(out, k, at + j, fma(share, load(z, r, j), load(out, k, at + j)))


@subroutine
def accumulate(
    features: Features, scatters: Scatters, weights: Floats, count: int, out: Floats
) -> None:
    """out += weights × (the features of the rows)ᵀ, once `flush_scatters` has followed."""
    (p, _, left, right, z, turned) = features
    at = len(features.by_feature)
    if len(left) == p:
        add_product_and_squares(out, len(out), p + 1, weights, z, count, at)
        return
    if len(left):
        # Rough costs of a row and a component, in multiply-adds of single numbers.
        singly = 0.7 * at * (at + LANES) + 40
        together = at + 1.7 * len(left)
        matter = _count_those_that_matter(scatters, weights, count)
        if matter * singly < len(out) * count * together:
            _add_scatters(scatters, z, p, weights, count)
            return
        add_pair_products(out, len(out), at, weights, turned, count, left, right, len(left))
    add_product(out, len(out), p + 1, weights, z, count)


@subroutine
def flush_scatters(scatters: Scatters, p: int, out: Floats) -> None:
    for k in range(len(scatters.sums) if scatters.chosen[-1] else 0):
        scatter = scatters.sums[k]
        row = out[k]
        at = scatters.sums.shape[2]
        for i in range(p + 1):
            row[i] += scatter[i, p]
            for j in range(i, p):
                row[at + j - i] += scatter[i, j]
            at += p - i
        clear_rows(scatter)
    scatters.chosen[-1] = False
