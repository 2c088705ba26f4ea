"""What a saved model says about each row of a table, a chunk of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emtool.datasets import columns
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.matching import match
from emtool.datasets.read import Reader
from emtool.datasets.roles import Roles
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.fitting.model_file import SavedModel
from emtool.models.gaussian.regression import regression_term
from emtool.models.mixture.scorer import Scorer
from emtool.options.choices import Choices
from emtool.support.arrays import Data, Floats, row_chunks
from emtool.support.files import printable


@dataclass(frozen=True)
class WantedColumns(Choices):
    """The columns that the user wants beside the labels."""

    probabilities: bool = False
    log_density: bool = False
    impute: bool = False
    keep: tuple[str, ...] = ()


class _Scores(NamedTuple):
    """What a model says about m rows."""

    responsibilities: Floats
    """(m, g)."""
    log_densities: Floats
    """(m,), or perhaps empty if they are not wanted."""
    predictions: list[Floats]
    """A regression's E[y | x] and its standard deviation, each (m,). Other models have none."""


class Annotation:
    """The output of `predict` for one input, which `tables` gives in chunks.

    The constructor reads and checks the whole input, so that nothing is written for a bad one.
    With `is_part`, the input is one part of a larger table, and so may have no usable row.
    """

    def __init__(
        self,
        model: SavedModel,
        source: Any,
        reading: ReadOptions,
        wanted: WantedColumns,
        threads: int,
        is_part: bool = False,
    ) -> None:
        self._model = model
        self._wanted = wanted
        self._g = len(model.parameters["weights"])

        reading = _reading_for(model, reading, wanted)
        self._table = open_table(source, reading)
        # A regression can do without its target, which is the model's last column.
        n_optional = 1 if model.family.has_target else 0
        roles = match(self._table, model.layout, reading, n_optional)
        kept_positions = columns.stored_positions(self._table, wanted.keep)
        self._kept_positions = list(dict.fromkeys(kept_positions))
        self._dataset = self._read(roles, reading, is_part)
        self._scorer = Scorer(model.family, model.parameters, threads)

        self.warnings = self._dataset.warnings
        self.n_rows = len(self._dataset.data) + len(self._dataset.dropped)
        self.names = self._output_names()

    def _read(self, roles: Roles, reading: ReadOptions, is_part: bool) -> Dataset:
        """Read the model's columns, and refuse rows that its logarithms or its PCA cannot take."""
        model = self._model
        reads_target = model.family.has_target and len(roles.all) == len(model.layout.columns)
        reader = Reader(
            self._table,
            roles,
            reading,
            predicting=True,
            optional=1 if reads_target else 0,
            known_levels=model.layout.levels,
            is_part=is_part,
        )
        dataset = reader.read()
        has_pca = model.transform is not None and model.transform.axes is not None
        if has_pca and dataset.lacks_a_measurement():
            raise InputError("a model fitted with --pca needs complete rows; use --drop-missing")
        model.logs.require_defined(dataset)
        return dataset

    def _output_names(self) -> list[str]:
        """Name the output's columns: the kept ones, and then those of `_computed_columns`."""
        computed = ["label"]
        if self._wanted.probabilities:
            computed += [f"p_{k}" for k in range(self._g)]
        if self._wanted.log_density:
            computed.append("log_density")
        if self._model.family.has_target:
            computed += ["prediction", "prediction_sd"]

        # Where names clash, our columns keep theirs, and an imputed column wins over a kept one.
        if self._wanted.impute:
            # A regression's target is not among the columns read if the input lacks it.
            n_read = self._dataset.data.shape[1]
            for name in self._model.layout.columns[:n_read]:
                computed.append(_unused_name(name, computed))
        kept: list[str] = []
        for position in self._kept_positions:
            kept.append(_unused_name(self._table.names[position], computed + kept))
        return kept + computed

    def tables(self) -> Iterator[pa.Table]:
        """Yield the output in chunks, at least one, with a row for each row of the input.

        The computed columns are null where the input's row was blank or dropped.
        """
        if not self.n_rows:
            yield self._empty_table()
            return

        originals = None
        if self._kept_positions:
            originals = _ColumnQueue(self._table.originals(self._kept_positions))
        width = max(self._g, self._dataset.data.shape[1])
        for file_rows in row_chunks(self.n_rows, width):
            computed = self._computed_for(file_rows)
            kept = originals.take(file_rows.stop - file_rows.start) if originals else []
            yield pa.table([*kept, *computed], self.names)

    def _empty_table(self) -> pa.Table:
        """Make a table without rows whose columns have the right types."""
        kept = [pa.array([], self._table.type_of(position)) for position in self._kept_positions]
        # Any valid row shows the computed columns' types: 1 in continuous columns, and else 0.
        valid_row = np.zeros((1, self._dataset.data.shape[1]))
        valid_row[:, : self._model.layout.n_continuous] = 1.0
        computed = [pa.array(column)[:0] for column in self._computed_columns(valid_row)]
        return pa.table([*kept, *computed], self.names)

    def _computed_for(self, file_rows: slice) -> list[pa.Array]:
        """Compute the columns for a range of the file's rows, with nulls for the dropped rows."""
        dropped = self._dataset.dropped
        start = file_rows.start
        stop = file_rows.stop
        dropped_before_start, dropped_before_stop = np.searchsorted(dropped, [start, stop])
        cells = self._dataset.data[start - dropped_before_start : stop - dropped_before_stop]
        arrays = [pa.array(column, from_pandas=True) for column in self._computed_columns(cells)]

        is_used = np.ones(stop - start, bool)
        is_used[dropped[dropped_before_start:dropped_before_stop] - start] = False
        if is_used.all():
            return arrays
        # Taking a masked place gives a null.
        places = pa.array(np.cumsum(is_used) - 1, mask=~is_used)
        return [array.take(places) for array in arrays]

    def _computed_columns(self, cells: Data) -> list[Any]:
        """Compute the wanted columns, each (m,), from cells in the file's units, (m, p)."""
        model = self._model
        rows = model.logs(cells)
        if model.transform:
            rows = model.transform(rows)
        scores = self._score_regression(rows) if model.family.has_target else self._score(rows)

        computed = [scores.responsibilities.argmax(axis=1)]
        if self._wanted.probabilities:
            computed.extend(scores.responsibilities.T)
        if self._wanted.log_density:
            computed.append(scores.log_densities)
        computed.extend(scores.predictions)
        if self._wanted.impute:
            computed.extend(self._imputed_columns(cells, rows))
        return computed

    def _score(self, rows: Data) -> _Scores:
        data = WeightedData(rows, has_gaps=self._dataset.has_gaps)
        responsibilities, log_densities = self._scorer(data, logs=self._wanted.log_density)
        return _Scores(responsibilities, log_densities, predictions=[])

    def _score_regression(self, rows: Data) -> _Scores:
        """Score rows whose target may be missing: (m, p), or (m, p − 1) if the file has none.

        The predictions use only the regressors. The responsibilities also use the target where
        it is known, and elsewhere the log-density is NaN.
        """
        term = regression_term(self._model.family)
        scorer = self._scorer
        regressors = np.ascontiguousarray(rows[:, : term.width - 1])
        responsibilities, means, deviations = term.predicted(
            scorer.parameters, regressors, scorer.threads
        )
        log_densities = np.full(len(rows), np.nan)
        if rows.shape[1] == term.width:
            has_target = ~np.isnan(rows[:, -1])
            responsibilities[has_target], log_densities[has_target] = scorer(rows[has_target])
        return _Scores(responsibilities, log_densities, predictions=[means, deviations])

    def _imputed_columns(self, cells: Data, rows: Data) -> list[Any]:
        """Give the model's columns in the file's units, with gaps filled and levels by name.

        `cells` are as they were read, and `rows` are the same after logarithms and transform.
        """
        model = self._model
        if self._dataset.has_gaps:
            guesses = self._scorer.imputed(rows)
            if model.transform:
                guesses = model.transform.unscaled(guesses)
            guesses = model.logs.undone(guesses)
            cells = np.where(np.isnan(cells), guesses, cells)

        imputed = list(cells.T)
        for j, levels in model.layout.levels_by_place().items():
            level_numbers = imputed[j].astype(int)
            imputed[j] = np.array(levels, object)[level_numbers]
        return imputed


