"""Random means and covariance matrices to start from."""

from typing import Any

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, row_chunks, sample_rows

_CANDIDATES = 20
_SAMPLE_ROWS = 2000


def kwedlo_start(data: Data, g: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The paper's (Kwedlo 2015), as its first author's code applies it.

    The means are rows far from one another, and the covariances are wide and random.
    """
    n, p = data.shape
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
    return filled(chosen), covariances


def _random_covariance(p: int, trace: float, rng: np.random.Generator) -> Floats:
    spectrum = rng.uniform(size=p)
    spectrum = np.maximum(spectrum, spectrum.max() / 10)
    rotation, _ = np.linalg.qr(rng.standard_normal((p, p)))
    return (rotation * (spectrum * trace / spectrum.sum())) @ rotation.T


def row_start(data: Data, g: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Different rows as means, and the columns' variances for every component.

    Kwedlo's covariances grow with n. On large data they put Ŝ_init so near the saddle at which all
    components are equal that ‖h‖² is tiny before any work is done.
    """
    rows = rng.permutation(sample_rows(data, max(_SAMPLE_ROWS, g), rng))
    p = data.shape[1]
    rows = np.where(np.isnan(rows), WeightedData(data, has_gaps=True).centre, rows)
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    variances = rows.var(axis=0)
    variances[variances == 0] = variances.max() or 1.0
    return rows[np.resize(first, g)], np.broadcast_to(np.diag(variances), (g, p, p))
