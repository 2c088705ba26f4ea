"""Labelling every row of a file with a saved model, in chunks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from emtool.arrays import Floats, row_chunks
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.read import read_file
from emtool.errors import InputError
from emtool.files import atomic_file, require_output
from emtool.fitting.model_file import SavedModel, read_model
from emtool.machine import core_count
from emtool.models.gaussian import GaussianModel
from emtool.models.summary import Summary


def predict_file(
    model_path: Path,
    path: Path,
    out: Path,
    reading: ReadOptions,
    probabilities: bool,
    density: bool,
) -> int:
    """Write a CSV row for each row of the file; empty where one was dropped. Returns how many."""
    require_output(out, path, model_path)
    saved = read_model(model_path)
    dataset = read_file(path, reading, saved.layout)
    if dataset.data.shape[1] != len(saved.layout.columns):
        raise InputError(f"the model needs {len(saved.layout.columns)} columns; correct --columns")
    g = len(saved.parameters["weights"])
    names = ["label", *[f"p_{k}" for k in range(g)] * probabilities, *["log_density"] * density]
    total = len(dataset.data) + len(dataset.dropped)
    with atomic_file(out) as stream:
        stream.write((",".join(names) + "\n").encode())
        for kept, posteriors, logs in _scored_chunks(saved, dataset, total, g):
            columns = [
                posteriors.argmax(axis=1),
                *list(posteriors.T) * probabilities,
                *[logs] * density,
            ]
            table = pa.table(columns, names)
            if not kept.all():
                table = table.take(pa.array(np.cumsum(kept) - 1, mask=~kept))
            stream.write(_csv_lines(table))
    return total


def _scored_chunks(
    saved: SavedModel, dataset: Dataset, total: int, g: int
) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
    """For each range of the file's rows: which were kept, their responsibilities, their logs."""
    weights, means = saved.parameters["weights"], saved.parameters["means"]
    centre = _weighted_median(means, weights)
    for rows in row_chunks(total, max(g, dataset.data.shape[1])):
        first, last = np.searchsorted(dataset.dropped, [rows.start, rows.stop])
        kept = np.ones(rows.stop - rows.start, bool)
        kept[dataset.dropped[first:last] - rows.start] = False
        data = dataset.data[rows.start - first : rows.stop - last]
        if not len(data):
            yield kept, np.empty((0, g)), np.empty(0)
            continue
        summary = Summary(saved.transform(data) if saved.transform else data, centre)
        model = GaussianModel(saved.family, summary, g, threads=core_count())
        yield kept, *model.per_row(model.theta_of(saved.parameters))


def _weighted_median(means: Floats, weights: Floats) -> Floats:
    """A centre that depends on the model alone, and that a far-off component does not move."""
    return np.quantile(means, 0.5, axis=0, weights=weights, method="inverted_cdf")


def _csv_lines(table: pa.Table) -> bytes:
    if table.num_columns == 1 and table[0].null_count:
        # An empty line would be skipped by CSV readers, and later labels would shift.
        return b"".join(b'""\n' if x is None else b"%d\n" % x for x in table[0].to_pylist())
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False))
    return sink.getvalue().to_pybytes()
