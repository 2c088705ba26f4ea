"""The paper's two data sets."""

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.files import bundled
from emtool.machine import require_memory
from emtool.streams import SYNTHETIC_DATA, stream_of

MNIST, SYNTHETIC = "mnist-pca20", "synthetic"


def mnist() -> Dataset:
    return Dataset(MNIST, np.load(bundled(f"data/{MNIST}.npy")))


def synthetic(n: int, seed: int, weights: list[float], means: list[float]) -> Dataset:
    """n draws from a scalar mixture of unit-variance Gaussians."""
    require_memory(32 * n, f"a synthetic data set of {n:,} rows", "lower --n")
    rng = stream_of(seed, SYNTHETIC_DATA)
    values = rng.choice(means, n, p=weights) + rng.standard_normal(n)
    return Dataset(SYNTHETIC, values[:, None])
