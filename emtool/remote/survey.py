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
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.remote.partitions import open_part
from emtool.support.arrays import Floats, Indices


class Part(NamedTuple):
    """One part that a worker has read. Its levels are numbered as in this part alone."""

    dataset: Dataset
    observed: np.ndarray
    """(p,): whether each column has any value."""
    incomplete: int
    """The number of rows that were dropped for a missing cell."""

    def __sizeof__(self) -> int:
        """Count the cells and a weight for each row. Dask decides by this when to spill to disk."""
        return self.dataset.data.nbytes + 8 * len(self.dataset.data)


@dataclass(frozen=True)
class PartReader:
    """Reads a part on a worker, with the columns that the client chose from the first rows."""

    names: list[str]
    """All the columns that each part must have."""
    roles: Roles
    options: ReadOptions
    empty_columns: list[int]
    """The columns that were left out because the first rows have no value in them."""

    def __call__(self, part: Any) -> Part | None:
        """Read the part. A DataFrame or an array without rows gives None."""
        if hasattr(part, "shape") and not len(part):
            return None
        table = open_part(part, self.options)
        self._require_same_columns(table)
        cells = LevelColumns(table, self.roles.categorical, self.options.na_values, bounded=False)
        reader = Reader(table, replace(self.roles, cells=cells), self.options, is_part=True)
        dataset = reader.read()
        return Part(dataset, reader.observed, reader.incomplete)

    def _require_same_columns(self, table: Table) -> None:
        """Refuse a part whose columns are not what the first rows showed."""
        if table.names != self.names:
            raise InputError("a partition has other columns, or lists of another length; mend it")
        for position in self.empty_columns:
            if table.left_out.get(position) not in (EMPTY, "text"):
                raise InputError(
                    f"{table.column_label(position)} is empty in the first rows only; name it "
                    f"among --columns, or leave it out with {table.exclude_option(position)}"
                )


class Survey(NamedTuple):
    """A summary of one or more parts, which is small enough to send to the client."""

    sizes: Indices
    """(parts,): the number of rows that are used."""
    file_sizes: Indices
    """(parts,): the number of rows in the file, with the blank and the dropped ones."""
    totals: Floats
    """(parts,): the sum of the rows' weights."""
    weights: WeightSums
    incomplete: int
    """The number of rows that were dropped for a missing cell."""
    has_gaps: bool
    observed: np.ndarray
    """(p,): whether each column has any value."""
    least: Floats
    """(2, p): each column's least value, and its least positive one."""
    levels: tuple[tuple[str, ...], ...]
    """The levels of each categorical column."""

    @classmethod
    def of(cls, part: Part | None, width: int, n_categorical: int) -> "Survey":
        """Summarise one part, which has `width` columns. None stands for a part without rows."""
        if part is None:
            no_rows = Dataset("", np.empty((0, width)))
            part = Part(no_rows, observed=np.zeros(width, bool), incomplete=0)
        dataset = part.dataset
        n = len(dataset.data)
        weights = WeightSums.of(np.ones(n) if dataset.weights is None else dataset.weights)
        return cls(
            sizes=np.array([n]),
            file_sizes=np.array([n + len(dataset.dropped)]),
            totals=np.array([weights.total]),
            weights=weights,
            incomplete=part.incomplete,
            has_gaps=dataset.has_gaps,
            observed=part.observed,
            least=least_values(dataset.data),
            levels=dataset.layout.levels if dataset.layout else ((),) * n_categorical,
        )


def merge_surveys(*surveys: Survey) -> Survey:
    """Merge the surveys of consecutive parts into one."""
    weight_sums = np.sum([survey.weights for survey in surveys], axis=0)
    levels_by_column = zip(*(survey.levels for survey in surveys), strict=True)
    return Survey(
        sizes=np.concatenate([survey.sizes for survey in surveys]),
        file_sizes=np.concatenate([survey.file_sizes for survey in surveys]),
        totals=np.concatenate([survey.totals for survey in surveys]),
        weights=WeightSums(*weight_sums),
        incomplete=sum(survey.incomplete for survey in surveys),
        has_gaps=any(survey.has_gaps for survey in surveys),
        observed=np.logical_or.reduce([survey.observed for survey in surveys]),
        least=np.min([survey.least for survey in surveys], axis=0),
        levels=tuple(merged(levels) for levels in levels_by_column),
    )
