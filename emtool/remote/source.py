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
from emtool.datasets.read import doubts_about, layout_of, report_rows, require_observed
from emtool.datasets.roles import choose
from emtool.datasets.rows import Rows, weight_scale
from emtool.errors import InputError
from emtool.remote.graph import Cluster, sent
from emtool.remote.partitions import partitions_of
from emtool.remote.rows import DaskRows, Preparation
from emtool.remote.survey import PartReader, Survey, together
from emtool.support.arrays import Data, Floats, Indices


class RemoteSource:
    """Implements `Source`."""

    def __init__(self, source: Any, options: ReadOptions, cluster: Cluster, seed: int) -> None:
        table, unread, rows = partitions_of(source, options, cluster)
        self.table = table
        self.roles = replace(choose(table, options), cells=None)
        roles = self.roles
        width = len(self.roles.all)
        if isinstance(table, ArrowTable):  # lest each part judge for itself
            options = replace(options, decimal=table.decimal(roles.read_as_numbers))
        empty = [k for k, why in table.left_out.items() if why == EMPTY and options.columns is None]
        read = sent(PartReader(table.names, roles, options, empty))
        parts = [read(part) for part in unread]
        parts = parts if rows is None else cluster.kept(parts, 8 * rows * (width + 1))
        surveyed = sent(partial(Survey.of, width=width, categorical=len(roles.categorical)))
        self._survey = survey = cluster.reduced(list(map(surveyed, parts)), together)
        n = int(survey.sizes[:, 0].sum())
        report_rows(table, n, survey.incomplete)
        require_observed(table, roles, survey.observed)
        for position, levels in zip(roles.categorical, survey.levels, strict=True):
            if are_too_many(len(levels), n):
                raise InputError(
                    f"{table.path}: {table.column_label(position)} has {len(levels):,} different "
                    f"values, too many for levels; leave it out with {table.exclusion(position)}"
                )
        parts = cluster.kept(parts, 8 * n * (width + 1)) if rows is None else parts
        self.layout = layout_of(table, roles, survey.levels)
        scale = weight_scale(survey.weights)
        prepare = Preparation(len(roles.continuous), survey.levels, survey.has_gaps, scale)
        self._rows = DaskRows(cluster, parts, survey, prepare, seed)
        self.glance = self._rows.sample(n, np.random.default_rng(0)).data.values
        self.warnings = doubts_about(table, roles, self.glance, self.layout)

    def least(self) -> Floats:
        return self._survey.least

    def rows(self, change: Callable[[Data], Data] | None) -> Rows:
        return self._rows.changed(change) if change else self._rows

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        return self._rows.cells(places)
