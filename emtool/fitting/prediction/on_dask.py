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
from typing import Any

import numpy as np
import pandas as pd
from dask.array import Array
from dask.delayed import delayed

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.parquet import ParquetTable
from emtool.errors import InputError
from emtool.fitting.model_file import SavedModel, read_model
from emtool.fitting.prediction.annotation import Annotation, Wanted
from emtool.fitting.prediction.predict import write_parquet
from emtool.remote.graph import as_task, cluster_at, sent
from emtool.remote.partitions import by_rows, parquet_table, table_of
from emtool.support.files import atomic_file, require_writable, writing

log = logging.getLogger("emtool")

_MARK = "_SUCCESS"
_OURS = "Written by emtool predict.\n"
_WARNINGS_SHOWN = 5


def predict_folder(
    model: Path, path: Path, out: Path, reading: ReadOptions, wanted: Wanted, address: str
) -> int:
    """Writes a part for each of the input's, named in their order. Returns the number of rows."""
    saved = read_model(model)
    table = parquet_table(path, replace(reading, na_values=(*saved.na_values, *reading.na_values)))
    _require_place(out, path, model)
    with cluster_at(address) as cluster, _whole_folder(out) as draft:
        write = sent(partial(_write_part, saved, reading, wanted))
        digits = len(str(len(table.pieces)))
        names = (f"part-{k:0{max(5, digits)}}.parquet" for k in range(len(table.pieces)))
        pairs = zip(table.pieces, names, strict=True)
        tasks = [write(as_task(table.part(piece)), str(draft / name)) for piece, name in pairs]
        rows, warnings = cluster.reduced(tasks, _together)
        if rows != table.rows or len([*draft.glob("part-*")]) != len(tasks):
            raise InputError(
                f"the workers' parts did not all arrive in {out.parent}; choose an --out that they "
                "and this machine share"
            )
    for warning, count in warnings.most_common(_WARNINGS_SHOWN):
        log.warning("In %d part(s), %s", count, warning)
    return rows


def _require_place(out: Path, *inputs: Path) -> None:
    place = out.resolve()
    if str(out) == "-" or (out.exists() and not out.is_dir()):
        raise InputError(
            f"with --scheduler, --out names a folder, and {out} is none; choose another"
        )
    if any(place.is_relative_to(x.resolve()) or x.resolve().is_relative_to(place) for x in inputs):
        raise InputError(f"--out {out} would overwrite or join an input; choose another folder")
    with writing(out):
        held = [entry.name for entry in out.iterdir()] if out.exists() else []
        is_ours = _MARK in held and (out / _MARK).read_bytes() == _OURS.encode()
    if held and not (is_ours and all(x == _MARK or x.startswith("part-") for x in held)):
        raise InputError(f"--out {out} holds other files; empty it, or choose another folder")
    require_writable(place.parent)


@contextmanager
def _whole_folder(out: Path) -> Iterator[Path]:
    """A hidden draft, which takes the folder's name only when it is complete."""
    place = out.resolve()
    draft, old, failed = (place.with_name(f".{uuid.uuid4().hex}.tmp") for _ in range(3))
    try:
        with writing(out):
            draft.mkdir()
        yield draft
        with writing(out):
            for litter in draft.glob(".*"):  # of a worker that died as it wrote
                litter.unlink()
            (draft / _MARK).write_text(_OURS)
            if place.exists():
                place.rename(old)
            draft.rename(place)
    finally:
        with suppress(OSError):  # workers may still be writing, so take the path from them first
            draft = draft.rename(failed)
        for folder in (draft, old) if place.exists() else (draft,):
            shutil.rmtree(folder, ignore_errors=True)


def _write_part(
    model: SavedModel, reading: ReadOptions, wanted: Wanted, part: ParquetTable, name: str
) -> tuple[int, Counter[str]]:
    annotation = Annotation(model, table_of(part, reading), reading, wanted, 1, is_part=True)
    if not Path(name).parent.is_dir():
        raise InputError(
            f"a worker cannot see {Path(name).parent.parent}; give an --out that all share"
        )
    with atomic_file(Path(name)) as stream:
        return write_parquet(stream, annotation.tables()), Counter(annotation.warnings)


def _together(*answers: tuple[int, Counter[str]]) -> tuple[int, Counter[str]]:
    warnings = sum((each for _, each in answers), Counter[str]())
    return sum(rows for rows, _ in answers), Counter(dict(warnings.most_common(_WARNINGS_SHOWN)))


def lazily(work: Callable[[Any], Any], collection: Any) -> Any:
    """Dask's DataFrame or array of the work on each partition. A wrong column is an error now."""
    parts = by_rows(collection)
    if not isinstance(parts, Array):
        return parts.map_partitions(work, meta=work(parts._meta))
    meta = work(np.empty((0, parts.shape[1])))
    if isinstance(meta, pd.DataFrame):
        from dask.dataframe import from_delayed

        return from_delayed(list(map(delayed(work), parts.to_delayed().ravel())), meta=meta)
    chunks = parts.chunks[0], *((width,) for width in meta.shape[1:])
    return parts.map_blocks(work, chunks=chunks, drop_axis=[1] * (meta.ndim == 1), meta=meta)
