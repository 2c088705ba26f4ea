"""Where the data of a fit lies: in this process, or on Dask's workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from emtool.datasets.dataset import Layout, ReadOptions
from emtool.datasets.formats import is_dask, open_table
from emtool.datasets.logs import least_values
from emtool.datasets.read import read_table
from emtool.datasets.roles import Roles
from emtool.datasets.rows import Rows, WeightedData, WeightSums, weight_scale
from emtool.datasets.table import Table
from emtool.datasets.transform import changed_rows
from emtool.errors import InputError
from emtool.options.tables import Options
from emtool.support.arrays import Data, Floats, Indices
from emtool.support.requirements import needing_dask


class Source(Protocol):
    """A user's table once it has been read: what its columns are, and access to its rows."""

    table: Table
    roles: Roles
    layout: Layout
    warnings: list[str]
    """The warnings that reading the table gave."""
    local_rows: Data
    """Rows that are in this process, as they were read: all rows, or a sample of them."""

    def least(self) -> Floats:
        """Find each column's least value and its least positive value, (2, p)."""

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        """Give the rows to fit, after `change` has been applied to their cells.

        Their weights are scaled to add up to the number of rows that they are worth.
        """

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        """Fetch m of the rows as they were read, (m, p), and their places in the file, (m,)."""


@contextmanager
def open_source(data: Any, given: Options) -> Iterator[Source]:
    """Read the data here, or on Dask's workers if it is Dask's or a scheduler is given.

    The connection to a cluster lasts until the block ends.
    """
    reading = ReadOptions.among(given)
    if "scheduler" not in given and not is_dask(data):
        yield LocalSource(data, reading)
        return

    if not (is_dask(data) or isinstance(data, Path)):
        raise InputError(
            "a scheduler needs the path of Parquet parts, or a Dask DataFrame or array"
        )
    if given.get("algo", "auto") not in ("auto", "em"):
        raise InputError(
            f"--algo {given['algo']} draws rows at random, which a cluster cannot; use auto or em"
        )

    with needing_dask():
        from emtool.remote.graph import cluster_at
        from emtool.remote.source import RemoteSource
    with cluster_at(given.get("scheduler")) as cluster:
        yield RemoteSource(data, reading, cluster, given.get("seed", 0))


class LocalSource:
    """Implements `Source` for a table that is read in this process. All its rows are local."""

    def __init__(self, data: Any, options: ReadOptions) -> None:
        self.table = open_table(data, options)
        dataset, self.roles = read_table(self.table, options)
        assert dataset.layout is not None
        self._dataset = dataset
        self.layout = dataset.layout
        self.warnings = dataset.warnings
        self.local_rows = dataset.data

        weights = dataset.weights
        if weights is not None:
            weights = weights * weight_scale(WeightSums.of(weights))
        self._weights = weights

    def least(self) -> Floats:
        return least_values(self.local_rows)

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        values = changed_rows(change, self.local_rows) if change else self.local_rows
        return WeightedData(values, None, self._weights, self._dataset.has_gaps)

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        return self.local_rows[places], self._dataset.file_rows(places)
