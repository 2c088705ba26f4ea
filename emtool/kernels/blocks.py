"""One cache-sized block of rows: its features, its responsibilities, and their product.

For every Gaussian mixture here the logits are (coefficients) × (features) and the statistic is
(responsibilities) × (features)ᵀ. A row's features are, with z = y − centre,

    z_1 … z_p, 1, zeros up to a whole vector, then the products z_left · z_right.

The two matrix products want different orientations, so a block holds both. The products z·z are
never stored, which keeps the working set in cache however large p is.
"""

from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.prefetch import new_queue
from emtool.kernels.product import (
    TILE_ROWS,
    add_pair_products,
    add_product,
    add_product_and_squares,
    add_upper_scatter,
    polynomials,
)
from emtool.kernels.simd import (
    LANES,
    lane_sum,
    load,
    load_first,
    magnitude,
    padded,
    splat,
    store,
    where_less,
)
from emtool.kernels.softmax import softmax
from emtool.kernels.transposes import gather_both_ways
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Data, Floats, Indices, aligned_zeros, both_precisions

BLOCK, _SHORT_BLOCK = 120, 64
_ROUNDING = 2.0**-53


class Features(NamedTuple):
    """The data and its feature map. Read-only, so threads share it."""

    single: Data  # see both_precisions
    double: Data
    centre: Floats  # (1, padded p + 1); entry p is −1, which yields the constant feature
    left: Indices
    right: Indices
    g: int

    @classmethod
    def of(cls, data: Data, centre: Floats, left: Indices, right: Indices, g: int) -> "Features":
        p = data.shape[1]
        shift = aligned_zeros(1, padded(p + 1))
        shift[0, :p], shift[0, p] = centre, -1.0
        return cls(*both_precisions(data), shift, left.astype(np.int64), right.astype(np.int64), g)


def statistic_shape(p: int, products: int, g: int) -> tuple[int, int]:
    """The shape of a statistic and of the coefficients: a row for each component."""
    return padded(g, TILE_ROWS), padded(p + 1) + (padded(max(products, p + 1)) if products else 0)


class Block(NamedTuple):
    """Scratch space for one thread."""

    rows: Indices
    by_row: Floats
    by_feature: Floats
    negligible: Floats  # (g,)
    chosen: Indices
    scatters: Floats  # for full covariances: each component's Σ x xᵀ, x being the linear features
    posterior: Floats  # (padded g, BLOCK)
    other_posterior: Floats
    normalisers: Floats
    prefetch_queue: Indices

    @classmethod
    def of(cls, features: Features) -> "Block":
        width, height = features.centre.shape[1], padded(features.g)
        p = features.single.shape[1]
        return cls(
            np.zeros(BLOCK, np.int64),
            aligned_zeros(BLOCK, width),
            aligned_zeros(width, BLOCK),
            np.zeros(features.g),
            np.zeros(BLOCK, np.int64),
            aligned_zeros(features.g * (len(features.left) > p), padded(p + 1, TILE_ROWS), width),
            aligned_zeros(height, BLOCK),
            aligned_zeros(height, BLOCK),
            aligned_zeros(2, BLOCK),
            new_queue(),
        )


@kernel
def load_rows(features: Features, block: Block, rows: Indices) -> None:
    """Fill the block with the linear features of at most BLOCK rows."""
    (single, double, centre), last = features[:3], len(rows) - 1
    p, z, turned = single.shape[1], block.by_row, block.by_feature
    for r in range(0, len(rows), LANES):
        if len(single):
            gather_both_ways(z, turned, r, single, p, centre, rows, last)
        else:
            gather_both_ways(z, turned, r, double, p, centre, rows, last)


@inlined
def rows_at_once(block: Block) -> int:
    """A short block stays in the first-level cache, but scatters gain more from a long one."""
    return BLOCK if len(block.scatters) else _SHORT_BLOCK


