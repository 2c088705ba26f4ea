"""Logarithms of some of the measurements, for `fit --log`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, row_chunks, sample_rows

_SAMPLE_ROWS = 5000
"""Skewness is judged on this many rows."""
_SKEWNESS_THRESHOLD = 1.0
"""A column is skewed above this, which is half the skewness of an exponential distribution."""
_MAX_SCALE_VALUES = 12
"""A column with no more different values than this may be a rating scale, and is left alone."""


@dataclass(frozen=True)
class Logs:
    """The map y ↦ ln(y + offset) on some columns. The default has none, and changes nothing."""

    columns: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.columns)

    @classmethod
    def learn(cls, least: Floats, columns: Sequence[int]) -> "Logs":
        """Choose the offsets of the given columns. `least` is (2, p), from `least_values`.

        A column with zeros gets its least positive value as offset, so counts get ln(1 + y).
        """
        lowest, lowest_positive = least[:, list(columns)]
        offsets_for_zeros = np.nan_to_num(lowest_positive, posinf=1.0)  # 1 if none is positive
        offsets = np.where(lowest == 0, offsets_for_zeros, 0.0)
        return cls(tuple(columns), tuple(offsets.tolist()))

    @classmethod
    def of_skewed(cls, least: Floats, data: Data, width: int) -> "Logs":
        """Choose, among the first `width` columns of the data, those that a logarithm helps.

        Such a column is never negative, is skewed to the right, and is less skewed as a logarithm.
        `least` is (2, p), from `least_values`.
        """
        sample = sample_rows(data, _SAMPLE_ROWS, np.random.default_rng(0))
        lowest = least[0]
        skewed = {}
        for j, cells in enumerate(sample.T[:width]):
            values = cells[~np.isnan(cells)]
            is_eligible = lowest[j] >= 0 and len(np.unique(values)) > _MAX_SCALE_VALUES
            if is_eligible and _skewness(values) > _SKEWNESS_THRESHOLD:
                skewed[j] = values

        candidates = cls.learn(least, list(skewed))
        columns = []
        offsets = []
        for j, offset in zip(candidates.columns, candidates.offsets, strict=True):
            logarithms = np.log(skewed[j] + offset)
            if abs(_skewness(logarithms)) < _skewness(skewed[j]):
                columns.append(j)
                offsets.append(offset)
        return cls(tuple(columns), tuple(offsets))

    def require_defined(self, dataset: Dataset) -> None:
        """Raise for the first cell of the data set that has no logarithm."""
        assert dataset.layout is not None
        if not self.columns:
            return
        for rows in row_chunks(*dataset.data.shape):
            cells = dataset.data[rows, list(self.columns)]
            is_undefined = cells + np.array(self.offsets) <= 0
            if is_undefined.any():
                row, k = np.argwhere(is_undefined)[0]
                file_row = dataset.file_rows(rows.start + row) + 1
                name = dataset.layout.columns[self.columns[k]]
                raise InputError(
                    f"{dataset.name}, row {file_row} below any header, column {name!r}: "
                    f"{cells[row, k]:g} has no logarithm; correct it, or fit without --log on "
                    "that column"
                )

    def __call__(self, rows: Data) -> Data:
        """Return the rows, (n, p), with the logarithms taken. The input is not changed."""
        if not self.columns:
            return rows
        rows = np.array(rows, float)
        rows[:, self.columns] = np.log(rows[:, self.columns] + self.offsets)
        return rows

    def undone(self, rows: Floats) -> Floats:
        """Return a copy of the rows, (n, p), with the logarithms undone."""
        rows = rows.copy()
        rows[:, self.columns] = np.exp(rows[:, self.columns]) - self.offsets
        return rows

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """Return the names of all columns after the map, such as "ln(income + 1)"."""
        names = list(columns)
        for j, offset in zip(self.columns, self.offsets, strict=True):
            names[j] = f"ln({names[j]} + {offset:g})" if offset else f"ln({names[j]})"
        return tuple(names)


NO_LOGS = Logs()


def _skewness(values: Floats) -> float:
    z = (values - values.mean()) / values.std()
    return float(np.mean(z * z * z))


def least_values(data: Data) -> Floats:
    """Return each column's least value and its least positive one, (2, p), or inf for none."""
    least = np.full((2, data.shape[1]), np.inf)
    for rows in row_chunks(*data.shape):
        cells = data[rows]
        positive_cells = np.where(cells > 0, cells, np.inf)
        least_in_chunk = np.fmin.reduce(np.array([cells, positive_cells]), axis=1)
        least = np.fmin(least, least_in_chunk)
    return least
