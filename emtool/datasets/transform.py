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


@dataclass(frozen=True)
class Transform:
    """y ↦ ((y − mean) / scale) @ axesᵀ on the first columns. Any others pass as they are."""

    mean: Floats
    scale: Floats
    axes: Floats | None = None

    @classmethod
    def learn(cls, rows: Rows, p: int, standardize: bool, pca: int | None) -> "Transform":
        """Of the first p columns. Standard deviations use n − 1; a constant column becomes 0."""
        n = rows.n
        if pca:
            if pca > min(n, p):
                raise InputError(
                    f"--pca {pca} is more than the data's {p} columns or {n} rows allow; ask for "
                    f"at most {min(n, p)}"
                )
            require_memory(40 * p * p, f"PCA of {p:,} columns", "use fewer columns")

        def total(work: Callable[[Data, Floats], Floats]) -> Floats:
            return rows.sum(partial(_over_chunks, work, p))

        # An origin among the values keeps a constant column's mean exact.
        some = rows.sample(1000, np.random.default_rng(0)).data.values[:, :p]
        origin = np.nan_to_num(np.fmin.reduce(some).astype(np.float64))
        counts, sums, gaps = total(
            lambda y, w: np.array(
                [w @ ~np.isnan(y), w @ np.nan_to_num(y - origin), w @ np.isnan(y)]
            )
        )
        if pca and gaps.any():
            raise InputError("--pca needs complete rows; leave it out, or use --drop-missing")
        mean = origin + sums / counts
        scale = np.ones(p)
        if standardize:
            squares = total(lambda y, w: w @ np.nan_to_num(np.square(y - mean)))
            scale = np.where(squares > 0, np.sqrt(squares / np.maximum(1, counts - 1)), 1.0)
        scaling = cls(mean, scale)
        if not pca:
            return scaling
        scatter = total(lambda y, w: (z := scaling(y) * np.sqrt(w[:, None])).T @ z)
        axes = np.linalg.eigh(scatter)[1].T[::-1][:pca]
        # An axis' largest entry is positive, so that the result is reproducible.
        signs = np.sign(axes[np.arange(pca), np.abs(axes).argmax(axis=1)])
        return cls(mean, scale, axes * signs[:, None])

    def __call__(self, rows: Data) -> Floats:
        p = len(self.mean)
        scaled = (rows[:, :p] - self.mean) / self.scale
        scaled = scaled if self.axes is None else scaled @ self.axes.T
        return scaled if rows.shape[1] == p else np.hstack([scaled, rows[:, p:]])

    def unscaled(self, rows: Floats) -> Floats:
        """In the file's units, for a transform without axes or the columns that pass."""
        p = len(self.mean)
        if self.axes is not None:
            return np.hstack([np.full((len(rows), p), np.nan), rows[:, len(self.axes) :]])
        return np.hstack([self.mean + self.scale * rows[:, :p], rows[:, p:]])

    def restored(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Means and variances in the file's units, from covariance matrices if there are axes."""
        if self.axes is not None:
            means = means @ self.axes
            variances = ((variances @ self.axes) * self.axes).sum(axis=1)
        return self.mean + self.scale * means, self.scale**2 * variances

    def names(self, columns: tuple[str, ...]) -> tuple[str, ...]:
        """Of the columns that it gives."""
        if self.axes is None:
            return columns
        return (*(f"PC{k + 1}" for k in range(len(self.axes))), *columns[len(self.mean) :])


def changed_rows(change: Callable[[Data], Data], data: Data) -> Data:
    chunks = (change(data[rows]) for rows in row_chunks(*data.shape))
    return collect(chunks, change(data[:0]).shape[1])


def _over_chunks(work: Callable[[Data, Floats], Floats], p: int, part: WeightedData) -> Any:
    return sum(work(part.values[rows, :p], part.weights_of(rows)) for rows in row_chunks(part.n, p))


def transformed(dataset: Dataset, standardize: bool, pca: int | None) -> Dataset:
    if not ((standardize and dataset.n_continuous) or pca):
        return dataset
    rows = WeightedData(dataset.data, None, dataset.weights, dataset.has_gaps)
    transform = Transform.learn(rows, dataset.n_continuous, standardize, pca)
    return replace(dataset, data=changed_rows(transform, dataset.data))
