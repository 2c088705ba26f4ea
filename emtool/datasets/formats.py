"""Opening a user's file, or their data in memory, as a table."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emtool.datasets.arrow import ColumnsTable
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.delimited import DelimitedTable
from emtool.datasets.idx import IdxTable, is_idx
from emtool.datasets.json_records import is_json, read_json_table
from emtool.datasets.npy import REAL_KINDS, ArrayTable, map_npy
from emtool.datasets.parquet import ParquetTable
from emtool.datasets.parts import is_parquet_file
from emtool.datasets.table import IN_MEMORY, Table, open_bytes
from emtool.datasets.workbook import SheetTable
from emtool.errors import InputError

_HEAD_BYTES = 1 << 20
"""A file's format and encoding are told from this many of its first bytes."""
_NPY_MAGIC = b"\x93NUMPY"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_ZIP_MAGIC = b"PK\x03\x04"  # .xlsx and .npz files are zip archives
_ZIP_NAME_OFFSET = 30
"""The name of a zip archive's first member starts at this byte."""
_SPARSE_FIRST_MEMBERS = (b"indices.npy", b"row.npy", b"offsets.npy", b"coords.npy")


def open_table(source: Any, options: ReadOptions) -> Table:
    """Open a Path, an array or a DataFrame as a table. A table is returned as it is."""
    if isinstance(source, Table):
        return source
    if isinstance(source, Path):
        return _from_file(source, options)
    return _from_memory(source, options)


def is_dask(source: Any) -> bool:
    """Say whether the source is a Dask array, DataFrame or Series."""
    return hasattr(source, "__dask_graph__") and hasattr(source, "to_delayed")


def is_matrix_market(head: bytes) -> bool:
    return head.lstrip().lower().startswith(b"%%matrixmarket")


def is_sparse_archive(head: bytes) -> bool:
    """Recognise a file of `scipy.sparse.save_npz` by the name of its first member."""
    return head.startswith(_ZIP_MAGIC) and head.startswith(_SPARSE_FIRST_MEMBERS, _ZIP_NAME_OFFSET)


def _from_file(path: Path, options: ReadOptions) -> Table:
    """Open a file in the format that its first bytes show, or a folder of Parquet parts."""
    if path.is_dir():
        return ParquetTable(path, options)
    if path.exists() and not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device; save the data to a file, and give its path"
        )
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)

    if is_matrix_market(head) or is_sparse_archive(head):
        raise InputError(
            f"{path} is a sparse matrix, which only --model plsa reads; for any other model, "
            "save it as CSV or .npy"
        )
    if head.startswith((_ZIP_MAGIC, _XLS_MAGIC)):
        return SheetTable(path, options)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook; leave --sheet out")
    if head.startswith(_NPY_MAGIC) or path.suffix == ".npy":
        return ArrayTable(path, map_npy(path))
    if is_parquet_file(path):
        return ParquetTable(path, options)
    if is_idx(head):
        return IdxTable(path)
    if is_json(head):
        return read_json_table(path, options)
    return DelimitedTable(path, head, options)


def _from_memory(source: Any, options: ReadOptions) -> Table:
    """Open pandas' data, any table with Arrow's interface, or whatever NumPy makes an array of."""
    path = Path(IN_MEMORY)
    is_pandas = hasattr(source, "iloc")
    if is_pandas and source.ndim == 2:
        columns = [series for _, series in source.items()]
        return ColumnsTable(path, source.columns, columns, options)
    if is_pandas:
        return ColumnsTable(path, [source.name or 0], [source], options)
    if hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns"):
        table = pa.table(source)
        return ColumnsTable(path, table.column_names, table.columns, options)

    try:
        values = np.asarray(source)
        if values.ndim == 2 and _first_row_has_text(values):
            return ColumnsTable(path, range(values.shape[1]), values.T.tolist(), options)
        if values.dtype == object:
            values = values.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError("the data must be an array of numbers, or a DataFrame") from None
    if np.ma.is_masked(source) and values.dtype.kind in REAL_KINDS:
        values = np.where(np.ma.getmaskarray(source), np.nan, values)
    return ArrayTable(path, values)


def _first_row_has_text(values: np.ndarray) -> bool:
    return any(isinstance(cell, str) for cell in values[:1].ravel())
