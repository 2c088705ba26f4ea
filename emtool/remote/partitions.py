"""A Parquet folder, or a Dask DataFrame or array, as tables that workers open themselves."""

from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.array import Array
from dask.delayed import Delayed, delayed

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.parquet import ParquetTable
from emtool.datasets.parts import is_parquet_file
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.remote.graph import Cluster, as_task

_HEAD_ROWS = 20_000
_HEAD_CELLS = 1_000_000
_PIECE_CELLS = 4_000_000


class Partitions(NamedTuple):
    head: Table  # the first rows, by which the columns are judged
    parts: list[Delayed]  # each gives what `table_of` takes
    rows: int | None  # if that is known without reading


def partitions_of(source: Any, options: ReadOptions, cluster: Cluster) -> Partitions:
    if not isinstance(source, Path):
        parts = delayed_parts(source)
        return Partitions(open_table(_first_rows(parts, cluster), options), parts, None)
    table = parquet_table(source, options)
    most = _PIECE_CELLS // len(table.names)
    pieces = [piece for part in table.pieces for piece in part.cut(most)]
    if not pieces:
        raise InputError(f"{source} has no rows to use; check the file")
    count = 1 + sum(rows < _HEAD_ROWS for rows in accumulate(piece.rows for piece in pieces))
    parts = [as_task(table.part(piece)) for piece in pieces]
    return Partitions(table.only(pieces[:count]), parts, table.rows)


def parquet_table(path: Path, options: ReadOptions) -> ParquetTable:
    """By a path that means the same in any working folder."""
    if path.exists() and not (path.is_dir() or (path.is_file() and is_parquet_file(path))):
        raise InputError(
            f"--scheduler needs Parquet, which workers can read in parts; convert {path}, or leave "
            "--scheduler out"
        )
    return ParquetTable(path.absolute(), options)


def table_of(part: Any, options: ReadOptions) -> Table:
    """On a worker."""
    if isinstance(part, ParquetTable) and not part.path.exists():
        raise InputError(
            f"a worker cannot see {part.path}; put the data where all workers have it at that path"
        )
    return open_table(part, options)


def by_rows(collection: Any) -> Any:
    """A DataFrame, or a matrix whose chunks span all columns."""
    if isinstance(collection, Array):
        if collection.ndim not in (1, 2):
            raise InputError(f"the array has {collection.ndim} dimensions; it needs one or two")
        matrix = collection[:, None] if collection.ndim == 1 else collection
        return matrix if len(matrix.chunks[1]) == 1 else matrix.rechunk({1: -1})
    return collection.to_frame() if collection.ndim == 1 else collection


def delayed_parts(collection: Any) -> list[Delayed]:
    parts = by_rows(collection).to_delayed()
    return list(parts.ravel()) if isinstance(parts, np.ndarray) else parts


def _first_rows(parts: list[Delayed], cluster: Cluster) -> Any:
    def heads() -> Iterator[Any]:
        rows = 0
        for part in parts:
            yield (head := cluster.computed(delayed(_head)(part))[0])
            if (rows := rows + len(head)) >= _head_rows(head):
                return

    found = list(heads())
    found = [head for head in found if len(head)] or found
    return pd.concat(found) if hasattr(found[0], "iloc") else np.concatenate(found)


def _head_rows(part: Any) -> int:
    return max(200, min(_HEAD_ROWS, _HEAD_CELLS // max(1, part.shape[1])))


def _head(part: Any) -> Any:
    return getattr(part, "iloc", part)[: _head_rows(part)]
