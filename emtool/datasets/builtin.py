"""The paper's two data sets, and the synthetic ones of the comparison suite."""

from functools import cache

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.support.arrays import Data, Floats, Indices
from emtool.support.files import bundled
from emtool.support.machine import require_memory
from emtool.support.streams import OTHER_DRAWS, SYNTHETIC_DATA, stream_of

MNIST = "mnist-pca20"
SYNTHETIC = "synthetic"
SHIPPED = {
    "austen-words": "austen-words.npz",
    "austen-all-words": "austen-all-words.npz",
    "austen-style": "austen-style.csv.gz",
    "personality": "personality.csv.gz",
    "exam-scores": "exam-scores.csv.gz",
    "aggression": "aggression.csv.gz",
}
"""The files in data/ that --dataset knows by name."""

_SYNTHETIC_BYTES_PER_ROW = 32
"""Drawing the synthetic data is allowed the memory of four float64 values for each row."""
_TILT = 0.22
"""The size of the random change by which a cluster's shape departs from a sphere."""
_WEIGHT_CONCENTRATION = 5
"""The parameter of the symmetric Dirichlet distribution of the components' weights."""


@cache
def mnist() -> Dataset:
    """Load MNIST's training images on 20 principal axes, (60000, 20), shared and read-only."""
    data = np.load(bundled(f"data/{MNIST}.npy"))
    data.flags.writeable = False
    return Dataset(MNIST, data)


def synthetic(n: int, seed: int, weights: list[float], means: list[float]) -> Dataset:
    """Draw n values, (n, 1), from a scalar mixture of unit-variance Gaussians."""
    require_memory(_SYNTHETIC_BYTES_PER_ROW * n, f"a synthetic data set of {n:,} rows", "lower --n")
    rng = stream_of(seed, SYNTHETIC_DATA)
    values = rng.choice(means, n, p=weights) + rng.standard_normal(n)
    return Dataset(SYNTHETIC, values[:, None])


def clusters(n: int, p: int, g: int, gap: float, seed: int = 0) -> Floats:
    """Draw rows, (n, p), from g Gaussian clusters whose centres are about `gap` apart.

    The clusters are of unequal size, slightly tilted, and of about unit variance.
    """
    rng = stream_of(seed, SYNTHETIC_DATA)
    centres = rng.normal(size=(g, p)) * gap / np.sqrt(2 * p)
    mixing_matrices = np.eye(p) + rng.normal(size=(g, p, p)) * _TILT / np.sqrt(p)
    labels = _draw_labels(n, g, rng)
    rows = rng.normal(size=(n, p))
    for k in range(g):
        members = labels == k
        rows[members] = rows[members] @ mixing_matrices[k] + centres[k]
    return rows


def lines(n: int, p: int, g: int, gap: float, seed: int = 0) -> Floats:
    """Draw rows, (n, p), of p − 1 regressors and then a response, from g linear regressions.

    The regressions' planes are about `gap` times the noise apart.
    """
    rng = stream_of(seed, SYNTHETIC_DATA)
    coefficients = rng.normal(size=(g, p)) * gap / np.sqrt(2 * p)
    labels = _draw_labels(n, g, rng)
    rows = rng.normal(size=(n, p))  # the last column is the response's noise
    intercepts = coefficients[labels, 0]
    slopes = coefficients[labels, 1:]
    rows[:, -1] += intercepts + (slopes * rows[:, :-1]).sum(axis=1)
    return rows


def _draw_labels(n: int, g: int, rng: np.random.Generator) -> Indices:
    weights = rng.dirichlet(np.full(g, _WEIGHT_CONCENTRATION))
    return rng.choice(g, n, p=weights)


def with_gaps(data: Data, share: float, seed: int = 0) -> Data:
    """Return a copy of the data with about this share of the cells NaN, completely at random."""
    is_gap = stream_of(seed, OTHER_DRAWS).random(data.shape) < share
    return np.where(is_gap, np.nan, data)
