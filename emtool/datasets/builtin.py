"""The paper's two data sets, and the synthetic ones of the comparison suite."""

from functools import cache

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.support.arrays import Data, Floats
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


@cache
def mnist() -> Dataset:
    data = np.load(bundled(f"data/{MNIST}.npy"))
    data.flags.writeable = False
    return Dataset(MNIST, data)


def synthetic(n: int, seed: int, weights: list[float], means: list[float]) -> Dataset:
    """n draws from a scalar mixture of unit-variance Gaussians."""
    require_memory(32 * n, f"a synthetic data set of {n:,} rows", "lower --n")
    rng = stream_of(seed, SYNTHETIC_DATA)
    values = rng.choice(means, n, p=weights) + rng.standard_normal(n)
    return Dataset(SYNTHETIC, values[:, None])


def clusters(n: int, p: int, g: int, gap: float, seed: int = 0) -> Floats:
    """Unequal, slightly tilted clusters of about unit variance, with centres about `gap` apart."""
    rng = stream_of(seed, SYNTHETIC_DATA)
    centres = rng.normal(size=(g, p)) * gap / np.sqrt(2 * p)
    mixings = np.eye(p) + rng.normal(size=(g, p, p)) * 0.22 / np.sqrt(p)
    labels = rng.choice(g, n, p=rng.dirichlet(np.full(g, 5)))
    rows = rng.normal(size=(n, p))
    for k in range(g):
        rows[labels == k] = rows[labels == k] @ mixings[k] + centres[k]
    return rows


def lines(n: int, p: int, g: int, gap: float, seed: int = 0) -> Floats:
    """p − 1 regressors and a response on one of g planes, about `gap` times the noise apart."""
    rng = stream_of(seed, SYNTHETIC_DATA)
    coefficients = rng.normal(size=(g, p)) * gap / np.sqrt(2 * p)
    own = coefficients[rng.choice(g, n, p=rng.dirichlet(np.full(g, 5)))]
    rows = rng.normal(size=(n, p))
    rows[:, -1] += own[:, 0] + (own[:, 1:] * rows[:, :-1]).sum(axis=1)
    return rows


def with_gaps(data: Data, share: float, seed: int = 0) -> Data:
    """With that share of the cells missing, completely at random."""
    return np.where(stream_of(seed, OTHER_DRAWS).random(data.shape) < share, np.nan, data)
