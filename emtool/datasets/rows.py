"""What fitting may ask of its rows, and the rows that lie in this process."""

import logging
from collections.abc import Callable
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.support.arrays import CHUNK_CELLS, Data, Floats, Indices, row_chunks

log = logging.getLogger("emtool")

# Medians come from a sample of about one chunk of cells, with a number of rows in this range.
_MIN_SAMPLE_ROWS = 100
_MAX_SAMPLE_ROWS = 5000
_NEARBY_CELLS = 2_000_000
"""Of rows that lie on workers, a sample of about this many cells comes to this process."""
_ROWS_SORTED_TOGETHER = 1 << 16
"""Rows are ordered by their gaps within blocks of at most this many."""
# Data are small up to this many cells and columns.
_MAX_SMALL_CELLS = 50_000
_MAX_SMALL_COLUMNS = 63
_MAX_SLOTS = 1 << 50
"""A weighted draw cuts the total weight into at most this many slots."""

RowWork = Callable[["WeightedData"], Floats]
"""A computation on some of the rows, which runs wherever they lie."""


class Sample(NamedTuple):
    """Some rows, and where they came from."""

    data: "WeightedData"
    rows: Indices  # their indices among all rows


class Rows(Protocol):
    """The rows of a data set, which may lie in any number of parts, here or on workers.

    Work is sent to the parts, so it must be possible to pickle it.
    """

    n: int
    width: int
    total: float  # the sum of the rows' weights
    has_gaps: bool

    def sum(self, work: RowWork) -> Floats:
        """Add up work(part) over the parts, in their order."""

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Draw about `count` rows. They keep their order, and weigh as often as they were drawn."""

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        """Return the `count` rows with the lowest scores, the lowest first, and those scores."""


class WeightedData:
    """A matrix in this process, perhaps mapped from a file, with weights. It implements `Rows`.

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
        """`values` is (n, width), and `has_gaps` says that a cell may be NaN.

        `weights`, (n,), are positive. A `centre`, (width,), takes the place of the medians.
        """
        self.values = values
        self.has_gaps = has_gaps
        self.n, self.width = values.shape
        if weights is None or (weights == 1).all():
            self.weights = None
            self.total = float(self.n)
        else:
            self.weights = np.array(weights, float)
            self.total = float(self.weights.sum())
        self.remembered: dict[object, Any] = {}
        """Facts that one model has computed, and the next on these rows may use."""
        if centre is not None:
            self.centre = centre

    @property
    def is_small(self) -> bool:
        """Whether one compiled call on one thread is fastest, with few kernels to compile."""
        return self.values.size <= _MAX_SMALL_CELLS and self.width <= _MAX_SMALL_COLUMNS

    def weights_of(self, rows: slice | Indices = slice(None)) -> Floats:
        """Return the weights of the given rows, which are ones if the data are not weighted."""
        if self.weights is None:
            return np.broadcast_to(1.0, self.n)[rows].copy()
        return self.weights[rows]

    def subset(self, rows: slice | Indices, weights: Floats | None = None) -> "WeightedData":
        """Return the given rows, with their own weights unless others are given."""
        if weights is None and self.weights is not None:
            weights = self.weights[rows]
        # The subset shares the centre if that is already known. It is not computed for this.
        known_centre = vars(self).get("centre")
        return WeightedData(self.values[rows], known_centre, weights, self.has_gaps)

    def sum(self, work: RowWork) -> Floats:
        return work(self)

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Draw about `count` rows. Whole weights give the draw that repeated rows would."""
        if max(self.n, self.total) <= count:
            return Sample(self, np.arange(self.n))
        if self.weights is None:
            rows = np.sort(rng.choice(self.n, count, replace=False))
            return Sample(self.subset(rows), rows)
        positions, weight = drawn_by_weight(self, count, rng)
        return self.at_weights(positions, weight)

    def at_weights(self, positions: Floats, weight: float) -> Sample:
        """Pick the rows at the given positions along the running sum of the weights.

        A picked row gets `weight` for each position that falls on it.
        """
        running_sum = np.cumsum(self.weights_of())
        picks = np.searchsorted(running_sum, positions).clip(max=self.n - 1)
        rows, times_picked = np.unique(picks, return_counts=True)
        weights = np.asarray(times_picked * weight, float)
        return Sample(self.subset(rows, weights), rows)

    def worst(self, score: RowWork, count: int) -> tuple[Sample, Floats]:
        """Return the `count` rows with the lowest scores, the lowest first, and those scores."""
        worst_rows = np.empty(0, np.int64)
        worst_scores = np.empty(0)
        for rows in row_chunks(self.n, width=2):
            scores = score(self.subset(rows))
            # Only scores up to a threshold can be among the worst, so only those are sorted.
            if len(worst_rows) == count:
                threshold = worst_scores[-1]
            else:
                rank = min(count, len(scores)) - 1
                threshold = np.partition(scores, rank)[rank]
            candidates = np.flatnonzero(scores <= threshold)
            worst_rows = np.append(worst_rows, rows.start + candidates)
            worst_scores = np.append(worst_scores, scores[candidates])

            kept = np.argsort(worst_scores, kind="stable")[:count]
            worst_rows = worst_rows[kept]
            worst_scores = worst_scores[kept]
        return Sample(self.subset(worst_rows), worst_rows), worst_scores

    @cached_property
    def columns(self) -> list[Floats]:
        """Each column's observed values in a sample of the rows, sorted, or one 0 if it has none.

        A weighted row's values are repeated by its weight, rounded up.
        """
        count = min(_MAX_SAMPLE_ROWS, max(_MIN_SAMPLE_ROWS, CHUNK_CELLS // self.width))
        sample = self.sample(count, np.random.default_rng(0)).data
        repeats = np.ceil(sample.weights_of()).astype(int)
        by_column = np.repeat(sample.values, repeats, axis=0).T.copy()
        by_column.sort()  # in the data's own precision, as float32 sorts twice as fast
        columns = list(np.asarray(by_column, float))
        if not self.has_gaps:
            return columns

        for j, values in enumerate(columns):
            # NaN sorts last, so a first NaN shows a column so sparse that the sample missed it.
            if np.isnan(values[0]):
                values = self.values[:, j].astype(float)
            observed = values[~np.isnan(values)][:count]
            columns[j] = np.sort(observed) if len(observed) else np.zeros(1)
        return columns

    @cached_property
    def centre(self) -> Floats:
        """Each column's median in a sample of the rows, (width,)."""
        return np.array([_median_of_sorted(values) for values in self.columns])

    @cached_property
    def spread(self) -> Floats:
        """Each column's median distance from the centre, among the values that differ from it.

        A column with no such value borrows the smallest spread of the others, or has 0.
        """
        spread = np.zeros(self.width)
        for j, (values, centre) in enumerate(zip(self.columns, self.centre, strict=True)):
            distances = np.abs(values - centre)
            if distances.any():
                spread[j] = np.median(distances[distances > 0])
        smallest = min(spread[spread > 0], default=0.0)
        return np.where(spread > 0, spread, smallest)

    @cached_property
    def order_by_gaps(self) -> Indices:
        """An order of the rows, (n,), in which nearby rows with the same gaps come together."""
        # Each column has a random key, so the sum over a row's gaps is a hash of their pattern.
        column_keys = np.random.default_rng(0).integers(1 << 40, size=self.width)
        # Narrow data count as wider, so that a chunk has no more rows than are sorted together.
        chunk_width = max(self.width, CHUNK_CELLS // _ROWS_SORTED_TOGETHER)
        order = np.empty(self.n, np.int64)
        for rows in row_chunks(self.n, chunk_width):
            patterns = np.isnan(self.values[rows]) @ column_keys
            order[rows] = rows.start + np.argsort(patterns, kind="stable")
        return order


def _median_of_sorted(values: Floats) -> float:
    n = len(values)
    return (values[n // 2] + values[(n - 1) // 2]) / 2


def drawn_by_weight(rows: Rows, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Draw `count` positions along the running sum of the weights, without replacement.

    The total weight is cut into equal slots, so that a whole weight w fills w of them. Return the
    middles of the drawn slots, (count,), and one draw's weight: the arguments of `at_weights`.
    """
    n_slots = min(max(ceil(rows.total), rows.n), _MAX_SLOTS)
    slot_weight = rows.total / n_slots
    drawn_slots = rng.choice(n_slots, count, replace=False)
    positions = np.sort(drawn_slots + 0.5) * slot_weight
    return positions, min(1.0, rows.total / count)


class WeightSums(NamedTuple):
    """Sums over the rows' weights. Those of several parts add up to those of the whole."""

    total: float
    squares: float
    fractional: float  # how many weights are not whole

    @classmethod
    def of(cls, weights: Floats) -> "WeightSums":
        squares = np.square(weights, dtype=np.longdouble).sum()  # importance weights may be tiny
        n_fractional = int(np.count_nonzero(weights % 1))
        return cls(float(weights.sum()), squares, n_fractional)

    @property
    def effective_rows(self) -> float:
        """The effective number of rows: Kish's, unless all weights are whole and so are repeats."""
        if self.fractional:
            return float(self.total * (self.total / self.squares))
        return float(self.total)

    def are_ones(self, n: int) -> bool:
        """Say whether all n weights are 1."""
        return bool(self.total == self.squares == n)


def weight_scale(weights: WeightSums) -> float:
    """Return the factor that makes the weights add up to the effective number of rows."""
    if weights.fractional:
        log.info(
            "The weights are not whole, and count as %s effective rows",
            f"{weights.effective_rows:,.0f}",
        )
    return weights.effective_rows / weights.total


def nearby_rows(width: int) -> int:
    """Return how many of the rows that lie on workers come to this process as a sample."""
    return max(_NEARBY_CELLS // width, _MAX_SAMPLE_ROWS)


def nearby(rows: Rows) -> WeightedData:
    """Return the rows if they are in this process, or else a sample with their total weight."""
    if isinstance(rows, WeightedData):
        return rows
    sample = rows.sample(nearby_rows(rows.width), np.random.default_rng(0)).data
    scaled_weights = sample.weights_of() * (rows.total / sample.total)
    return sample.subset(slice(None), scaled_weights)
