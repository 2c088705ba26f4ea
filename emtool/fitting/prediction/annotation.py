"""What a saved model says about each row of a table, a chunk of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from emtool.datasets import columns
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.matching import match
from emtool.datasets.read import Reader
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.fitting.model_file import SavedModel
from emtool.models.gaussian.regression import regression_term
from emtool.models.mixture.scorer import Scorer
from emtool.options.choices import Choices
from emtool.support.arrays import Data, Floats, row_chunks
from emtool.support.files import printable


@dataclass(frozen=True)
class Wanted(Choices):
    probabilities: bool = False
    log_density: bool = False
    impute: bool = False
    keep: tuple[str, ...] = ()


class Annotation:
    """Reads and checks the whole input when it is made, so that a bad one writes nothing."""

    def __init__(
        self,
        model: SavedModel,
        source: Any,
        reading: ReadOptions,
        wanted: Wanted,
        threads: int,
        is_part: bool = False,
    ) -> None:
        self._model = model
        self._wanted = wanted
        self._family = model.family
        keep_missing = reading.keep_missing or (wanted.impute and not reading.drop_missing)
        reading = replace(
            reading, na_values=(*model.na_values, *reading.na_values), keep_missing=keep_missing
        )
        if keep_missing and self._family.has_target:
            raise InputError(
                f"the {model.family.name} model needs complete rows; use --drop-missing"
            )
        self._table = table = open_table(source, reading)
        layout = model.layout
        optional = int(self._family.has_target)
        roles = match(table, layout, reading, optional)
        self._kept = list(dict.fromkeys(columns.stored_positions(table, wanted.keep)))
        optional *= len(roles.all) == len(layout.columns)
        self._dataset = Reader(table, roles, reading, True, optional, layout.levels, is_part).read()
        self.warnings = self._dataset.warnings
        projects = model.transform and model.transform.axes is not None
        if projects and self._dataset.lacks_a_measurement():
            raise InputError("a model fitted with --pca needs complete rows; use --drop-missing")
        model.logs.require_defined(self._dataset)
        self.rows = len(self._dataset.data) + len(self._dataset.dropped)
        self._g = len(model.parameters["weights"])
        self._scorer = Scorer(model.family, model.parameters, threads)
        self.names = self._names()

    def _names(self) -> list[str]:
        wanted = self._wanted
        names = ["label", *[f"p_{k}" for k in range(self._g)] * wanted.probabilities]
        names += ["log_density"] * wanted.log_density
        names += ["prediction", "prediction_sd"] * self._family.has_target
        # An input column gives way to ours, and a kept one to its filled-in twin.
        inputs = [*self._model.layout.columns] * wanted.impute + [
            self._table.names[k] for k in self._kept
        ]
        for name in map(printable, inputs):
            while name in names:
                name += "_input"
            names.append(name)
        count = len(self._kept)
        return names[len(names) - count :] + names[: len(names) - count]

    def tables(self) -> Iterator[pa.Table]:
        """A row for each of the input's; null where it was blank or dropped."""
        dataset = self._dataset
        if not self.rows:
            inputs = [pa.array([], self._table.type_of(k)) for k in self._kept]
            # Any valid row gives the other columns their types.
            cells = np.arange(dataset.data.shape[1]) < self._model.layout.n_continuous
            blank = self._values(cells[None].astype(float))
            yield pa.table([*inputs, *(pa.array(column)[:0] for column in blank)], self.names)
            return
        originals = _Cutter(self._table.originals(self._kept)) if self._kept else None
        for rows in row_chunks(self.rows, max(self._g, dataset.data.shape[1])):
            first, last = np.searchsorted(dataset.dropped, [rows.start, rows.stop])
            kept = np.ones(rows.stop - rows.start, bool)
            kept[dataset.dropped[first:last] - rows.start] = False
            values = self._values(dataset.data[rows.start - first : rows.stop - last])
            arrays = [pa.array(column, from_pandas=True) for column in values]
            if not kept.all():
                places = pa.array(np.cumsum(kept) - 1, mask=~kept)
                arrays = [array.take(places) for array in arrays]
            yield pa.table([*(originals.take(len(kept)) if originals else ()), *arrays], self.names)

    def _values(self, cells: Data) -> list[Any]:
        wanted = self._wanted
        transform = self._model.transform
        gaps = self._dataset.has_gaps
        rows = self._model.logs(cells)
        rows = transform(rows) if transform else rows
        predictions = []
        if self._family.has_target:
            responsibilities, logs, *predictions = self._regressed(rows)
        else:
            data = WeightedData(rows, has_gaps=gaps)
            responsibilities, logs = self._scorer(data, logs=wanted.log_density)
        values = [responsibilities.argmax(axis=1), *list(responsibilities.T) * wanted.probabilities]
        values += [logs] * wanted.log_density + predictions
        if wanted.impute:
            values += self._imputed(cells, rows)
        return values

    def _imputed(self, cells: Data, rows: Data) -> list[Any]:
        layout = self._model.layout
        transform = self._model.transform
        if self._dataset.has_gaps:
            filled = self._scorer.imputed(rows)
            filled = self._model.logs.undone(transform.unscaled(filled) if transform else filled)
            cells = np.where(np.isnan(cells), filled, cells)
        columns = list(cells.T)
        for j, names in layout.levels_by_place().items():
            columns[j] = np.array(names, object)[columns[j].astype(int)]
        return columns

    def _regressed(self, rows: Data) -> list[Floats]:
        """Responsibilities (given the target, if any), log-densities, E[y | x] and its sd."""
        term = regression_term(self._family)
        scorer = self._scorer
        x = np.ascontiguousarray(rows[:, : term.width - 1])
        responsibilities, *predictions = term.predicted(scorer.parameters, x, scorer.threads)
        logs = np.full(len(x), np.nan)
        if rows.shape[1] == term.width:
            known = ~np.isnan(rows[:, -1])
            responsibilities[known], logs[known] = scorer(rows[known])
        return [responsibilities, logs, *predictions]


class _Cutter:
    """Columns that come in pieces, cut to other lengths."""

    def __init__(self, pieces: Iterator[list[Any]]) -> None:
        self._tables = (pa.table(piece, list(map(str, range(len(piece))))) for piece in pieces)
        self._waiting = next(self._tables)

    def take(self, count: int) -> list[pa.ChunkedArray]:
        while len(self._waiting) < count:
            self._waiting = pa.concat_tables([self._waiting, next(self._tables)])
        taken = self._waiting[:count]
        self._waiting = self._waiting[count:]
        return taken.columns
