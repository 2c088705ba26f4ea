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
    table: Table
    roles: Roles
    layout: Layout
    warnings: list[str]
    glance: Data
    """All rows, or a sample of them."""

    def least(self) -> Floats:
        """See `least_values`."""

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        """With weights that add up to the number of rows that they are worth."""

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        """These rows as they were read, and their places among the file's."""


@contextmanager
def opened(data: Any, given: Options) -> Iterator[Source]:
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
    def __init__(self, data: Any, options: ReadOptions) -> None:
        self.table = open_table(data, options)
        self._dataset, self.roles = read_table(self.table, options)
        dataset = self._dataset
        weights = self._dataset.weights
        assert dataset.layout is not None
        self.layout = dataset.layout
        self.warnings = dataset.warnings
        self.glance = dataset.data
        self._weights = None if weights is None else weights * weight_scale(WeightSums.of(weights))

    def least(self) -> Floats:
        return least_values(self.glance)

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        values = changed_rows(change, self.glance) if change else self.glance
        return WeightedData(values, None, self._weights, self._dataset.has_gaps)

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        return self.glance[places], self._dataset.file_rows(places)
