"""A Parquet folder, or a Dask DataFrame or array, as tables that workers open themselves."""

from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.array import Array
from dask.delayed import Delayed, delayed

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.parquet import ParquetTable, Piece
from emtool.datasets.parts import is_parquet_file
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.remote.graph import Cluster, as_task

# The columns are judged by the first rows: this many, or fewer of a wide DataFrame or array.
_HEAD_ROWS = 20_000
_HEAD_CELLS = 1_000_000
_LEAST_HEAD_ROWS = 200

_PIECE_CELLS = 4_000_000
"""Parquet files are cut into pieces of at most this many cells, as far as row groups allow."""


class Partitions(NamedTuple):
    """A table that is cut into parts, of which only the first rows have been read."""

    head: Table
    """The first rows, by which the columns are judged."""
    parts: list[Delayed]
    """A task for each part, whose result `open_part` can open."""
    n_rows: int | None
    """The rows of all parts, if that number is known without reading them."""


def partitions_of(source: Any, options: ReadOptions, cluster: Cluster) -> Partitions:
    """Cut a Path of Parquet, or a Dask DataFrame or array, into parts for the workers."""
    if not isinstance(source, Path):
        parts = _delayed_parts(source)
        head = open_table(_first_rows(parts, cluster), options)
        return Partitions(head, parts, n_rows=None)

    table = parquet_table(source, options)
    most_rows = _PIECE_CELLS // len(table.names)
    pieces: list[Piece] = []
    for whole_file in table.pieces:
        pieces.extend(whole_file.cut(most_rows))
    if not pieces:
        raise InputError(f"{source} has no rows to use; check the file")
    parts = [as_task(table.part(piece)) for piece in pieces]
    return Partitions(table.only(_first_pieces(pieces)), parts, table.rows)


def _first_pieces(pieces: list[Piece]) -> list[Piece]:
    """Take as many pieces from the start as hold `_HEAD_ROWS` rows, or else all of them."""
    running_totals = accumulate(piece.rows for piece in pieces)
    for count, n_rows in enumerate(running_totals, start=1):
        if n_rows >= _HEAD_ROWS:
            return pieces[:count]
    return pieces


def parquet_table(path: Path, options: ReadOptions) -> ParquetTable:
    """Open a Parquet file or folder by its absolute path, as workers may run in other folders."""
    if path.exists() and not _is_folder_or_parquet(path):
        raise InputError(
            f"--scheduler needs Parquet, which workers can read in parts; convert {path}, or leave "
            "--scheduler out"
        )
    return ParquetTable(path.absolute(), options)


def _is_folder_or_parquet(path: Path) -> bool:
    return path.is_dir() or (path.is_file() and is_parquet_file(path))


def open_part(part: Any, options: ReadOptions) -> Table:
    """Open one part on a worker: a piece of Parquet, a DataFrame or an array."""
    if isinstance(part, ParquetTable) and not part.path.exists():
        raise InputError(
            f"a worker cannot see {part.path}; put the data where all workers have it at that path"
        )
    return open_table(part, options)


def by_rows(collection: Any) -> Any:
    """Give a Dask collection two dimensions, and chunks that each span all its columns."""
    if isinstance(collection, Array):
        if collection.ndim not in (1, 2):
            raise InputError(f"the array has {collection.ndim} dimensions; it needs one or two")
        matrix = collection[:, None] if collection.ndim == 1 else collection
        has_whole_rows = len(matrix.chunks[1]) == 1
        return matrix if has_whole_rows else matrix.rechunk({1: -1})
    return collection.to_frame() if collection.ndim == 1 else collection


def _delayed_parts(collection: Any) -> list[Delayed]:
    parts = by_rows(collection).to_delayed()
    return list(parts.ravel()) if isinstance(parts, np.ndarray) else parts


def _first_rows(parts: list[Delayed], cluster: Cluster) -> Any:
    """Fetch rows from one part after another, until there are enough to judge the columns."""
    heads = []
    n_rows = 0
    for part in parts:
        head = cluster.compute(delayed(_head)(part))
        heads.append(head)
        n_rows += len(head)
        if n_rows >= _head_length(head):
            break

    if n_rows:
        heads = [head for head in heads if len(head)]
    is_frame = hasattr(heads[0], "iloc")
    return pd.concat(heads) if is_frame else np.concatenate(heads)


def _head_length(part: Any) -> int:
    """The number of rows by which to judge the columns of a table as wide as this part."""
    width = max(1, part.shape[1])
    return max(_LEAST_HEAD_ROWS, min(_HEAD_ROWS, _HEAD_CELLS // width))


def _head(part: Any) -> Any:
    by_position = getattr(part, "iloc", part)
    return by_position[: _head_length(part)]
