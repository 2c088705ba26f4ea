"""The rows on which `fit` searches, standing in for all rows."""

from typing import NamedTuple

import numpy as np

from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats, Indices

_ROWS, _CELLS = 3000, 2_000_000
_MOST_COLUMNS, _AXES = 63, 24


def sample_size(g: int, p: int) -> int:
    """Enough rows to place g components, within a bound on memory."""
    return max(min(max(_ROWS, 20 * g * min(p, _AXES)), _CELLS // max(p, g)), 10 * g)


class Sample(NamedTuple):
    summary: WeightedData
    rows: Indices  # of the data
    share: float  # of the data's weight

    @classmethod
    def of(cls, data: WeightedData, count: int, rng: np.random.Generator) -> "Sample":
        """A row that counts twice is there twice, so weights and repeated rows give one sample."""
        rows, times = data.draw(count, rng)
        copies = np.ceil(times - 1e-9).clip(min=1).astype(int)
        rows, weights = np.repeat(rows, copies), np.repeat(times / copies, copies)
        return cls._at(data, rows, weights, times.sum() / data.total)

    @classmethod
    def _at(cls, data: WeightedData, rows: Indices, weights: Floats, share: float) -> "Sample":
        values = np.array(data.data[rows], np.float64)
        return cls(WeightedData(values, data.centre, weights, data.has_gaps), rows, share)

    def with_all_of(self, data: WeightedData, extra: Indices) -> "Sample":
        """These rows in place of those of them that were drawn, at their true small weight."""
        kept = np.flatnonzero(~np.isin(self.rows, extra))
        weights, theirs = self.summary.weights_of(kept), data.weights_of(extra)
        rows = np.concatenate([self.rows[kept], extra])
        return self._at(data, rows, np.concatenate([weights, self.share * theirs]), self.share)


def narrowed(sample: WeightedData) -> WeightedData | None:
    """The leading principal components of rows that are too wide to search among, or None."""
    if sample.data.shape[1] <= _MOST_COLUMNS:
        return None
    z = np.nan_to_num(sample.data - sample.centre)
    z -= z.mean(axis=0)
    deviations = z.std(axis=0)
    z /= np.maximum(deviations, np.median(deviations[deviations > 0]))  # not up: those are noise
    axes = np.linalg.qr(z.T @ np.random.default_rng(0).normal(size=(len(z), 2 * _AXES)))[0]
    for _ in range(3):  # a randomised SVD (Halko, Martinsson and Tropp 2011)
        axes = np.linalg.qr(z.T @ (z @ axes))[0]
    left, values, _ = np.linalg.svd(z @ axes, full_matrices=False)
    count = max(1, min(_AXES, len(z) // 5, int((values > 1e-8 * values[0]).sum())))
    return WeightedData(
        np.ascontiguousarray(left[:, :count] * values[:count]), weights=sample.weights
    )
