"""Predictions that workers make, and write or keep, part by part."""

import logging
import shutil
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.array import Array
from dask.delayed import delayed

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.parquet import ParquetTable
from emtool.errors import InputError
from emtool.fitting.model_file import SavedModel, read_model
from emtool.fitting.prediction.annotation import Annotation, WantedColumns
from emtool.fitting.prediction.predict import write_parquet
from emtool.remote.graph import as_task, cluster_at, task_maker
from emtool.remote.partitions import by_rows, open_part, parquet_table
from emtool.support.files import atomic_file, require_writable, writing
from emtool.support.wording import counted

log = logging.getLogger("emtool")

# A finished folder holds a file of this name and text, by which we know that we may replace it.
_MARKER_NAME = "_SUCCESS"
_MARKER_TEXT = "Written by emtool predict.\n"

_WARNINGS_SHOWN = 5
_LEAST_DIGITS = 5
"""The parts' numbers are padded with zeros, so that their names sort in order."""


class _Written(NamedTuple):
    """What the workers report of the parts that they wrote."""

    n_rows: int
    warnings: Counter[str]
    """The number of parts that gave each warning."""


def predict_folder(
    model: Path, path: Path, out: Path, reading: ReadOptions, wanted: WantedColumns, address: str
) -> int:
    """Have a cluster write the predictions for the Parquet at `path` into the folder `out`.

    Each part of the input gives one part, named in the same order. Returns the number of rows.
    """
    saved = read_model(model)
    na_values = (*saved.na_values, *reading.na_values)
    table = parquet_table(path, replace(reading, na_values=na_values))
    _require_output_folder(out, path, model)

    digits = max(_LEAST_DIGITS, len(str(len(table.pieces))))
    with cluster_at(address) as cluster, _whole_folder(out) as draft:
        write = task_maker(partial(_write_part, saved, reading, wanted))
        tasks = []
        for k, piece in enumerate(table.pieces):
            destination = draft / f"part-{k:0{digits}}.parquet"
            tasks.append(write(as_task(table.part(piece)), str(destination)))
        written = cluster.reduce(tasks, _merge_reports)

        arrived = list(draft.glob("part-*"))
        if written.n_rows != table.rows or len(arrived) != len(tasks):
            raise InputError(
                f"the workers' parts did not all arrive in {out.parent}; choose an --out that they "
                "and this machine share"
            )

    for warning, n_parts in written.warnings.most_common(_WARNINGS_SHOWN):
        log.warning("In %s, %s", counted(n_parts, "part"), warning)
    return written.n_rows


def _require_output_folder(out: Path, *inputs: Path) -> None:
    """Fail now unless `out` is a new folder, an empty one, or one that `predict` wrote."""
    folder = out.resolve()
    if str(out) == "-" or (out.exists() and not out.is_dir()):
        raise InputError(
            f"with --scheduler, --out names a folder, and {out} is none; choose another"
        )
    for path in inputs:
        source = path.resolve()
        if folder.is_relative_to(source) or source.is_relative_to(folder):
            raise InputError(f"--out {out} would overwrite or join an input; choose another folder")
    with writing(out):
        may_replace = _is_empty_or_ours(out)
    if not may_replace:
        raise InputError(f"--out {out} holds other files; empty it, or choose another folder")
    require_writable(folder.parent)


def _is_empty_or_ours(folder: Path) -> bool:
    """Tell whether the folder is absent or empty, or holds only our marker and parts."""
    names = [entry.name for entry in folder.iterdir()] if folder.exists() else []
    if not names:
        return True
    if _MARKER_NAME not in names or (folder / _MARKER_NAME).read_bytes() != _MARKER_TEXT.encode():
        return False
    return all(name == _MARKER_NAME or name.startswith("part-") for name in names)


@contextmanager
def _whole_folder(out: Path) -> Iterator[Path]:
    """Yield a hidden draft folder, which takes the place of `out` only when it is complete."""
    folder = out.resolve()
    draft = _hidden_sibling(folder)
    previous = _hidden_sibling(folder)
    try:
        with writing(out):
            draft.mkdir()
        yield draft
        with writing(out):
            # A worker that died as it wrote has left a hidden file behind.
            for leftover in draft.glob(".*"):
                leftover.unlink()
            (draft / _MARKER_NAME).write_text(_MARKER_TEXT)
            if folder.exists():
                folder.rename(previous)
            draft.rename(folder)
    finally:
        # Workers may still be writing into a failed draft, so move it from under them first.
        with suppress(OSError):
            draft = draft.rename(_hidden_sibling(folder))
        shutil.rmtree(draft, ignore_errors=True)
        # The previous output is deleted only if a folder stands in its place.
        if folder.exists():
            shutil.rmtree(previous, ignore_errors=True)


def _hidden_sibling(folder: Path) -> Path:
    return folder.with_name(f".{uuid.uuid4().hex}.tmp")


def _write_part(
    model: SavedModel,
    reading: ReadOptions,
    wanted: WantedColumns,
    part: ParquetTable,
    destination: str,
) -> _Written:
    """Write the predictions for one part to the file `destination`, on a worker."""
    table = open_part(part, reading)
    annotation = Annotation(model, table, reading, wanted, threads=1, is_part=True)
    path = Path(destination)
    draft = path.parent
    if not draft.is_dir():
        raise InputError(f"a worker cannot see {draft.parent}; give an --out that all share")
    with atomic_file(path) as stream:
        n_rows = write_parquet(stream, annotation.tables())
    return _Written(n_rows, Counter(annotation.warnings))


def _merge_reports(*reports: _Written) -> _Written:
    """Add up the rows and the warnings, and keep only the commonest warnings."""
    warnings = Counter[str]()
    for report in reports:
        warnings += report.warnings
    commonest = Counter(dict(warnings.most_common(_WARNINGS_SHOWN)))
    return _Written(sum(report.n_rows for report in reports), commonest)


def map_lazily(work: Callable[[Any], Any], collection: Any) -> Any:
    """Apply `work` to each partition of a Dask DataFrame or array, and return a lazy result.

    Dask learns the result's type from a call on a partition without rows. That call is made at
    once, so that a wrong column is an error now and not when the result is computed.
    """
    parts = by_rows(collection)
    if not isinstance(parts, Array):
        return parts.map_partitions(work, meta=work(parts._meta))

    meta = work(np.empty((0, parts.shape[1])))
    if isinstance(meta, pd.DataFrame):
        from dask.dataframe import from_delayed

        lazy_work = delayed(work)
        frames = [lazy_work(part) for part in parts.to_delayed().ravel()]
        return from_delayed(frames, meta=meta)

    chunk_lengths = parts.chunks[0]
    if meta.ndim == 1:
        return parts.map_blocks(work, chunks=(chunk_lengths,), drop_axis=[1], meta=meta)
    chunks = (chunk_lengths, (meta.shape[1],))
    return parts.map_blocks(work, chunks=chunks, drop_axis=[], meta=meta)
