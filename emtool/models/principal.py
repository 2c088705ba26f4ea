"""A few columns that stand in for many, while groups are searched for."""

import numpy as np

from emtool.support.arrays import Floats

MOST_AXES = 24
"""The most principal components that are kept."""

_POWER_ITERATIONS = 3
_ROWS_PER_AXIS = 5
# A singular value below this share of the largest counts as zero.
_RANK_TOLERANCE = 1e-8


def principal_components(rows: Floats) -> Floats:
    """Score the rows, (n, p), on their leading principal components. Returns (n, at most AXES).

    The rows must be roughly centred, since a gap counts as 0.
    """
    z = np.nan_to_num(rows)
    z -= z.mean(axis=0)
    deviations = z.std(axis=0)
    # Columns that vary less than the median column are noise, so they are not scaled up to match.
    median_deviation = np.median(deviations[deviations > 0])
    z /= np.maximum(deviations, median_deviation)

    # This is a randomised SVD (Halko, Martinsson and Tropp 2011).
    probes = np.random.default_rng(0).normal(size=(len(z), 2 * MOST_AXES))
    axes = np.linalg.qr(z.T @ probes).Q
    for _ in range(_POWER_ITERATIONS):
        axes = np.linalg.qr(z.T @ (z @ axes)).Q
    left, singular_values, _ = np.linalg.svd(z @ axes, full_matrices=False)

    rank = int(np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0]))
    n_kept = max(1, min(MOST_AXES, len(z) // _ROWS_PER_AXIS, rank))
    return np.ascontiguousarray(left[:, :n_kept] * singular_values[:n_kept])
