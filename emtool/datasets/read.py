"""From a user's file or array to a checked matrix, in chunks."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emtool.arrays import Data, Indices
from emtool.datasets import columns
from emtool.datasets.cache import collect
from emtool.datasets.dataset import Dataset, Layout, ReadOptions
from emtool.datasets.delimited import DelimitedTable
from emtool.datasets.idx import IdxTable, is_idx
from emtool.datasets.npy import ArrayTable, map_npy
from emtool.datasets.parquet import ParquetTable
from emtool.datasets.table import IN_MEMORY, Chunk, Table, open_bytes
from emtool.errors import InputError

log = logging.getLogger("emtool")

LARGEST_VALUE = 1e100
"""Beyond this, products of values and precisions could overflow."""


def open_table(path: Path, options: ReadOptions) -> Table:
    """The format is told by the file's first bytes, whatever its name."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a pipe; give the path of a data file")
    with open_bytes(path) as stream:
        head = stream.read(1 << 20)
    if head.startswith(b"\x93NUMPY") or path.suffix == ".npy":
        return ArrayTable(path, map_npy(path))
    if (head.startswith(b"PAR1") and b"\0" in head) or path.suffix == ".parquet":
        return ParquetTable(path)
    if is_idx(head):
        return IdxTable(path)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive; save the table as CSV, or unpack it")
    return DelimitedTable(path, head, options)


def read_file(path: Path, options: ReadOptions, layout: Layout | None = None) -> Dataset:
    """With a `layout`, read the columns that a model was fitted on."""
    table = open_table(path, options)
    if layout and options.columns is None:
        chosen = columns.match(table, layout)
    else:
        chosen = columns.choose(table, options.columns)
    return _read(table, chosen, options.drop_missing)


def read_array(array: Any, options: ReadOptions) -> Dataset:
    """An array or a DataFrame from the Python API."""
    try:
        values = np.asarray(array)
        values = values.astype(np.float64) if values.dtype == object else values
    except (TypeError, ValueError):
        raise InputError(
            "the data must be a table of numbers; select its numeric columns"
        ) from None
    table = ArrayTable(Path(IN_MEMORY), values)
    if hasattr(array, "columns"):
        table.names, table.named = [str(name) for name in array.columns], True
    return _read(table, columns.choose(table, options.columns), options.drop_missing)


def _read(table: Table, chosen: list[int], drop_missing: bool) -> Dataset:
    dropped: list[Indices] = [np.empty(0, np.int64)]
    data = table.matrix if chosen == list(range(len(table.names))) else None
    if data is None or not all(_is_clean(chunk.values) for chunk in table.chunks(chosen)):
        data = collect(_complete_rows(table, chosen, drop_missing, dropped), len(chosen))
    positions = np.concatenate(dropped)
    if not len(data):
        cause = "no row without a missing value" if len(positions) else "no rows"
        raise InputError(f"{table.path} has {cause}; check the file and --columns")
    if len(positions):
        log.warning("Dropped %s row(s) with a missing value", f"{len(positions):,}")
    layout = Layout(tuple(table.names[k] for k in chosen), table.named, len(table.names))
    return Dataset(table.path.name, data, layout, positions)


def _is_clean(values: Data) -> bool:
    return (
        not values.size
        or -LARGEST_VALUE < float(values.min()) <= float(values.max()) < LARGEST_VALUE
    )


def _complete_rows(
    table: Table, chosen: list[int], drop_missing: bool, dropped: list[Indices]
) -> Iterator[Data]:
    first = 0
    for chunk in table.chunks(chosen):
        # float32 where it is exact: it halves the cache.
        dtype = np.float32 if np.can_cast(chunk.values.dtype, np.float32) else np.float64
        values = np.ascontiguousarray(chunk.values, dtype)
        if not _is_clean(values):
            _refuse_bad_value(table, chosen, chunk, drop_missing)
            incomplete = np.isnan(values).any(axis=1)
            dropped.append(first + np.flatnonzero(incomplete))
            values = values[~incomplete]
        first += len(chunk.values)
        yield values


def _refuse_bad_value(table: Table, chosen: list[int], chunk: Chunk, drop_missing: bool) -> None:
    values = chunk.values.astype(np.float64)
    missing = np.isnan(values)
    for row, k in np.argwhere((np.abs(values) >= LARGEST_VALUE) | (missing & (not drop_missing)))[
        :1
    ]:
        where = f"{table.path}, {chunk.place(row)}, {table.column_label(chosen[k])}"
        if missing[row, k]:
            raise InputError(
                f"{where}: the value is empty or NaN; fill it in, or skip such rows with "
                "--drop-missing"
            )
        raise InputError(
            f"{where}: {values[row, k]:g} is infinite or beyond ±{LARGEST_VALUE:g}; correct or "
            "rescale it"
        )
