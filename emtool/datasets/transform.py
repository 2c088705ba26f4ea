"""Standardising and PCA: learnt in chunks, applied in chunks, and small enough to store."""

from dataclasses import dataclass, replace

import numpy as np

from emtool.arrays import Data, Floats, row_chunks
from emtool.datasets.cache import collect
from emtool.datasets.dataset import Dataset
from emtool.errors import InputError
from emtool.machine import require_memory


@dataclass(frozen=True)
class Transform:
    """y ↦ ((y − mean) / scale) @ axesᵀ."""

    mean: Floats
    scale: Floats
    axes: Floats | None = None

    @classmethod
    def learn(cls, data: Data, standardize: bool, pca: int | None) -> "Transform":
        """Standard deviations use n − 1. A constant column keeps scale 1, and so becomes 0."""
        n, p = data.shape
        if pca:
            if pca > min(n, p):
                raise InputError(
                    f"--pca {pca} is more than the data's {p} columns or {n} rows allow; ask for "
                    f"at most {min(n, p)}"
                )
            require_memory(40 * p * p, f"PCA of {p:,} columns", "use fewer columns")
        origin = data[0].astype(np.float64)  # keeps a constant column's mean exact
        mean = origin + sum((data[rows] - origin).sum(axis=0) for rows in row_chunks(n, p)) / n
        scale = np.ones(p)
        if standardize:
            squares = sum(np.square(data[rows] - mean).sum(axis=0) for rows in row_chunks(n, p))
            scale = np.where(squares > 0, np.sqrt(squares / max(1, n - 1)), 1.0)
        scaling = cls(mean, scale)
        if not pca:
            return scaling
        scatter = sum((z := scaling(data[rows])).T @ z for rows in row_chunks(n, p))
        axes = np.linalg.eigh(scatter)[1].T[::-1][:pca]
        # An axis' largest entry is positive, so that the result is reproducible.
        signs = np.sign(axes[np.arange(pca), np.abs(axes).argmax(axis=1)])
        return cls(mean, scale, axes * signs[:, None])

    def __call__(self, rows: Data) -> Floats:
        scaled = (rows - self.mean) / self.scale
        return scaled if self.axes is None else scaled @ self.axes.T

    def of_all(self, data: Data) -> Data:
        width = len(self.mean if self.axes is None else self.axes)
        return collect((self(data[rows]) for rows in row_chunks(*data.shape)), width)


def transformed(
    dataset: Dataset, standardize: bool, pca: int | None
) -> tuple[Dataset, Transform | None]:
    if not (standardize or pca):
        return dataset, None
    transform = Transform.learn(dataset.data, standardize, pca)
    return replace(dataset, data=transform.of_all(dataset.data)), transform