@inlined
def load_range(features: Features, block: Block, start: int, stop: int) -> int:
    """Load as many consecutive rows from `start` as fit, and return how many."""
    count = min(rows_at_once(block), stop - start)
    for r in range(count):
        block.rows[r] = start + r
    load_rows(features, block, block.rows[:count])
    return count


@kernel
def write_logits(features: Features, block: Block, table: Floats, count: int, out: Floats) -> None:
    """out[ℓ, r] = table[ℓ] · (the features of the block's row r)."""
    left, right, at = features.left, features.right, len(block.by_feature)
    linear = features.single.shape[1] + 1
    polynomials(out, len(table), count, table, block.by_feature, linear, at, left, right, len(left))


@inlined
def responsibilities(
    features: Features, block: Block, coefficients: Floats, count: int, weight: float, out: Floats
) -> None:
    """out[ℓ, r] = weight · p(ℓ | y_r; θ) for the block's rows."""
    write_logits(features, block, coefficients, count, out)
    softmax(out, features.g, count, weight, block.normalisers, block.prefetch_queue)


@inlined
def _count_those_that_matter(block: Block, g: int, count: int) -> float:
    """Of the responsibilities. Those up to `negligible` would be lost in the rounding of a sum."""
    posterior, whole, found = block.posterior, (count - 1) & -LANES, splat(0.0)
    for component in range(g):
        store(posterior, component, whole, load_first(posterior, component, whole, count - whole))
        total = splat(0.0)
        for r in range(0, count, LANES):
            total = total + magnitude(load(posterior, component, r))
        block.negligible[component] = bar = _ROUNDING * lane_sum(total)
        for r in range(0, count, LANES):
            size = magnitude(load(posterior, component, r))
            found = where_less(splat(bar), size, found + splat(1.0), found)
    return lane_sum(found)


@inlined
def _add_scatters(block: Block, p: int, count: int) -> None:
    for component in range(len(block.scatters)):
        weights, bar, found = block.posterior[component], block.negligible[component], np.uint64(0)
        for r in range(count):
            block.chosen[found] = r
            found += np.uint64(not abs(weights[r]) <= bar)
        scatter = block.scatters[component]
        add_upper_scatter(scatter, p + 1, block.by_row, block.chosen, weights, found)


@kernel
def accumulate(features: Features, block: Block, count: int, out: Floats) -> None:
    """out += block.posterior × (the features of the block's rows)ᵀ, once `settle` has followed."""
    (_, _, _, left, right, g), z, posterior = features, block.by_row, block.posterior
    p, at = features.single.shape[1], z.shape[1]
    if len(left) == p:
        add_product_and_squares(out, len(out), p + 1, posterior, z, count, at)
        return
    if len(left):
        # Rough costs of a row and a component, in multiply-adds of single numbers.
        singly, together = 0.7 * at * (at + LANES) + 40, at + 1.7 * len(left)
        if _count_those_that_matter(block, g, count) * singly < len(out) * count * together:
            _add_scatters(block, p, count)
            return
        turned = block.by_feature
        add_pair_products(out, len(out), at, posterior, turned, count, left, right, len(left))
    add_product(out, len(out), p + 1, posterior, z, count)


@kernel
def settle(features: Features, block: Block, out: Floats) -> None:
    """Move what `accumulate` has left in `scatters` to its place in the statistic."""
    p = features.single.shape[1]
    for component in range(len(block.scatters)):
        scatter, row, at = block.scatters[component], out[component], block.by_row.shape[1]
        for i in range(p + 1):
            row[i] += scatter[i, p]
            for j in range(i, p):
                row[at + j - i] += scatter[i, j]
            at += p - i
        clear_rows(scatter)


@kernel
def add_scatter(features: Features, block: Block, start: int, stop: int, out: Floats) -> None:
    """out += Σ x xᵀ over rows start:stop, where x is a row's linear features."""
    for first in range(start, stop, rows_at_once(block)):
        count = load_range(features, block, first, stop)
        add_product(out, len(out), len(out), block.by_feature, block.by_row, count)
