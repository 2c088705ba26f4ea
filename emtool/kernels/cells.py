"""The data matrix as kernels read it."""

from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined
from emtool.kernels.simd import LANES, Vector, load, load_first, store
from emtool.support.arrays import Data, Floats, Indices


class Cells(NamedTuple):
    """Read-only float32 and float64 views. One is empty, so that one compilation serves both."""

    single: Data
    double: Data

    @classmethod
    def of(cls, data: Data) -> "Cells":
        views = [
            np.asarray(data).view() if data.dtype == dtype else np.empty((0, data.shape[1]), dtype)
            for dtype in (np.float32, np.float64)
        ]
        for view in views:
            view.flags.writeable = False
        return cls(*views)


@inlined
def load_cells(cells: Cells, i: int, j: int, count: int) -> Vector:
    """Up to `count` cells of row i from column j on, and then zeros."""
    if count >= LANES:  # masked loads are slow to stream from memory
        return load(cells.single, i, j) if len(cells.single) else load(cells.double, i, j)
    if len(cells.single):
        return load_first(cells.single, i, j, count)
    return load_first(cells.double, i, j, count)


@inlined
def gather(out: Floats, cells: Cells, rows: Indices, first: int, width: int) -> None:
    """out[r] ← `width` cells of row rows[r], from column `first` on. `out` is padded."""
    for r in range(len(rows)):
        for j in range(0, width, LANES):
            store(out, r, j, load_cells(cells, rows[r], first + j, width - j))
