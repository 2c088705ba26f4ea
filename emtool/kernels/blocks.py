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
from emtool.kernels.product import TILE_ROWS, add_product
from emtool.kernels.simd import LANES, load, load_first, padded, splat, store, transpose
from emtool.kernels.softmax import softmax

BLOCK = 120
_PANEL = 24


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
    return padded(g, TILE_ROWS), padded(p + 1) + padded(products)


class Block(NamedTuple):
    """Scratch space for one thread."""

    rows: Indices
    by_row: Floats
    by_feature: Floats
    panel_by_row: Floats
    panel_by_feature: Floats
    posterior: Floats  # (padded g, BLOCK)
    other_posterior: Floats
    normalisers: Floats
    prefetch_queue: Indices

    @classmethod
    def of(cls, features: Features) -> "Block":
        width, height = features.centre.shape[1], padded(features.g)
        return cls(
            np.zeros(BLOCK, np.int64),
            aligned_zeros(BLOCK, width),
            aligned_zeros(width, BLOCK),
            aligned_zeros(BLOCK, _PANEL),
            aligned_zeros(_PANEL, BLOCK),
            aligned_zeros(height, BLOCK),
            aligned_zeros(height, BLOCK),
            aligned_zeros(2, BLOCK),
            new_queue(),
        )


@inlined
def _gather(data: Data, centre: Floats, rows: Indices, out: Floats) -> None:
    p = data.shape[1]
    whole = p - p % LANES
    for r in range(len(rows)):
        i = rows[r]
        for j in range(0, whole, LANES):
            store(out, r, j, load(data, i, j) - load(centre, 0, j))
        store(out, r, whole, load_first(data, i, whole, p - whole) - load(centre, 0, whole))


@kernel
def load_rows(features: Features, block: Block, rows: Indices) -> None:
    """Fill the block with the linear features of at most BLOCK rows."""
    if len(features.single):
        _gather(features.single, features.centre, rows, block.by_row)
    else:
        _gather(features.double, features.centre, rows, block.by_row)
    for r in range(0, len(rows), LANES):
        for j in range(0, block.by_row.shape[1], LANES):
            transpose(block.by_feature, j, r, block.by_row, r, j)


@inlined
def load_range(features: Features, block: Block, start: int, stop: int) -> int:
    """Load as many consecutive rows from `start` as fit, and return how many."""
    count = min(BLOCK, stop - start)
    for r in range(count):
        block.rows[r] = start + r
    load_rows(features, block, block.rows[:count])
    return count


@inlined
def _build_panel(features: Features, block: Block, first: int, count: int) -> int:
    size = min(_PANEL, len(features.left) - first)
    z, panel = block.by_feature, block.panel_by_feature
    for f in range(size):
        left, right = features.left[first + f], features.right[first + f]
        for r in range(0, count, LANES):
            store(panel, f, r, load(z, left, r) * load(z, right, r))
    for f in range(size, size + -size % LANES):  # keep the statistic's padding at zero
        for r in range(0, count, LANES):
            store(panel, f, r, splat(0.0))
    return size


@kernel
def responsibilities(
    features: Features, block: Block, coefficients: Floats, count: int, weight: float, out: Floats
) -> None:
    """out[ℓ, r] = weight · p(ℓ | y_r; θ) for the block's rows."""
    for component in range(len(coefficients)):
        for r in range(0, count, LANES):
            store(out, component, r, splat(0.0))
    logits = out[: len(coefficients)]
    add_product(logits, 0, coefficients, 0, block.by_feature, features.single.shape[1] + 1, count)
    for first in range(0, len(features.left), _PANEL):
        size = _build_panel(features, block, first, count)
        at = block.by_row.shape[1] + first
        add_product(logits, 0, coefficients, at, block.panel_by_feature, size, count)
    softmax(out, features.g, count, weight, block.normalisers, block.prefetch_queue)


@kernel
def accumulate(features: Features, block: Block, count: int, out: Floats) -> None:
    """out += block.posterior × (the features of the block's rows)ᵀ."""
    linear = block.by_row.shape[1]
    add_product(out, 0, block.posterior, 0, block.by_row, count, linear)
    for first in range(0, len(features.left), _PANEL):
        size = _build_panel(features, block, first, count)
        for r in range(0, count, LANES):
            for f in range(0, size, LANES):
                transpose(block.panel_by_row, r, f, block.panel_by_feature, f, r)
        add_product(out, linear + first, block.posterior, 0, block.panel_by_row, count, size)


@kernel
def add_scatter(features: Features, block: Block, start: int, stop: int, out: Floats) -> None:
    """out += Σ x xᵀ over rows start:stop, where x is a row's linear features."""
    for first in range(start, stop, BLOCK):
        count = load_range(features, block, first, stop)
        add_product(out, 0, block.by_feature, 0, block.by_row, count, len(out))
