"""A matrix of counts, documents × words, as its non-zero cells."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.formats import is_matrix_market, is_sparse_archive
from emtool.datasets.npy import REAL_KINDS
from emtool.datasets.read import read_file
from emtool.datasets.table import IN_MEMORY, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import row_chunks
from emtool.support.files import printable

_MAX_OCCURRENCES = 2**53
"""Below this total, float64 counts exactly."""
_MAX_DOCUMENTS_AND_WORDS = 2**31
"""Below this many together, their indices fit in 32 bits."""
_HEAD_BYTES = 64


def read_word_counts(
    source: Any, options: ReadOptions
) -> tuple[Dataset, int, int, tuple[str, ...]]:
    """Read counts from a sparse matrix or any table, in a file or in memory.

    Return sorted rows of (document, word, count), (non-zero cells, 3), the numbers of documents and
    of words, and the words' names if a table gives them.
    """
    if isinstance(source, Path):
        name = printable(source.name)
        matrix = _read_sparse_file(source)
    else:
        name = IN_MEMORY
        matrix = source
    words: tuple[str, ...] = ()
    if not scipy.sparse.issparse(matrix):
        matrix, words = _read_table_as_sparse(source, options, name)
    elif options != ReadOptions():
        raise InputError(
            f"{name} is a sparse matrix, which is read whole; leave reading options out"
        )
    is_real_matrix = matrix.ndim == 2 and matrix.dtype.kind in REAL_KINDS
    if not is_real_matrix or sum(matrix.shape) >= _MAX_DOCUMENTS_AND_WORDS:
        raise InputError(f"{name} is no matrix of counts; it needs documents × words")

    cells = scipy.sparse.coo_array(matrix, dtype=float, copy=True)
    _require_counts(cells, name)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    n_occurrences = cells.data.sum()
    if not 0 < n_occurrences < _MAX_OCCURRENCES:
        raise InputError(f"{name} holds {n_occurrences:g} occurrences in all; check the file")
    rows = np.column_stack([cells.row, cells.col, cells.data])
    n_documents, n_words = cells.shape
    return Dataset(name, rows), n_documents, n_words, words


def _read_table_as_sparse(
    source: Any, options: ReadOptions, name: str
) -> tuple[Any, tuple[str, ...]]:
    dense = read_file(source, options)
    if dense.has_gaps or dense.n_continuous < dense.data.shape[1]:
        raise InputError(f"{name} must hold a count in every cell; write 0 where there is none")
    chunks = [scipy.sparse.coo_array(dense.data[rows]) for rows in row_chunks(*dense.data.shape)]
    return scipy.sparse.vstack(chunks), dense.layout.columns if dense.layout else ()


def _require_counts(cells: scipy.sparse.coo_array, name: str) -> None:
    is_count = (cells.data >= 0) & (cells.data == cells.data.round())
    if not is_count.all():
        k = np.flatnonzero(~is_count)[0]
        raise InputError(
            f"{name}, document {cells.row[k]}, word {cells.col[k]} (counting from 0): "
            f"{cells.data[k]:.10g} is not a count; make it a whole number, 0 or more"
        )


def _read_sparse_file(path: Path) -> Any:
    """Read a Matrix Market file or one of SciPy's .npz files. Return None for any other."""
    if not path.is_file():
        return None
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
    is_npz = head.startswith(b"PK") and path.suffix == ".npz"
    try:
        if is_matrix_market(head):
            with open_bytes(path) as stream:
                return scipy.sparse.coo_array(scipy.io.mmread(stream))
        if is_sparse_archive(head) or is_npz:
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
