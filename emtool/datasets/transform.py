"""Standardising and PCA: learnt in chunks, applied in chunks, and small enough to store."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from emtool.datasets.cache import collect
from emtool.datasets.dataset import Dataset
from emtool.datasets.rows import Rows, WeightedData
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, row_chunks
from emtool.support.machine import require_memory

_ORIGIN_SAMPLE_ROWS = 1000
_PCA_BYTES_PER_ENTRY = 40
"""PCA is allowed the memory of five p × p matrices of float64."""

_ChunkSum = Callable[[Data, Floats], Floats]
"""A weighted sum over a chunk, from its values y, (rows, p), and its weights, (rows,)."""


@dataclass(frozen=True)
class Transform:
    """The map y ↦ ((y − mean) / scale) @ axesᵀ on the first p columns. Others pass unchanged."""

    mean: Floats  # (p,)
    scale: Floats  # (p,)
    axes: Floats | None = None  # (number of axes, p), or None without PCA

    @classmethod
    def learn(cls, rows: Rows, p: int, standardize: bool, pca: int | None) -> "Transform":
        """Learn the means of the first p columns, and if asked their scales and `pca` axes.

        Standard deviations use n − 1. A constant column becomes 0.
        """
        if pca:
            _require_pca_possible(pca, rows.n, p)

        # Sums about an origin among the values keep a constant column's mean exact.
        sample = rows.sample(_ORIGIN_SAMPLE_ROWS, np.random.default_rng(0)).data
        origin = np.nan_to_num(np.fmin.reduce(sample.values[:, :p]).astype(np.float64))
        counts, sums, gaps = _sum_over_rows(rows, p, partial(_counts_sums_and_gaps, origin))
        if pca and gaps.any():
            raise InputError("--pca needs complete rows; leave it out, or use --drop-missing")
        mean = origin + sums / counts

        scale = np.ones(p)
        if standardize:
            squares = _sum_over_rows(rows, p, partial(_squared_deviations, mean))
            deviations = np.sqrt(squares / np.maximum(1, counts - 1))
            scale = np.where(squares > 0, deviations, 1.0)
        scaling = cls(mean, scale)
        if not pca:
            return scaling

        scatter = _sum_over_rows(rows, p, partial(_scatter, scaling))
        return cls(mean, scale, _principal_axes(scatter, pca))

    def __call__(self, rows: Data) -> Floats:
        """Transform rows of p columns or more. With PCA, the axes take the place of the first p."""
        p = len(self.mean)
        mapped = (rows[:, :p] - self.mean) / self.scale
        if self.axes is not None:
            mapped = mapped @ self.axes.T
        if rows.shape[1] == p:
            return mapped
        return np.hstack([mapped, rows[:, p:]])

    def unscaled(self, rows: Floats) -> Floats:
        """Return transformed rows in the file's units. After PCA, the first p columns are NaN."""
        p = len(self.mean)
        if self.axes is None:
            measurements = self.mean + self.scale * rows[:, :p]
            other_columns = rows[:, p:]
        else:
            measurements = np.full((len(rows), p), np.nan)
            other_columns = rows[:, len(self.axes) :]
        return np.hstack([measurements, other_columns])

    def restored(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Return the components' means and variances in the file's units, each (g, p).

        Without PCA, both arguments are (g, p). With k axes, `means` is (g, k), and `variances`
        holds whole covariance matrices, (g, k, k).
        """
        if self.axes is not None:
            means = means @ self.axes
            # This is the diagonal of axesᵀ Σ axes, for each component's Σ.
            variances = ((variances @ self.axes) * self.axes).sum(axis=1)
        return self.mean + self.scale * means, self.scale**2 * variances

    def names(self, columns: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names of the transformed columns, given those of the original ones."""
        if self.axes is None:
            return columns
        axis_names = [f"PC{k + 1}" for k in range(len(self.axes))]
        return (*axis_names, *columns[len(self.mean) :])


def _require_pca_possible(n_axes: int, n: int, p: int) -> None:
    if n_axes > min(n, p):
        raise InputError(
            f"--pca {n_axes} is more than the data's {p} columns or {n} rows allow; ask for "
            f"at most {min(n, p)}"
        )
    require_memory(_PCA_BYTES_PER_ENTRY * p * p, f"PCA of {p:,} columns", "use fewer columns")


def _sum_over_rows(rows: Rows, p: int, chunk_sum: _ChunkSum) -> Floats:
    return rows.sum(partial(_sum_over_part, chunk_sum, p))


def _sum_over_part(chunk_sum: _ChunkSum, p: int, part: WeightedData) -> Any:
    chunks = row_chunks(part.n, p)
    return sum(chunk_sum(part.values[rows, :p], part.weights_of(rows)) for rows in chunks)


def _counts_sums_and_gaps(origin: Floats, y: Data, weights: Floats) -> Floats:
    """Return each column's observed weight, sum about the origin and missing weight, (3, p)."""
    is_gap = np.isnan(y)
    counts = weights @ ~is_gap
    sums = weights @ np.nan_to_num(y - origin)
    gaps = weights @ is_gap
    return np.array([counts, sums, gaps])


def _squared_deviations(mean: Floats, y: Data, weights: Floats) -> Floats:
    return weights @ np.nan_to_num(np.square(y - mean))


def _scatter(scaling: Transform, y: Data, weights: Floats) -> Floats:
    weighted = scaling(y) * np.sqrt(weights[:, None])
    return weighted.T @ weighted


def _principal_axes(scatter: Floats, n_axes: int) -> Floats:
    """Return the leading eigenvectors of a (p, p) scatter matrix as rows, (n_axes, p)."""
    _, eigenvectors = np.linalg.eigh(scatter)  # as columns, with the least eigenvalue's first
    axes = eigenvectors.T[::-1][:n_axes]
    # Each axis' largest entry is made positive, so that the result is reproducible.
    largest_entries = axes[np.arange(n_axes), np.abs(axes).argmax(axis=1)]
    return axes * np.sign(largest_entries)[:, None]


def changed_rows(change: Callable[[Data], Data], data: Data) -> Data:
    """Apply a map of rows to the data chunk by chunk, and collect the results in one matrix."""
    new_width = change(data[:0]).shape[1]
    chunks = (change(data[rows]) for rows in row_chunks(*data.shape))
    return collect(chunks, new_width)


def transformed(dataset: Dataset, standardize: bool, pca: int | None) -> Dataset:
    """Return the data set with its measurements standardised or reduced by PCA, as asked."""
    will_standardize = standardize and dataset.n_continuous > 0
    if not (will_standardize or pca):
        return dataset
    rows = WeightedData(dataset.data, weights=dataset.weights, has_gaps=dataset.has_gaps)
    transform = Transform.learn(rows, dataset.n_continuous, standardize, pca)
    return replace(dataset, data=changed_rows(transform, dataset.data))
