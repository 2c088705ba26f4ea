"""The paper's random start (Kwedlo 2015), as its first author's code applies it."""

import numpy as np

from emtool.arrays import Data, Floats, Parameters, row_chunks
from emtool.errors import InputError

_CANDIDATES = 20


def kwedlo_start(data: Data, family: str, g: int, seed: int) -> Parameters:
    """Equal weights, rows far from one another as means, and wide random covariances."""
    n, p = data.shape
    rng = np.random.default_rng(seed)
    # τ is not divided by n. Only so does the paper's starting value come out.
    tau = sum(np.square(data[rows], dtype=np.float64).sum() for rows in row_chunks(n, p))
    if tau == 0:
        raise InputError("every value in the data is 0; there is nothing to fit")
    covariances = np.array([_random_covariance(p, tau / (10 * p * g), rng) for _ in range(g)])
    precisions = np.linalg.inv(covariances)
    chosen = [int(rng.integers(n))]
    for count in range(1, g):
        drawn = rng.choice(n, min(n, _CANDIDATES + count), replace=False)
        candidates = drawn[~np.isin(drawn, chosen)][:_CANDIDATES]
        gaps = data[candidates].astype(np.float64) - data[chosen][:, None]
        distances = ((gaps @ precisions[:count]) * gaps).sum(axis=2)
        chosen.append(int(candidates[distances.min(axis=0).argmax()]))
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    shaped = {
        "full": covariances,
        "tied": covariances[0],
        "diag": variances.copy(),
        "spherical": variances.mean(axis=1),
        "means": np.eye(p),
    }
    means = np.array(data[chosen], dtype=np.float64)
    return {"weights": np.full(g, 1 / g), "means": means, "covariances": shaped[family]}


def _random_covariance(p: int, trace: float, rng: np.random.Generator) -> Floats:
    spectrum = rng.uniform(size=p)
    spectrum = np.maximum(spectrum, spectrum.max() / 10)
    rotation, _ = np.linalg.qr(rng.standard_normal((p, p)))
    return (rotation * (spectrum * trace / spectrum.sum())) @ rotation.T