def _reading_for(model: SavedModel, reading: ReadOptions, wanted: WantedColumns) -> ReadOptions:
    """Add the model's spellings of a missing cell, and keep the gaps that are to be imputed."""
    keep_missing = reading.keep_missing or (wanted.impute and not reading.drop_missing)
    if keep_missing and model.family.has_target:
        raise InputError(f"the {model.family.name} model needs complete rows; use --drop-missing")
    na_values = (*model.na_values, *reading.na_values)
    return replace(reading, na_values=na_values, keep_missing=keep_missing)


def _unused_name(input_name: str, taken: list[str]) -> str:
    name = printable(input_name)
    while name in taken:
        name += "_input"
    return name


class _ColumnQueue:
    """Columns that arrive in pieces of some lengths, and are taken in pieces of other lengths."""

    def __init__(self, pieces: Iterator[list[Any]]) -> None:
        self._pieces = pieces
        self._waiting = self._next_table()

    def take(self, count: int) -> list[pa.ChunkedArray]:
        """Remove the next `count` rows, and return their columns."""
        while len(self._waiting) < count:
            self._waiting = pa.concat_tables([self._waiting, self._next_table()])
        taken = self._waiting[:count]
        self._waiting = self._waiting[count:]
        return taken.columns

    def _next_table(self) -> pa.Table:
        piece = next(self._pieces)
        return pa.table(piece, names=[str(j) for j in range(len(piece))])
