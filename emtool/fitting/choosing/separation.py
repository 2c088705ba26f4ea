"""Which components are separate clusters, and which only pieces of one.

Two are separate if the rows thin out between them. That is read from the rows themselves, since
Gaussians that cover one flat cloud have ripples that the cloud has not. Rows are placed by their
log-odds between the two, which any family gives, and which are the best line for equal covariances.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from emtool.fitting.rules import CERTAIN, VALLEY
from emtool.support.arrays import Floats, Indices

_STEPS = 4
_TINY = 1e-9


def groups_of(responsibilities: Floats, weights: Floats) -> Indices:
    """A number for each component, shared by those that no valley parts."""
    if responsibilities.shape[1] == 1:
        return np.zeros(1, np.int64)
    heights, variances = _histograms(responsibilities, weights)
    peaks = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    has_valley = (heights + np.sqrt(variances) < VALLEY * peaks).any(axis=0)
    share_rows = responsibilities.T @ responsibilities > _TINY
    return connected_components(csr_array(share_rows & ~has_valley))[1]


def _histograms(responsibilities: Floats, weights: Floats) -> Floats:
    """Heights and variances, (2, _STEPS + 1, g, g), from one component's middle to another's."""
    (n, g) = responsibilities.shape
    labels = responsibilities.argmax(axis=1)
    logs = np.log(responsibilities.clip(np.exp(-CERTAIN)))
    odds = logs[np.arange(n), labels, None] - logs  # of a row's own component against each
    own = csr_array((weights, (labels, np.arange(n))), (g, n))
    middles = (own @ odds) / (own.sum(axis=1)[:, None] + _TINY)
    places = (middles[labels] - odds) * (_STEPS / (middles + middles.T + _TINY))[labels]
    near = ((1 - abs(places - k)).clip(0) for k in range(_STEPS + 1))
    squared = own * own
    halves = np.array([(own @ each, squared @ each) for each in near]).swapaxes(0, 1)
    return halves + halves[:, ::-1].mT
