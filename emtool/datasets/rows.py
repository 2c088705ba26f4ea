"""What fitting may ask of its rows, and the rows that lie in this process."""

import logging
from collections.abc import Callable
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.support.arrays import CHUNK_CELLS, Data, Floats, Indices, row_chunks

log = logging.getLogger("emtool")

_GLANCED_ROWS = 5000
_NEARBY_CELLS = 2_000_000
_SORTED_TOGETHER = 1 << 16
_FEW_CELLS = 50_000
_FEW_COLUMNS = 63

RowWork = Callable[["WeightedData"], Floats]


class Sample(NamedTuple):
    data: "WeightedData"
    rows: Indices  # their places among all rows


class Rows(Protocol):
    """They may lie anywhere, in any parts. Work is sent to them, so it can be pickled."""

    n: int
    width: int
    total: float  # of their weights
    has_gaps: bool

    def sum(self, work: RowWork) -> Floats:
        """work(part), added over the parts in their order."""

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Rows in their order, each weighted by how many times it counts among about `count`."""

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        """The rows with the lowest scores, the lowest first, and those scores."""


class WeightedData:
    """Implements `Rows` for a matrix, which may be mapped from a file.

    Working about a centre keeps data far from zero accurate. The centre and the spread come from
    medians of a sample, so that an outlier moves neither.
    """

    def __init__(
        self,
        values: Data,
        centre: Floats | None = None,
        weights: Floats | None = None,
        has_gaps: bool = False,
    ) -> None:
        """`weights` are positive. `has_gaps` says that a cell may be NaN."""
        self.values = values
        self.has_gaps = has_gaps
        (self.n, self.width) = values.shape
        self.weights = None if weights is None or (weights == 1).all() else np.array(weights, float)
        self.total = float(self.n if self.weights is None else self.weights.sum())
        self.remembered: dict[object, Any] = {}
        """Facts that one model has computed, and the next on these rows may use."""
        if centre is not None:
            self.centre = centre

    @property
    def is_small(self) -> bool:
        """So small that one compiled call on one thread is fastest, with few kernels to compile."""
        return self.values.size <= _FEW_CELLS and self.width <= _FEW_COLUMNS

    def weights_of(self, rows: slice | Indices = slice(None)) -> Floats:
        """Ones, if the rows are not weighted."""
        if self.weights is None:
            return np.broadcast_to(1.0, self.n)[rows].copy()
        return self.weights[rows]

    def subset(self, rows: slice | Indices, weights: Floats | None = None) -> "WeightedData":
        """With their own weights, unless others are given."""
        if weights is None and self.weights is not None:
            weights = self.weights[rows]
        return WeightedData(self.values[rows], vars(self).get("centre"), weights, self.has_gaps)

    def sum(self, work: RowWork) -> Floats:
        return work(self)

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Whole weights give the draw that repeated rows would."""
        if max(self.n, self.total) <= count:
            return Sample(self, np.arange(self.n))
        if self.weights is None:
            rows = np.sort(rng.choice(self.n, count, replace=False))
            return Sample(self.subset(rows), rows)
        return self.at_weights(*drawn_by_weight(self, count, rng))

    def at_weights(self, positions: Floats, weight: float) -> Sample:
        """The rows at these positions along the running sum of weights, each with this weight."""
        rows = np.searchsorted(np.cumsum(self.weights_of()), positions).clip(max=self.n - 1)
        rows, times = np.unique(rows, return_counts=True)
        return Sample(self.subset(rows, np.asarray(times * weight, float)), rows)

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        worst = np.empty(0, np.int64)
        lowest = np.empty(0)
        for rows in row_chunks(self.n, 2):
            scores = score(self.subset(rows))
            full = len(worst) == count
            few = min(count, len(scores))
            bar = lowest[-1] if full else np.partition(scores, few - 1)[few - 1]
            low = np.flatnonzero(scores <= bar)
            worst = np.append(worst, rows.start + low)
            lowest = np.append(lowest, scores[low])
            kept = np.argsort(lowest, kind="stable")[:count]
            worst = worst[kept]
            lowest = lowest[kept]
        return Sample(self.subset(worst), worst), lowest

    @cached_property
    def columns(self) -> list[Floats]:
        """Each column's observed values in a sample of the rows, sorted."""
        count = min(_GLANCED_ROWS, max(100, CHUNK_CELLS // self.width))
        sample = self.sample(count, np.random.default_rng(0)).data
        values = np.repeat(sample.values, np.ceil(sample.weights_of()).astype(int), axis=0).T.copy()
        values.sort()  # in its own precision, as float32 sorts twice as fast
        columns = list(np.asarray(values, float))
        for j, values in enumerate(columns if self.has_gaps else ()):
            if np.isnan(values[0]):  # so sparse that the sample missed it
                values = self.values[:, j].astype(float)
            seen = values[~np.isnan(values)][:count]
            columns[j] = np.sort(seen) if len(seen) else np.zeros(1)
        return columns

    @cached_property
    def centre(self) -> Floats:
        return np.array([(x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2 for x in self.columns])

    @cached_property
    def spread(self) -> Floats:
        """Each column's median distance from the centre, among the values that differ from it.

        A column with no such value borrows the smallest spread of the others, or has 0.
        """
        distances = (np.abs(x - c) for x, c in zip(self.columns, self.centre, strict=True))
        spread = np.array([np.median(d[d > 0]) if d.any() else 0.0 for d in distances])
        return np.where(spread > 0, spread, min(spread[spread > 0], default=0.0))

    @cached_property
    def order_by_gaps(self) -> Indices:
        """An order in which nearby rows with the same gaps come together."""
        keys = np.random.default_rng(0).integers(1 << 40, size=self.width)
        order = np.empty(self.n, np.int64)
        for rows in row_chunks(self.n, max(self.width, CHUNK_CELLS // _SORTED_TOGETHER)):
            order[rows] = rows.start + np.argsort(np.isnan(self.values[rows]) @ keys, kind="stable")
        return order


def drawn_by_weight(rows: Rows, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """The arguments of `at_weights` that draw `count` rows without replacement."""
    slots = min(max(ceil(rows.total), rows.n), 1 << 50)
    positions = np.sort(rng.choice(slots, count, replace=False) + 0.5) * (rows.total / slots)
    return positions, min(1.0, rows.total / count)


class WeightSums(NamedTuple):
    """They add up over parts."""

    total: float
    squares: float
    fractional: float  # how many are not whole

    @classmethod
    def of(cls, weights: Floats) -> "WeightSums":
        squares = np.square(weights, dtype=np.longdouble).sum()  # importance weights may be tiny
        return cls(float(weights.sum()), squares, int(np.count_nonzero(weights % 1)))

    @property
    def worth(self) -> float:
        """Whole weights are repeated rows. Any others are worth Kish's effective number of rows."""
        return float(self.total * (self.total / self.squares) if self.fractional else self.total)

    def are_ones(self, n: int) -> bool:
        return bool(self.total == self.squares == n)


def weight_scale(weights: WeightSums) -> float:
    if weights.fractional:
        log.info(
            "The weights are not whole, and count as %s effective rows", f"{weights.worth:,.0f}"
        )
    return weights.worth / weights.total


def nearby_rows(width: int) -> int:
    """How many of the rows that lie elsewhere come to this process."""
    return max(_NEARBY_CELLS // width, _GLANCED_ROWS)


def nearby(rows: Rows) -> WeightedData:
    """The rows if they are in this process, or else a sample with their total weight."""
    if isinstance(rows, WeightedData):
        return rows
    sample = rows.sample(nearby_rows(rows.width), np.random.default_rng(0)).data
    return sample.subset(slice(None), sample.weights_of() * (rows.total / sample.total))
