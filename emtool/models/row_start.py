"""A random start on the data's own scale."""

import numpy as np

from emtool.models.families import FAMILIES
from emtool.models.rows import WeightedData
from emtool.support.arrays import Data, Parameters, sample_rows

_SAMPLE_ROWS = 2000


def row_start(data: Data, family: str, g: int, seed: int) -> Parameters:
    """Equal weights, different rows as means, and the columns' variances for every component.

    Kwedlo's covariances grow with n. On large data they put Ŝ_init so near the saddle at which all
    components are equal that ‖h‖² is tiny before any work is done.
    """
    rng = np.random.default_rng(seed)
    rows = rng.permutation(sample_rows(data, max(_SAMPLE_ROWS, g), rng))
    rows = np.where(np.isnan(rows), WeightedData(data, has_gaps=True).centre, rows)
    shape = g, data.shape[1], data.shape[1]
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    variances = rows.var(axis=0)
    variances[variances == 0] = variances.max() or 1.0
    return {
        "weights": np.full(g, 1 / g),
        "means": rows[np.resize(first, g)],
        "covariances": FAMILIES[family].from_matrices(np.broadcast_to(np.diag(variances), shape)),
    }
