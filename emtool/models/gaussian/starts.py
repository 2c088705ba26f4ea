"""Random means and covariance matrices to start from."""

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, Indices, row_chunks, sample_rows

# Kwedlo's start takes each further mean from among this many random rows.
_CANDIDATES = 20
# The eigenvalues of one of its covariances differ by at most this factor.
_MOST_EIGENVALUE_RATIO = 10
# `row_start` looks at this many rows, or at g if that is more.
_SAMPLE_ROWS = 2000


def kwedlo_start(data: Data, g: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw the paper's start (Kwedlo 2015), as its first author's code applies it.

    The means, (g, p), are rows far from one another. The covariances, (g, p, p), are wide and
    random.
    """
    n, p = data.shape
    # τ is the sum of all squares, and is not divided by n. Only that gives the paper's starting
    # value.
    tau = sum(np.nansum(np.square(data[rows], dtype=np.float64)) for rows in row_chunks(n, p))
    if tau == 0:
        raise InputError("every value in the data is 0; there is nothing to fit")
    trace = tau / (10 * p * g)
    covariances = np.array([_random_covariance(p, trace, rng) for _ in range(g)])
    return _distant_rows(data, np.linalg.inv(covariances), rng), covariances


def _distant_rows(data: Data, precisions: Floats, rng: np.random.Generator) -> Floats:
    """Choose a row as the mean of each component, (g, p), given the precisions, (g, p, p).

    The first is random. Each further one is the candidate with the largest Mahalanobis distance
    to its nearest component so far. A gap counts as its column's centre.
    """
    n = len(data)
    centre = WeightedData(data, has_gaps=True).centre

    def filled(rows: Indices | list[int]) -> Floats:
        return np.where(np.isnan(data[rows]), centre, data[rows])

    chosen = [int(rng.integers(n))]
    for n_chosen in range(1, len(precisions)):
        # Draw enough to leave all the candidates once the rows already chosen are dropped.
        drawn = rng.choice(n, min(n, _CANDIDATES + n_chosen), replace=False)
        candidates = drawn[~np.isin(drawn, chosen)][:_CANDIDATES]
        differences = filled(candidates) - filled(chosen)[:, None]  # (chosen, candidates, p)
        distances = ((differences @ precisions[:n_chosen]) * differences).sum(axis=2)
        farthest = distances.min(axis=0).argmax()
        chosen.append(int(candidates[farthest]))
    return filled(chosen)


def _random_covariance(p: int, trace: float, rng: np.random.Generator) -> Floats:
    """Draw a covariance with this trace, random eigenvalues and random axes."""
    eigenvalues = rng.uniform(size=p)
    eigenvalues = np.maximum(eigenvalues, eigenvalues.max() / _MOST_EIGENVALUE_RATIO)
    eigenvalues = eigenvalues * trace / eigenvalues.sum()
    rotation = np.linalg.qr(rng.standard_normal((p, p))).Q
    return (rotation * eigenvalues) @ rotation.T


def row_start(data: Data, g: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw different rows as means, (g, p), with the columns' variances as covariances, (g, p, p).

    This is for large data. Kwedlo's covariances grow with n, and there they put Ŝ_init so near the
    saddle at which all components are equal that ‖h‖² is tiny before any work is done.
    """
    p = data.shape[1]
    rows = rng.permutation(sample_rows(data, max(_SAMPLE_ROWS, g), rng))
    centre = WeightedData(data, has_gaps=True).centre
    rows = np.where(np.isnan(rows), centre, rows)

    _, first_occurrences = np.unique(rows, axis=0, return_index=True)
    chosen = np.resize(np.sort(first_occurrences), g)  # This repeats them if there are too few.

    variances = rows.var(axis=0)
    # A constant column gets the largest variance, or 1 if all columns are constant.
    variances[variances == 0] = variances.max() or 1.0
    return rows[chosen], np.broadcast_to(np.diag(variances), (g, p, p))
