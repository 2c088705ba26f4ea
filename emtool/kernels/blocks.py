"""One cache-sized block of rows: its features, its responsibilities, and their product.

For every Gaussian mixture here the logits are (coefficients) × (features) and the statistic is
(responsibilities) × (features)ᵀ. A row's features are, with z = y − centre,

    z_1 … z_p, 1, zeros up to a whole vector, then the products z_left · z_right.

Both matrix products want a different orientation, so a block holds both. The products z·z are
rebuilt a panel at a time, which keeps the working set in cache however large p is.
"""

from typing import NamedTuple

import numpy as np

from emtool.arrays import Data, Floats, Indices, aligned_zeros, both_precisions
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.prefetch import new_queue
from emtool.kernels.product import (
    TILE_ROWS,
    add_product,
    add_product_and_squares,
    add_upper_scatter,
    polynomials,
)
from emtool.kernels.simd import LANES, lane_sum, load, load_first, magnitude, padded, splat
from emtool.kernels.softmax import softmax
from emtool.kernels.transposes import gather_both_ways
from emtool.kernels.vectors import clear_rows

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
def _rows_that_matter(posterior: Floats, component: int, count: int, chosen: Indices) -> int:
    """The others would be lost in the rounding of the sum."""
    total, whole = splat(0.0), count - count % LANES
    for r in range(0, whole, LANES):
        total = total + magnitude(load(posterior, component, r))
    total = total + magnitude(load_first(posterior, component, whole, count - whole))
    negligible, found = _ROUNDING * lane_sum(total), np.uint64(0)
    for r in range(count):
        chosen[found] = r
        found += np.uint64(not abs(posterior[component, r]) <= negligible)
    return int(found)


@kernel
def accumulate(features: Features, block: Block, count: int, out: Floats) -> None:
    """out += block.posterior × (the features of the block's rows)ᵀ, once `settle` has followed."""
    p, z, posterior = features.single.shape[1], block.by_row, block.posterior
    if len(block.scatters):
        for component in range(features.g):
            found = _rows_that_matter(posterior, component, count, block.chosen)
            scatter, weights = block.scatters[component], posterior[component]
            add_upper_scatter(scatter, p + 1, z, block.chosen, weights, found)
    elif len(features.left):
        add_product_and_squares(out, len(out), p + 1, posterior, z, count, z.shape[1])
    else:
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
