"""Facts about a data matrix that every model on it can share."""

from functools import cached_property
from math import ceil

import numpy as np

from emtool.kernels.blocks import Block, Features, add_scatter
from emtool.support.arrays import (
    CHUNK_CELLS,
    NO_INDICES,
    Data,
    Floats,
    Indices,
    aligned_zeros,
    row_chunks,
)

_SAMPLE_ROWS = 5000
_SORTED_TOGETHER = 1 << 16


class WeightedData:
    """The data, a centre, and moments about that centre.

    Working about a centre keeps data far from zero accurate. The centre and the spread come from
    medians of a sample, so that an outlier moves neither.
    """

    def __init__(
        self,
        data: Data,
        centre: Floats | None = None,
        weights: Floats | None = None,
        has_gaps: bool = False,
    ) -> None:
        """`weights` are positive. `has_gaps` says that a cell may be NaN."""
        self.data, self.has_gaps = data, has_gaps
        self.weights = None if weights is None or (weights == 1).all() else np.array(weights, float)
        self.total = float(len(data) if self.weights is None else self.weights.sum())
        if centre is not None:
            self.centre = centre

    def weights_of(self, rows: slice | Indices = slice(None)) -> Floats:
        """Ones, if the rows are not weighted."""
        if self.weights is None:
            return np.broadcast_to(1.0, len(self.data))[rows].copy()
        return self.weights[rows]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
        """Rising row indices, and how many times each counts among about `count` rows.

        Whole weights give the draw that repeated rows would.
        """
        n, weights = len(self.data), self.weights
        if max(n, self.total) <= count:
            return np.arange(n), self.weights_of()
        if weights is None:
            return np.sort(rng.choice(n, count, replace=False)), np.ones(count)
        places = min(max(ceil(self.total), n), 1 << 50)
        drawn = (rng.choice(places, count, replace=False) + 0.5) * (self.total / places)
        rows = np.searchsorted(np.cumsum(weights), drawn).clip(max=n - 1)
        rows, times = np.unique(rows, return_counts=True)
        return rows, np.asarray(times * min(1.0, self.total / count), float)

    @cached_property
    def columns(self) -> list[Floats]:
        """Each column's observed values in a sample of the rows, sorted."""
        count = min(_SAMPLE_ROWS, max(100, CHUNK_CELLS // self.data.shape[1]))
        rows, times = self.draw(count, np.random.default_rng(0))
        sample = self.data[np.repeat(rows, np.ceil(times).astype(int))]
        columns = list(np.sort(np.array(sample.T, float, order="C")))
        for j, values in enumerate(columns if self.has_gaps else ()):
            if np.isnan(values[0]):  # so sparse that the sample missed it
                values = self.data[:, j].astype(float)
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

    def order(self, by_gaps: bool) -> Indices:
        """The rows of a full pass, if it pays to visit those with the same gaps together."""
        return self._by_gaps if by_gaps and self.has_gaps else NO_INDICES

    @cached_property
    def _by_gaps(self) -> Indices:
        n, p = self.data.shape
        keys, order = np.random.default_rng(0).integers(1 << 40, size=p), np.empty(n, np.int64)
        for rows in row_chunks(n, max(p, CHUNK_CELLS // _SORTED_TOGETHER)):
            order[rows] = rows.start + np.argsort(np.isnan(self.data[rows]) @ keys, kind="stable")
        return order

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The means of z and of z zᵀ, where z = y − centre, for complete, unweighted rows."""
        n, p = self.data.shape
        features = Features.of(self.data, self.centre, NO_INDICES, NO_INDICES, 1)
        block, side = Block.of(features), features.centre.shape[1]
        total = np.zeros((side, side))
        for rows in row_chunks(n, p):  # partial sums keep the rounding error small
            part = aligned_zeros(side, side)
            add_scatter(features, block, rows.start, rows.stop, part)
            total += part
        return total[p, :p] / n, total[:p, :p] / n
