"""The paper's random start (Kwedlo 2015), as its first author's code applies it."""

from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.models.families import FAMILIES
from emtool.models.rows import WeightedData
from emtool.support.arrays import Data, Floats, Parameters, row_chunks

_CANDIDATES = 20


def kwedlo_start(data: Data, family: str, g: int, seed: int) -> Parameters:
    """Equal weights, rows far from one another as means, and wide random covariances."""
    n, p = data.shape
    rng = np.random.default_rng(seed)
    # τ is not divided by n. Only so does the paper's starting value come out.
    tau = sum(np.nansum(np.square(data[rows], dtype=np.float64)) for rows in row_chunks(n, p))
    if tau == 0:
        raise InputError("every value in the data is 0; there is nothing to fit")
    covariances = np.array([_random_covariance(p, tau / (10 * p * g), rng) for _ in range(g)])
    precisions = np.linalg.inv(covariances)
    centre = WeightedData(data, has_gaps=True).centre

    def filled(rows: Any) -> Floats:
        return np.where(np.isnan(data[rows]), centre, data[rows])

    chosen = [int(rng.integers(n))]
    for count in range(1, g):
        drawn = rng.choice(n, min(n, _CANDIDATES + count), replace=False)
        candidates = drawn[~np.isin(drawn, chosen)][:_CANDIDATES]
        gaps = filled(candidates) - filled(chosen)[:, None]
        distances = ((gaps @ precisions[:count]) * gaps).sum(axis=2)
        chosen.append(int(candidates[distances.min(axis=0).argmax()]))
    shaped = FAMILIES[family].from_matrices(covariances)
    means = filled(chosen)
    return {"weights": np.full(g, 1 / g), "means": means, "covariances": shaped}


def _random_covariance(p: int, trace: float, rng: np.random.Generator) -> Floats:
    spectrum = rng.uniform(size=p)
    spectrum = np.maximum(spectrum, spectrum.max() / 10)
    rotation, _ = np.linalg.qr(rng.standard_normal((p, p)))
    return (rotation * (spectrum * trace / spectrum.sum())) @ rotation.T
