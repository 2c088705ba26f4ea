"""Opening a user's file, or their data in memory, as a table."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emtool.datasets.arrow import ColumnsTable
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.delimited import DelimitedTable
from emtool.datasets.idx import IdxTable, is_idx
from emtool.datasets.json_records import is_json, json_table
from emtool.datasets.npy import ArrayTable, map_npy
from emtool.datasets.parquet import ParquetTable
from emtool.datasets.parts import is_parquet_file
from emtool.datasets.table import IN_MEMORY, Table, open_bytes
from emtool.datasets.workbook import SheetTable
from emtool.errors import InputError


def open_table(source: Any, options: ReadOptions) -> Table:
    if isinstance(source, Table):
        return source
    return (
        _from_file(source, options) if isinstance(source, Path) else _from_memory(source, options)
    )


def is_dask(source: Any) -> bool:
    """An array, a DataFrame or a Series of Dask's."""
    return hasattr(source, "__dask_graph__") and hasattr(source, "to_delayed")


def is_matrix_market(head: bytes) -> bool:
    return head.lstrip().lower().startswith(b"%%matrixmarket")


def is_sparse_archive(head: bytes) -> bool:
    """By the name of the first member that `scipy.sparse.save_npz` writes."""
    names = b"indices.npy", b"row.npy", b"offsets.npy", b"coords.npy"
    return head.startswith(b"PK\x03\x04") and head[30:].startswith(names)


def _from_file(path: Path, options: ReadOptions) -> Table:
    """The format is told by the file's first bytes, whatever its name."""
    if path.is_dir():
        return ParquetTable(path, options)
    if path.exists() and not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device; save the data to a file, and give its path"
        )
    with open_bytes(path) as stream:
        head = stream.read(1 << 20)
    if is_matrix_market(head) or is_sparse_archive(head):
        raise InputError(
            f"{path} is a sparse matrix, which only --model plsa reads; for any other model, "
            "save it as CSV or .npy"
        )
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return SheetTable(path, options)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook; leave --sheet out")
    if head.startswith(b"\x93NUMPY") or path.suffix == ".npy":
        return ArrayTable(path, map_npy(path))
    if is_parquet_file(path):
        return ParquetTable(path, options)
    if is_idx(head):
        return IdxTable(path)
    return json_table(path, options) if is_json(head) else DelimitedTable(path, head, options)


def _from_memory(source: Any, options: ReadOptions) -> Table:
    name = Path(IN_MEMORY)
    if hasattr(source, "iloc") and source.ndim == 2:  # pandas
        return ColumnsTable(name, source.columns, [x for _, x in source.items()], options)
    if hasattr(source, "iloc"):
        return ColumnsTable(name, [source.name or 0], [source], options)
    if hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns"):
        table = pa.table(source)
        return ColumnsTable(name, table.column_names, table.columns, options)
    try:
        values = np.asarray(source)
        if values.ndim == 2 and any(isinstance(cell, str) for cell in values[:1].ravel()):
            return ColumnsTable(name, range(values.shape[1]), values.T.tolist(), options)
        values = values.astype(np.float64) if values.dtype == object else values
    except (TypeError, ValueError):
        raise InputError("the data must be an array of numbers, or a DataFrame") from None
    if np.ma.is_masked(source) and values.dtype.kind in "fiub":
        values = np.where(np.ma.getmaskarray(source), np.nan, values)
    return ArrayTable(name, values)
