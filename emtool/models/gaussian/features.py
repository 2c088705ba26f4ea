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

SINGLE_PAIR_COST = 4
"""A pair of a row and a component costs about as much on its own as this many in a product."""

# The relative rounding error of float64.
_ROUNDING = 2.0**-53
# This entry of `Scatters.chosen` is 1 while the sums hold anything, and otherwise 0.
_IN_USE = -1


class Features(NamedTuple):
    """One thread's block of linear features: z = y − centre, and then the constant 1.

    Their width is p + 1, padded to whole vectors. That is also where a statistic's products start.
    """

    p: int
    centre: Floats  # (1, width); entry p is −1, so that subtracting it yields the constant
    left: Indices  # the i of each product z_i z_j
    right: Indices  # its j
    by_row: Floats  # (BLOCK, width)
    by_feature: Floats  # (width, BLOCK): the transpose

    @classmethod
    def of(cls, centre: Floats, left: Indices, right: Indices) -> "Features":
        p = len(centre)
        width = padded(p + 1)
        space = aligned_zeros(1 + BLOCK, width)
        space[0, :p] = centre
        space[0, p] = -1.0
        by_feature = aligned_zeros(width, BLOCK)
        return cls(p, space[:1], left, right, by_row=space[1:], by_feature=by_feature)


class Scatters(NamedTuple):
    """One thread's working space for adding only the responsibilities that are not negligible."""

    # For full covariances, each component's weighted Σ x xᵀ over the linear features x of chosen
    # rows: (g, p + 1, p + 1) and padding. It is empty for the other types.
    sums: Floats
    negligible: Floats  # (g,): each component's threshold in the present block
    chosen: Indices  # (BLOCK + 1,): one component's rows above its threshold, and `_IN_USE`

    @classmethod
    def of(cls, g: int, p: int, matrices: bool) -> "Scatters":
        n_matrices = g if matrices else 0
        sums = aligned_zeros(n_matrices, padded(p + 1, TILE_ROWS), padded(p + 1))
        return cls(sums, np.zeros(g), np.zeros(BLOCK + 1, np.int64))


@subroutine
def load_rows(features: Features, cells: Cells, rows: Indices) -> None:
    """Fill the block with the linear features of these rows, in both orientations."""
    p = features.p
    centre = features.centre
    by_row = features.by_row
    by_feature = features.by_feature
    last = len(rows) - 1
    for r in range(0, len(rows), LANES):
        if len(cells.single):
            gather_both_ways(by_row, by_feature, r, cells.single, p, centre, rows, last)
        else:
            gather_both_ways(by_row, by_feature, r, cells.double, p, centre, rows, last)


@subroutine
def add_logits(features: Features, table: Floats, count: int, out: Floats) -> None:
    """out[k, r] += table[k] · (the features of row r)."""
    z = features.by_feature
    left = features.left
    right = features.right
    n_linear = features.p + 1
    products_at = len(z)
    add_polynomials(out, len(table), count, table, z, n_linear, products_at, left, right, len(left))


@inlined
def _count_significant(scatters: Scatters, weights: Floats, count: int) -> float:
    """Set each component's threshold, and count the responsibilities `weights` that exceed theirs.

    Any others would be lost in the rounding of their component's sum. The test is on magnitudes, as
    the weights may be differences of responsibilities.
    """
    found = splat(0.0)
    for k in range(len(scatters.negligible)):
        total = splat(0.0)
        for r in range(0, count, LANES):
            total = total + magnitude(load(weights, k, r))
        threshold = _ROUNDING * lane_sum(total)
        scatters.negligible[k] = threshold
        for r in range(0, count, LANES):
            size = magnitude(load(weights, k, r))
            found = where_less(splat(threshold), size, found + splat(1.0), found)
    return lane_sum(found)


@inlined
def _add_scatters(scatters: Scatters, by_row: Floats, p: int, weights: Floats, count: int) -> None:
    """Add to each component's scatter the rows whose responsibility exceeds its threshold."""
    chosen = scatters.chosen
    chosen[_IN_USE] = 1
    for k in range(len(scatters.sums)):
        row_weights = weights[k]
        threshold = scatters.negligible[k]
        found = np.uint64(0)
        for r in range(count):
            # To avoid a branch, every row is written, and the next overwrites a negligible one.
            # The negated comparison keeps a NaN.
            chosen[found] = r
            found += np.uint64(not abs(row_weights[r]) <= threshold)
        add_upper_scatter(scatters.sums[k], p + 1, by_row, chosen, row_weights, found)


@subroutine
def accumulate_variances(
    features: Features, scatters: Scatters, weights: Floats, count: int, out: Floats
) -> None:
    """Do what `accumulate` does, for the variances of many columns.

    There it pays to skip the negligible responsibilities, if most of them are.
    """
    z = features.by_row
    squares_at = len(features.by_feature)
    g = len(scatters.negligible)
    n_significant = _count_significant(scatters, weights, count)
    if n_significant * SINGLE_PAIR_COST > len(out) * count:
        add_product_and_squares(out, len(out), features.p + 1, weights, z, count, squares_at)
        return
    for k in range(g):
        for r in range(count):
            if not abs(weights[k, r]) <= scatters.negligible[k]:  # This keeps a NaN.
                for j in range(0, squares_at, LANES):
                    weighted = splat(weights[k, r]) * load(z, r, j)
                    store(out, k, j, load(out, k, j) + weighted)
                    squares = fma(weighted, load(z, r, j), load(out, k, squares_at + j))
                    store(out, k, squares_at + j, squares)


@subroutine
def accumulate(
    features: Features, scatters: Scatters, weights: Floats, count: int, out: Floats
) -> None:
    """out += weights × (the features of the rows)ᵀ, for responsibilities `weights`, (g, count).

    A part of the sum may wait in `scatters`, so `flush_scatters` must follow.
    """
    p = features.p
    left = features.left
    right = features.right
    by_row = features.by_row
    by_feature = features.by_feature
    width = len(by_feature)
    n_products = len(left)
    if n_products == p:  # The only products are the squares.
        add_product_and_squares(out, len(out), p + 1, weights, by_row, count, width)
        return
    if n_products:
        # These are the rough costs of a row and a component, in multiply-adds of single numbers.
        cost_in_scatter = 0.7 * width * (width + LANES) + 40
        cost_in_product = width + 1.7 * n_products
        n_significant = _count_significant(scatters, weights, count)
        if n_significant * cost_in_scatter < len(out) * count * cost_in_product:
            _add_scatters(scatters, by_row, p, weights, count)
            return
        add_pair_products(out, len(out), width, weights, by_feature, count, left, right, n_products)
    add_product(out, len(out), p + 1, weights, by_row, count)


@subroutine
def flush_scatters(scatters: Scatters, p: int, out: Floats) -> None:
    """Add whatever the scatters hold to the statistic `out`, and clear them."""
    if scatters.chosen[_IN_USE]:
        for k in range(len(scatters.sums)):
            scatter = scatters.sums[k]
            statistic = out[k]
            row_at = scatters.sums.shape[2]
            for i in range(p + 1):
                # The products with the constant feature are the first moments and the mass.
                statistic[i] += scatter[i, p]
                for j in range(i, p):
                    statistic[row_at + j - i] += scatter[i, j]
                row_at += p - i
            clear_rows(scatter)
    scatters.chosen[_IN_USE] = 0
