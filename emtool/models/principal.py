"""A few columns that stand in for many, while groups are searched for."""

import numpy as np

from emtool.support.arrays import Floats

AXES = 24


def principal_components(rows: Floats) -> Floats:
    """The leading ones. The rows are roughly centred, and a gap counts as 0."""
    z = np.nan_to_num(rows)
    z -= z.mean(axis=0)
    deviations = z.std(axis=0)
    z /= np.maximum(deviations, np.median(deviations[deviations > 0]))  # not up: those are noise
    axes = np.linalg.qr(z.T @ np.random.default_rng(0).normal(size=(len(z), 2 * AXES)))[0]
    for _ in range(3):  # a randomised SVD (Halko, Martinsson and Tropp 2011)
        axes = np.linalg.qr(z.T @ (z @ axes))[0]
    left, values, _ = np.linalg.svd(z @ axes, full_matrices=False)
    count = max(1, min(AXES, len(z) // 5, int((values > 1e-8 * values[0]).sum())))
    return np.ascontiguousarray(left[:, :count] * values[:count])
