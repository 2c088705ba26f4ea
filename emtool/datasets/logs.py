"""Logarithms of some of the measurements, for `fit --log`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, row_chunks, sample_rows

_GLANCED_ROWS = 5000
_SKEWED, _FEW_VALUES = 1.0, 12  # half an exponential's skewness; no more values than a scale has


@dataclass(frozen=True)
class Logs:
    """y ↦ ln(y + offset) in these columns. The default changes nothing."""

    columns: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.columns)

    @classmethod
    def learn(cls, least: Floats, columns: Sequence[int]) -> "Logs":
        """A column with zeros gets its least positive value as offset, so counts get ln(1 + y)."""
        lowest, positive = least[:, list(columns)]
        offsets = np.where(lowest == 0, np.nan_to_num(positive, posinf=1.0), 0.0)
        return cls(tuple(columns), tuple(offsets.tolist()))

    @classmethod
    def of_skewed(cls, least: Floats, data: Data, width: int) -> "Logs":
        """Of those first columns that are not negative, lean right, and lean less as logarithms."""
        cells = sample_rows(data, _GLANCED_ROWS, np.random.default_rng(0))
        seen = {j: x[~np.isnan(x)].astype(float) for j, x in enumerate(cells.T[:width])}
        varied = (
            j for j, x in seen.items() if least[0, j] >= 0 and len(np.unique(x)) > _FEW_VALUES
        )
        logs = cls.learn(least, [j for j in varied if _skewness(seen[j]) > _SKEWED])
        pairs = zip(logs.columns, logs.offsets, strict=True)
        kept = {j: c for j, c in pairs if abs(_skewness(np.log(seen[j] + c))) < _skewness(seen[j])}
        return cls(tuple(kept), tuple(kept.values()))

    def require_defined(self, dataset: Dataset) -> None:
        assert dataset.layout is not None
        for rows in row_chunks(*dataset.data.shape) if self else ():
            cells = dataset.data[rows, list(self.columns)]
            for row, k in np.argwhere(cells + np.array(self.offsets) <= 0)[:1]:
                place = dataset.file_rows(rows.start + row) + 1
                raise InputError(
                    f"{dataset.name}, row {place} below any header, column "
                    f"{dataset.layout.columns[self.columns[k]]!r}: {cells[row, k]:g} has no "
                    f"logarithm; correct it, or fit without --log on that column"
                )

    def __call__(self, rows: Data) -> Data:
        if not self:
            return rows
        rows = np.array(rows, float)
        rows[:, self.columns] = np.log(rows[:, self.columns] + self.offsets)
        return rows

    def undone(self, rows: Floats) -> Floats:
        rows = rows.copy()
        rows[:, self.columns] = np.exp(rows[:, self.columns]) - self.offsets
        return rows

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        names = list(columns)
        for j, offset in zip(self.columns, self.offsets, strict=True):
            names[j] = f"ln({names[j]} + {offset:g})" if offset else f"ln({names[j]})"
        return tuple(names)


NO_LOGS = Logs()


def _skewness(values: Floats) -> float:
    z = (values - values.mean()) / values.std()
    return float(np.mean(z * z * z))


def least_values(data: Data) -> Floats:
    """Each column's least value, and its least positive one."""
    found = np.full((2, data.shape[1]), np.inf)
    for cells in (data[rows] for rows in row_chunks(*data.shape)):
        both = np.array([cells, np.where(cells > 0, cells, np.inf)])
        found = np.fmin(found, np.fmin.reduce(both, axis=1))
    return found
