"""NumPy's .npy files, mapped rather than loaded."""

from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np

from emtool.datasets.table import Chunk, Table, numbered_rows
from emtool.errors import InputError
from emtool.support.arrays import Data, row_chunks
from emtool.support.files import reading

REAL_KINDS = "fiub"
"""NumPy's codes for the dtypes of real numbers: floats, integers, unsigned ones and booleans."""


def map_npy(path: Path) -> Data:
    """Map a .npy file as a read-only array."""
    with reading(path):
        try:
            return np.asarray(np.lib.format.open_memmap(path, mode="r"))
        except (ValueError, EOFError, TokenError):
            raise InputError(
                f"{path} is not a whole, uncompressed .npy file of numbers (Python objects are "
                "never loaded); save a numeric array with numpy.save"
            ) from None


class ArrayTable(Table):
    """A NumPy array, (n, p) or (n,), as a table whose columns have no names."""

    def __init__(self, path: Path, array: Data) -> None:
        if array.dtype.kind not in REAL_KINDS:
            raise InputError(f"{path} holds values of type {array.dtype}; it needs real numbers")
        if array.ndim not in (1, 2):
            raise InputError(f"{path} has shape {array.shape}; reshape it to (rows, columns)")
        self._array = array[:, None] if array.ndim == 1 else array
        super().__init__(path, None, self._array.shape[1])

        # The kernels can read such an array without a copy.
        flags = self._array.flags
        if array.dtype in (np.float32, np.float64) and flags.c_contiguous and flags.aligned:
            self.matrix = self._array

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        wants_all_columns = columns == list(range(len(self.names)))
        for rows in row_chunks(*self._array.shape):
            values = self._array[rows]
            if not wants_all_columns:
                values = values[:, columns]
            yield Chunk(values, numbered_rows(rows.start))
