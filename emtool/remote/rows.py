"""Rows that lie on Dask's workers. Only sums, one sample and the worst few come back."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from emtool.datasets.dataset import Dataset
from emtool.datasets.levels import places_among, renumbered
from emtool.datasets.rows import RowWork, Sample, WeightedData, drawn_by_weight, nearby_rows
from emtool.errors import InputError
from emtool.remote.graph import Cluster, as_task, task_maker
from emtool.remote.survey import Part, Survey
from emtool.support.arrays import Data, Floats, Indices

_Arrays = tuple[np.ndarray, ...]
"""A worker's answer about some rows: several arrays, each with an entry for each of those rows."""


@dataclass(frozen=True)
class Preparation:
    """Brings a part's levels and weights into line with those of the whole table."""

    first_categorical: int
    """The place in the matrix of the first categorical column."""
    levels: tuple[tuple[str, ...], ...]
    """Each categorical column's levels, from all parts."""
    has_gaps: bool
    weight_scale: float
    change: Callable[[Data], Data] | None = None
    """Any logarithms and transform, which are applied last."""

    def __call__(self, part: Part | None, n_rows: int) -> WeightedData:
        """Prepare a part, which must still have the `n_rows` that the survey counted."""
        if part is None or len(part.dataset.data) != n_rows:
            raise InputError(
                "a part has changed since it was first read; fit data that holds still"
            )
        dataset = part.dataset
        assert dataset.layout is not None
        values = dataset.data
        if dataset.layout.levels != self.levels:
            renumberings = list(map(places_among, dataset.layout.levels, self.levels))
            values = renumbered(values, self.first_categorical, renumberings)
        if self.change:
            values = self.change(values)
        weights = None if dataset.weights is None else dataset.weights * self.weight_scale
        return WeightedData(values, weights=weights, has_gaps=self.has_gaps)


class _Extent(NamedTuple):
    """The place of one part in the whole table."""

    n_rows: int
    first_row: int
    """The number of used rows in the parts before this one."""
    first_file_row: int
    """The number of all rows in those parts, with the blank and the dropped ones."""


class _ReadyPart(NamedTuple):
    """One part on a worker, with all that a task needs."""

    data: WeightedData
    """The prepared rows."""
    dataset: Dataset
    """The rows as they were read."""
    extent: _Extent


class DaskRows:
    """`Rows` in parts on a cluster. Each method sends work to the parts, and merges the answers."""

    def __init__(
        self,
        cluster: Cluster,
        parts: list[Delayed],
        survey: Survey,
        prepare: Preparation,
        seed: int,
    ) -> None:
        self._cluster = cluster
        self._parts = parts
        self._prepare = prepare
        self._seed = seed

        # Each of these has an entry for each part.
        self._sizes = survey.sizes
        self._totals = survey.totals * prepare.weight_scale
        self._first_rows = _starts(survey.sizes)
        self._first_file_rows = _starts(survey.file_sizes)

        self.n = int(self._sizes.sum())
        self.width = len(survey.observed)
        self.total = float(self._totals.sum())
        self.has_gaps = survey.has_gaps
        self._is_weighted = not survey.weights.are_ones(self.n)

    def changed(self, change: Callable[[Data], Data]) -> "DaskRows":
        """Return the same rows after `change`, which maps (m, p) to (m, any width).

        Each pass applies the change anew, so that the workers hold only one copy of the rows.
        """
        sample = self._local_sample
        values = change(sample.data.values)
        changed = copy(self)
        changed._prepare = replace(self._prepare, change=change)
        changed.width = values.shape[1]
        changed._local_sample = self._as_sample(values, sample.data.weights, sample.rows)
        return changed

    def sum(self, work: RowWork) -> Floats:
        """Add up `work(rows)` over the parts, in their order."""
        return self._ask_all(lambda part: work(part.data), _add)

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        """Fetch the `count` rows with the lowest scores, the lowest first, and those scores."""

        def worst_in_part(part: _ReadyPart) -> _Arrays:
            worst, scores = part.data.worst(score, count)
            places = part.extent.first_row + worst.rows
            return scores, worst.data.values, worst.data.weights_of(), places

        scores, values, weights, places = self._ask_all(worst_in_part, partial(_keep_lowest, count))
        return self._as_sample(values, weights, places), scores

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Draw from the sample that the client holds, and so never more rows than that has."""
        held = self._local_sample
        drawn = held.data.sample(count, rng)
        return Sample(drawn.data, held.rows[drawn.rows])

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        """Fetch the rows at these places, (m, p), and their places among the files' rows, (m,)."""
        order = np.argsort(places, kind="stable")
        requests = _split_by_part(places[order], self._sizes)
        values, file_rows = self._ask_some(_cells_at_places, _concatenate, requests)
        as_asked = np.argsort(order)
        return values[as_asked], file_rows[as_asked]

    @cached_property
    def _local_sample(self) -> Sample:
        """The one sample that comes to the client, drawn as `WeightedData.sample` would draw it."""
        count = nearby_rows(self.width)
        rng = np.random.default_rng(self._seed)
        takes_all_rows = max(self.n, self.total) <= count
        fetch: Callable[..., _Arrays]
        if takes_all_rows or not self._is_weighted:
            chosen = np.sort(rng.choice(self.n, min(count, self.n), replace=False))
            fetch = _rows_at_places
            requests = _split_by_part(chosen, self._sizes)
        else:
            positions, weight = drawn_by_weight(self, count, rng)
            fetch = partial(_rows_at_weights, weight)
            requests = _split_by_part(positions, self._totals)
        values, weights, places = self._ask_some(fetch, _concatenate, requests)
        return self._as_sample(values, weights, places)

    def _as_sample(self, values: Data, weights: Floats | None, places: Indices) -> Sample:
        return Sample(WeightedData(values, weights=weights, has_gaps=self.has_gaps), places)

    def _ask_all(self, work: Callable[[_ReadyPart], Any], combine: Callable[..., Any]) -> Any:
        """Run `work(part)` on every part that has rows, and combine the answers."""
        no_requests = dict.fromkeys(np.flatnonzero(self._sizes).tolist())
        return self._ask_some(lambda part, request: work(part), combine, no_requests)

    def _ask_some(
        self, work: Callable[..., Any], combine: Callable[..., Any], requests: dict[int, Any]
    ) -> Any:
        """Run `work(part k, requests[k])` for each k in `requests`, and combine the answers."""
        make_task = task_maker(partial(_work_on_part, work, self._prepare))
        tasks = []
        for k, request in requests.items():
            extent = _Extent(
                n_rows=int(self._sizes[k]),
                first_row=int(self._first_rows[k]),
                first_file_row=int(self._first_file_rows[k]),
            )
            tasks.append(make_task(self._parts[k], as_task((extent, request))))
        return self._cluster.reduce(tasks, combine)


