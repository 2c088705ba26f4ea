"""Rows that lie on Dask's workers. Only sums, one sample and the worst few come back."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from dask.delayed import Delayed

from emtool.datasets.levels import places_among, renumbered
from emtool.datasets.rows import RowWork, Sample, WeightedData, drawn_by_weight, nearby_rows
from emtool.errors import InputError
from emtool.remote.graph import Cluster, as_task, sent
from emtool.remote.survey import Part, Survey
from emtool.support.arrays import Data, Floats, Indices


@dataclass(frozen=True)
class Preparation:
    """Makes a part's rows like those of all the others."""

    first_level: int
    levels: tuple[tuple[str, ...], ...]
    has_gaps: bool
    weight_scale: float
    change: Callable[[Data], Data] | None = None

    def __call__(self, part: Part | None, rows: int) -> WeightedData:
        if part is None or len(part.dataset.data) != rows:
            raise InputError(
                "a part has changed since it was first read; fit data that holds still"
            )
        dataset = part.dataset
        values = part.dataset.data
        assert dataset.layout is not None
        if dataset.layout.levels != self.levels:
            places = list(map(places_among, dataset.layout.levels, self.levels))
            values = renumbered(values, self.first_level, places)
        weights = None if dataset.weights is None else dataset.weights * self.weight_scale
        values = self.change(values) if self.change else values
        return WeightedData(values, None, weights, self.has_gaps)


class DaskRows:
    """Implements `Rows`."""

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
        self._sizes = survey.sizes[:, 0]
        self._totals = survey.totals * prepare.weight_scale
        self._firsts = np.cumsum(survey.sizes, axis=0) - survey.sizes
        self.n = int(self._sizes.sum())
        self.width = len(survey.observed)
        self.total = float(self._totals.sum())
        self.has_gaps = survey.has_gaps
        self._is_weighted = not survey.weights.are_ones(self.n)

    def changed(self, change: Callable[[Data], Data]) -> "DaskRows":
        """Each pass applies the change anew, so that workers hold the rows once."""
        (data, places) = self._held
        other = copy(self)
        values = change(data.values)
        other._prepare = replace(self._prepare, change=change)
        other.width = values.shape[1]
        other._held = Sample(WeightedData(values, None, data.weights, self.has_gaps), places)
        return other

    def _reduced(
        self, work: Callable[..., Any], combine: Callable[..., Any], each: dict[int, Any]
    ) -> Any:
        """work(rows, part, first, own) on each part that has an entry in `each`."""
        task = sent(partial(_on_part, work, self._prepare))
        arguments = {k: (int(self._sizes[k]), self._firsts[k], own) for k, own in each.items()}
        tasks = [task(self._parts[k], as_task(x)) for k, x in arguments.items()]
        return self._cluster.reduced(tasks, combine)

    def _on_all(self, work: Callable[..., Any], combine: Callable[..., Any]) -> Any:
        return self._reduced(work, combine, dict.fromkeys(np.flatnonzero(self._sizes).tolist()))

    def sum(self, work: RowWork) -> Floats:
        return self._on_all(lambda data, *_: work(data), _added)

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        def of_part(data: WeightedData, part: Part, first: Indices, _: None) -> tuple[Any, ...]:
            (worst, places), scores = data.worst(score, count)
            return scores, worst.values, worst.weights_of(), first[0] + places

        scores, values, weights, places = self._on_all(of_part, partial(_lowest, count))
        return Sample(WeightedData(values, None, weights, self.has_gaps), places), scores

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """From one that is drawn once, and so no larger than that."""
        data, places = self._held
        drawn, among = data.sample(count, rng)
        return Sample(drawn, places[among])

    def cells(self, places: Indices) -> tuple[Data, Indices]:
        """These rows, and their places among the files'."""

        def of_part(
            data: WeightedData, part: Part, first: Indices, own: Indices
        ) -> tuple[Any, ...]:
            return data.values[own], first[1] + part.dataset.file_rows(own)

        order = np.argsort(places, kind="stable")
        values, rows = self._reduced(of_part, _stacked, _by_part(places[order], self._sizes))
        return values[np.argsort(order)], rows[np.argsort(order)]

    @cached_property
    def _held(self) -> Sample:
        """As `WeightedData.sample` draws, from all parts alike."""
        count = nearby_rows(self.width)
        rng = np.random.default_rng(self._seed)
        if max(self.n, self.total) <= count or not self._is_weighted:
            places = np.sort(rng.choice(self.n, min(count, self.n), replace=False))
            found = self._reduced(_at_places, _stacked, _by_part(places, self._sizes))
        else:
            drawn, weight = drawn_by_weight(self, count, rng)
            found = self._reduced(
                partial(_at_weights, weight), _stacked, _by_part(drawn, self._totals)
            )
        values, weights, places = found
        return Sample(WeightedData(values, None, weights, self.has_gaps), places)


def _on_part(work: Callable[..., Any], prepare: Preparation, part: Part, arguments: Any) -> Any:
    rows, first, own = arguments
    return work(prepare(part, rows), part, first, own)


def _by_part(positions: np.ndarray, lengths: np.ndarray) -> dict[int, np.ndarray]:
    """Sorted positions along all parts, as positions within each part that has any."""
    filled = np.flatnonzero(lengths)
    starts = np.cumsum(lengths[filled]) - lengths[filled]
    pieces = np.split(positions, np.searchsorted(positions, starts[1:]))
    return {int(k): x - start for k, x, start in zip(filled, pieces, starts, strict=True) if len(x)}


def _at_places(data: WeightedData, part: Part, first: Indices, own: Indices) -> tuple[Any, ...]:
    return data.values[own], data.weights_of(own), first[0] + own


def _at_weights(
    weight: float, data: WeightedData, part: Part, first: Indices, own: Floats
) -> tuple[Any, ...]:
    drawn, rows = data.at_weights(own, weight)
    return drawn.values, drawn.weights_of(), first[0] + rows


def _added(*sums: Floats) -> Floats:
    return reduce(np.add, sums)


def _stacked(*answers: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(np.concatenate, zip(*answers, strict=True)))


def _lowest(count: int, *answers: tuple[Any, ...]) -> tuple[Any, ...]:
    """By their first entries."""
    stacked = _stacked(*answers)
    kept = np.argsort(stacked[0], kind="stable")[:count]
    return tuple(each[kept] for each in stacked)
