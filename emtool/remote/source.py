"""The data of a fit, left on Dask's workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from emtool.datasets.arrow import ArrowTable
from emtool.datasets.columns import EMPTY
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.levels import are_too_many
from emtool.datasets.read import layout_of, report_doubts, report_rows, require_observed
from emtool.datasets.roles import Roles, choose
from emtool.datasets.rows import Rows, weight_scale
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.remote.graph import Cluster, task_maker
from emtool.remote.partitions import partitions_of
from emtool.remote.rows import DaskRows, Preparation
from emtool.remote.survey import PartReader, Survey, merge_surveys
from emtool.support.arrays import Data, Floats, Indices


class RemoteSource:
    """A `Source` whose rows are read by Dask's workers, and stay there.

    The client chooses the columns from the first rows. The workers then read all parts, and send
    back a survey and one sample.
    """

    def __init__(self, source: Any, options: ReadOptions, cluster: Cluster, seed: int) -> None:
        partitions = partitions_of(source, options, cluster)
        table = partitions.head
        roles = replace(choose(table, options), cells=None)
        width = len(roles.all)

        read = task_maker(_part_reader(table, roles, options))
        parts = [read(part) for part in partitions.parts]
        # If the size is known already, keep the parts now, so that they are read only once.
        if partitions.n_rows is not None:
            parts = cluster.keep_if_room(parts, _n_bytes(partitions.n_rows, width))

        summarise = task_maker(
            partial(Survey.of, width=width, n_categorical=len(roles.categorical))
        )
        survey = cluster.reduce([summarise(part) for part in parts], merge_surveys)
        n = int(survey.sizes.sum())
        report_rows(table, n, survey.incomplete)
        require_observed(table, roles, survey.observed)
        _require_few_levels(table, roles, survey, n)
        if partitions.n_rows is None:
            parts = cluster.keep_if_room(parts, _n_bytes(n, width))

        self.table = table
        self.roles = roles
        self.layout = layout_of(table, roles, survey.levels)
        self._survey = survey
        preparation = Preparation(
            first_categorical=len(roles.continuous),
            levels=survey.levels,
            has_gaps=survey.has_gaps,
            weight_scale=weight_scale(survey.weights),
        )
        self._rows = DaskRows(cluster, parts, survey, preparation, seed)
        self.local_rows = self._rows.sample(n, np.random.default_rng(0)).data.values
        self.warnings = report_doubts(table, roles, self.local_rows, self.layout)

    def least(self) -> Floats:
        return self._survey.least

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        return self._rows.changed(change) if change else self._rows

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        return self._rows.cells(places)


def _part_reader(head: Table, roles: Roles, options: ReadOptions) -> PartReader:
    """Make a reader that holds every part to what the first rows, `head`, showed."""
    if isinstance(head, ArrowTable):
        # Otherwise each part would guess its own decimal mark.
        options = replace(options, decimal=head.decimal(roles.read_as_numbers))
    empty_columns = []
    if options.columns is None:
        empty_columns = [position for position, why in head.left_out.items() if why == EMPTY]
    return PartReader(head.names, roles, options, empty_columns)


def _n_bytes(n: int, width: int) -> int:
    """The memory that n rows take as float64, each with a weight."""
    return 8 * n * (width + 1)


def _require_few_levels(table: Table, roles: Roles, survey: Survey, n: int) -> None:
    for position, levels in zip(roles.categorical, survey.levels, strict=True):
        if are_too_many(len(levels), n):
            raise InputError(
                f"{table.path}: {table.column_label(position)} has {len(levels):,} different "
                f"values, too many for levels; leave it out with {table.exclude_option(position)}"
            )
