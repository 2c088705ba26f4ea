"""Which components are separate clusters, and which are only pieces of one.

Two components are separate if the rows thin out between them. That is read from a histogram of the
rows themselves, since Gaussians that cover one flat cloud have ripples that the cloud has not.

The histogram's axis is a row's log-odds between the two components. Every family gives those, and
for equal covariances they are the line that best tells the two apart.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from emtool.fitting.rules import MOST_LOG_ODDS, VALLEY_HEIGHT
from emtool.support.arrays import Floats, Indices

_STEPS = 4
"""A histogram takes this many steps from one component's middle to the other's."""
_TINY = 1e-9


def groups_of(responsibilities: Floats, weights: Floats) -> Indices:
    """Number the separate groups from 0, and give each component's group, (g,).

    Two components are in one group if a chain of overlapping components with no valley links them.
    `responsibilities` is (n, g), and the rows' `weights` are (n,).
    """
    if responsibilities.shape[1] == 1:
        return np.zeros(1, np.int64)
    heights, variances = _histograms(responsibilities, weights)

    # Each bar is compared with the lower of the two peaks on either side of it.
    peak_before = np.maximum.accumulate(heights)
    peak_after = np.maximum.accumulate(heights[::-1])[::-1]
    lower_peak = np.minimum(peak_before, peak_after)
    is_low = heights + np.sqrt(variances) < VALLEY_HEIGHT * lower_peak
    has_valley = is_low.any(axis=0)

    overlaps = responsibilities.T @ responsibilities > _TINY
    _, groups = connected_components(csr_array(overlaps & ~has_valley))
    return groups


def _histograms(responsibilities: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Count the rows between each pair of components: the bars' heights, and their variances.

    Both are (_STEPS + 1, g, g). Entry [k, a, b] is the bar k steps from a's middle towards b's. It
    counts only the rows whose likeliest component is a or b.
    """
    n, g = responsibilities.shape
    rows = np.arange(n)
    labels = responsibilities.argmax(axis=1)
    # (g, n): each row's weight, entered under its likeliest component.
    members = csr_array((weights, (labels, rows)), (g, n))
    squared_members = members * members

    # (n, g): the log-odds of a row's likeliest component against each other.
    log_probabilities = np.log(responsibilities.clip(np.exp(-MOST_LOG_ODDS)))
    log_odds = log_probabilities[rows, labels, None] - log_probabilities
    # (g, g): entry [a, b] is the mean log-odds of a's rows against b.
    middles = (members @ log_odds) / (members.sum(axis=1)[:, None] + _TINY)
    steps_per_nat = _STEPS / (middles + middles.T + _TINY)
    # (n, g): how many steps a row lies from its component's middle, towards each other component.
    positions = (middles[labels] - log_odds) * steps_per_nat[labels]

    heights = np.empty((_STEPS + 1, g, g))
    variances = np.empty((_STEPS + 1, g, g))
    for step in range(_STEPS + 1):
        # A row is shared between the two bars nearest to it.
        shares = (1 - abs(positions - step)).clip(0)
        heights[step] = members @ shares
        variances[step] = squared_members @ shares

    # So far [:, a, b] holds only a's rows. Those of b are in [:, b, a], from the other end.
    return heights + heights[::-1].mT, variances + variances[::-1].mT
