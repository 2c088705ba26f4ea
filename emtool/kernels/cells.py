"""The data matrix as kernels read it."""

from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined
from emtool.kernels.simd import LANES, Vector, load, load_first, store
from emtool.support.arrays import Data, Floats, Indices


class Cells(NamedTuple):
    """The (n, p) data, as a read-only view in float32 and another in float64.

    The view that does not match the data has no rows. So one compilation serves both precisions.
    """

    single: Data  # float32
    double: Data  # float64

    @classmethod
    def of(cls, data: Data) -> "Cells":
        return cls(_view_as(data, np.float32), _view_as(data, np.float64))


def _view_as(data: Data, dtype: type) -> Data:
    """A read-only view of the data if they have this type, and otherwise a matrix of no rows."""
    view = np.asarray(data).view() if data.dtype == dtype else np.empty((0, data.shape[1]), dtype)
    view.flags.writeable = False
    return view


@inlined
def load_cells(cells: Cells, i: int, j: int, count: int) -> Vector:
    """Load up to `count` cells of row i from column j on. Any further lanes are zero."""
    # Masked loads are slow to stream from memory, so a whole vector gets a plain one.
    if count >= LANES:
        return load(cells.single, i, j) if len(cells.single) else load(cells.double, i, j)
    if len(cells.single):
        return load_first(cells.single, i, j, count)
    return load_first(cells.double, i, j, count)


@inlined
def gather(out: Floats, cells: Cells, rows: Indices, first: int, width: int) -> None:
    """out[r] ← data[rows[r], first : first + width]. Rows of `out` are padded to whole vectors."""
    for r in range(len(rows)):
        for j in range(0, width, LANES):
            store(out, r, j, load_cells(cells, rows[r], first + j, width - j))
