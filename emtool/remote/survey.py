"""Reading one part on a worker, and what the client must know of all of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.columns import EMPTY
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.levels import LevelColumns, merged
from emtool.datasets.logs import least_values
from emtool.datasets.read import Reader
from emtool.datasets.roles import Roles
from emtool.datasets.rows import WeightSums
from emtool.errors import InputError
from emtool.remote.partitions import table_of
from emtool.support.arrays import Floats, Indices


class Part(NamedTuple):
    """Its levels are numbered as in this part alone."""

    dataset: Dataset
    observed: np.ndarray  # the columns that have a value
    incomplete: int  # the rows that were dropped for a gap

    def __sizeof__(self) -> int:
        """Dask spills by it."""
        return self.dataset.data.nbytes + 8 * len(self.dataset.data)


@dataclass(frozen=True)
class PartReader:
    names: list[str]
    roles: Roles
    options: ReadOptions
    empty: list[int]
    """The columns that were left out because the first rows have no value in them."""

    def __call__(self, part: Any) -> Part | None:
        if hasattr(part, "shape") and not len(part):
            return None
        table = table_of(part, self.options)
        if table.names != self.names:
            raise InputError("a partition has other columns, or lists of another length; mend it")
        for position in (k for k in self.empty if table.left_out.get(k) not in (EMPTY, "text")):
            raise InputError(
                f"{table.column_label(position)} is empty in the first rows only; name it among "
                f"--columns, or leave it out with {table.exclusion(position)}"
            )
        cells = LevelColumns(table, self.roles.categorical, self.options.na_values, False)
        reader = Reader(table, replace(self.roles, cells=cells), self.options, is_part=True)
        return Part(reader.read(), reader.observed, reader.incomplete)


class Survey(NamedTuple):
    sizes: Indices  # (parts, 2): the rows that are used, and those in the file
    totals: Floats  # each part's weight
    weights: WeightSums
    incomplete: int
    has_gaps: bool
    observed: np.ndarray
    least: Floats
    levels: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, part: Part | None, width: int, categorical: int) -> "Survey":
        part = part or Part(Dataset("", np.empty((0, width))), np.zeros(width, bool), 0)
        dataset = part.dataset
        n = len(part.dataset.data)
        weights = WeightSums.of(np.ones(n) if dataset.weights is None else dataset.weights)
        return cls(
            np.array([[n, n + len(dataset.dropped)]]),
            np.array([weights.total]),
            weights,
            part.incomplete,
            dataset.has_gaps,
            part.observed,
            least_values(dataset.data),
            dataset.layout.levels if dataset.layout else ((),) * categorical,
        )


def together(*surveys: Survey) -> Survey:
    sizes, totals, weights, incomplete, gaps, observed, least, levels = zip(*surveys, strict=True)
    return Survey(
        np.concatenate(sizes),
        np.concatenate(totals),
        WeightSums(*np.sum(weights, axis=0)),
        sum(incomplete),
        any(gaps),
        np.logical_or.reduce(observed),
        np.min(least, axis=0),
        tuple(map(merged, zip(*levels, strict=True))),
    )