def _starts(lengths: np.ndarray) -> np.ndarray:
    """Find where each stretch begins, if stretches of these lengths are laid end to end."""
    return np.cumsum(lengths) - lengths


def _split_by_part(positions: np.ndarray, lengths: np.ndarray) -> dict[int, np.ndarray]:
    """Turn sorted positions in the whole table into positions within each part that has any.

    `lengths`, (parts,), are in the unit of the positions: numbers of rows, or sums of weights.
    """
    nonempty_parts = np.flatnonzero(lengths)
    starts = _starts(lengths[nonempty_parts])
    groups = np.split(positions, np.searchsorted(positions, starts[1:]))
    by_part = {}
    for k, group, start in zip(nonempty_parts, groups, starts, strict=True):
        if len(group):
            by_part[int(k)] = group - start
    return by_part


# The functions below run on the workers.


def _work_on_part(
    work: Callable[..., Any], prepare: Preparation, part: Part, arguments: tuple[_Extent, Any]
) -> Any:
    extent, request = arguments
    data = prepare(part, extent.n_rows)
    return work(_ReadyPart(data, part.dataset, extent), request)


def _cells_at_places(part: _ReadyPart, places: Indices) -> _Arrays:
    """Give the values of some of a part's rows, and their places among the files' rows."""
    file_rows = part.extent.first_file_row + part.dataset.file_rows(places)
    return part.data.values[places], file_rows


def _rows_at_places(part: _ReadyPart, places: Indices) -> _Arrays:
    """Give the values and weights of some of a part's rows, and their places among all rows."""
    return part.data.values[places], part.data.weights_of(places), part.extent.first_row + places


def _rows_at_weights(weight: float, part: _ReadyPart, positions: Floats) -> _Arrays:
    """Answer as `_rows_at_places` does, for positions along the running sum of a part's weights."""
    drawn = part.data.at_weights(positions, weight)
    return drawn.data.values, drawn.data.weights_of(), part.extent.first_row + drawn.rows


def _add(*sums: Floats) -> Floats:
    return reduce(np.add, sums)


def _concatenate(*answers: _Arrays) -> _Arrays:
    """Join the first arrays of all answers, then their second arrays, and so on."""
    return tuple(np.concatenate(arrays) for arrays in zip(*answers, strict=True))


def _keep_lowest(count: int, *answers: _Arrays) -> _Arrays:
    """Join answers that each begin with an array of scores, and keep the `count` lowest rows."""
    joined = _concatenate(*answers)
    scores = joined[0]
    lowest = np.argsort(scores, kind="stable")[:count]
    return tuple(array[lowest] for array in joined)
