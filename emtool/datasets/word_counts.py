"""A matrix of counts, documents × words, as its non-zero cells."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.formats import is_matrix_market, is_sparse_archive
from emtool.datasets.read import read_file
from emtool.datasets.table import IN_MEMORY, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import row_chunks
from emtool.support.files import printable

_MOST_OCCURRENCES = 2**53
_MOST_LINES = 2**31


def read_word_counts(source: Any, options: ReadOptions) -> tuple[Dataset, tuple[int, int]]:
    """Rows of (document, word, count) in that order, and the matrix's shape."""
    name = printable(source.name) if isinstance(source, Path) else IN_MEMORY
    matrix = _sparse_file(source) if isinstance(source, Path) else source
    if not scipy.sparse.issparse(matrix):
        dense = read_file(source, options)
        if dense.has_gaps or dense.n_continuous < dense.data.shape[1]:
            raise InputError(f"{name} must hold a count in every cell; write 0 where there is none")
        parts = (scipy.sparse.coo_array(dense.data[x]) for x in row_chunks(*dense.data.shape))
        matrix = scipy.sparse.vstack(list(parts))
    elif options != ReadOptions():
        raise InputError(
            f"{name} is a sparse matrix, which is read whole; leave reading options out"
        )
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub" or sum(matrix.shape) >= _MOST_LINES:
        raise InputError(f"{name} is no matrix of counts; it needs documents × words")
    cells = scipy.sparse.coo_array(matrix, dtype=float, copy=True)
    for k in np.flatnonzero(~((cells.data >= 0) & (cells.data == cells.data.round())))[:1]:
        raise InputError(
            f"{name}, document {cells.row[k]}, word {cells.col[k]} (counting from 0): "
            f"{cells.data[k]:.10g} is not a count; make it a whole number, 0 or more"
        )
    cells.sum_duplicates()
    cells.eliminate_zeros()
    if not 0 < cells.data.sum() < _MOST_OCCURRENCES:
        raise InputError(f"{name} holds {cells.data.sum():g} occurrences in all; check the file")
    return Dataset(name, np.column_stack([cells.row, cells.col, cells.data])), cells.shape


def _sparse_file(path: Path) -> Any:
    """None if it is in neither of SciPy's formats."""
    if not path.is_file():
        return None
    with open_bytes(path) as stream:
        head = stream.read(64)
    try:
        if is_matrix_market(head):
            with open_bytes(path) as stream:
                return scipy.sparse.coo_array(scipy.io.mmread(stream))
        if is_sparse_archive(head) or (head.startswith(b"PK") and path.suffix == ".npz"):
            matrix = scipy.sparse.load_npz(path)  # it unpickles nothing
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return matrix
    except (ValueError, KeyError, OverflowError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a whole sparse matrix ({str(error)[:80]}); save it again with "
            "scipy.io.mmwrite or scipy.sparse.save_npz"
        ) from None
    return None
