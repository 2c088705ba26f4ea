"""New starts from a fitted mixture: splitting a component, adding one, and taking some away.

Throughout, `rows` is (n, p), `responsibilities` is (n, g), and `weights` and `log_densities` are
(n,). A move that adds a component returns responsibilities, (n, g + 1), with the new one last.
Scores are rounded before they are compared, so that rounding errors cannot decide a tie.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emtool.fitting.search.cuts import Cut
from emtool.support.arrays import Floats, Indices

_MOST_CROWDS = 600
_LEAST_CROWD_SIZE = 10
_NEGLIGIBLE_RESPONSIBILITY = 1e-3


def split(rows: Floats, responsibilities: Floats, cut: Cut) -> Floats:
    """Give one side of the cut component to a new component."""
    to_split = responsibilities[:, cut.component]
    is_beyond = rows @ cut.direction > cut.threshold
    # The lighter side moves, because the sign of a direction is arbitrary.
    is_moved = is_beyond if to_split @ is_beyond <= to_split.sum() / 2 else ~is_beyond
    moved = to_split * is_moved
    grown = np.column_stack([responsibilities, moved])
    grown[:, cut.component] -= moved
    return grown


def add_at_worst_row(
    rows: Floats, responsibilities: Floats, log_densities: Floats, scale: Floats
) -> Floats:
    """Give the least likely row and its neighbours to a new component.

    Its neighbours lie within half of its median distance from the rows of its present component.
    Distances are in units of `scale`, (p,).
    """
    worst = int(log_densities.argmin())
    of_its_component = responsibilities[:, responsibilities[worst].argmax()]
    is_fellow = of_its_component >= of_its_component[worst] / 2
    squared_distances = np.square((rows - rows[worst]) / scale).sum(axis=1)
    is_neighbour = squared_distances <= np.median(squared_distances[is_fellow]) / 4
    return _give_to_new_component(responsibilities, is_neighbour)


class Crowds(NamedTuple):
    """Small neighbourhoods of equal size, each around one row."""

    members: Indices
    """The row numbers in each crowd, (crowds, size)."""
    log_densities: Floats
    """The log-density that each crowd's radius implies, up to a constant, (crowds,)."""


def find_crowds(rows: Floats, noise_variance: Floats) -> Crowds:
    """Find the nearest neighbours of some hundreds of evenly spaced rows.

    `noise_variance`, (p,), keeps a crowd of equal rows from seeming infinitely dense.
    """
    n, p = rows.shape
    size = min(n, max(_LEAST_CROWD_SIZE, 2 * p + 2))  # enough rows for a covariance
    probes = rows[:: 1 + n // _MOST_CROWDS]
    # These are the squared distances less ‖probe‖², which does not change their order.
    remoteness = np.square(rows).sum(axis=1) - 2 * probes @ rows.T
    members = np.argpartition(remoteness, size - 1, axis=1)[:, :size]
    squared_radii = np.square(rows[members] - probes[:, None]).sum(axis=2).max(axis=1)
    return Crowds(members, -p / 2 * np.log(squared_radii + size * noise_variance.mean()))


def add_at_crowd(crowds: Crowds, responsibilities: Floats, log_densities: Floats) -> Floats:
    """Give a new component the crowd whose density most exceeds what the mixture expects there.

    This finds a tight cluster inside a broad one, which k-means and splits never do.
    """
    excess = crowds.log_densities - log_densities[crowds.members].max(axis=1)
    densest = excess.round(9).argmax()
    is_member = np.zeros(len(log_densities), bool)
    is_member[crowds.members[densest]] = True
    return _give_to_new_component(responsibilities, is_member)


def _give_to_new_component(responsibilities: Floats, is_taken: NDArray[np.bool_]) -> Floats:
    return np.column_stack([responsibilities * ~is_taken[:, None], is_taken])


def most_needed(weights: Floats, responsibilities: Floats, count: int) -> Indices:
    """Return the numbers of the `count` components that the likelihood needs most.

    The others are dropped one at a time, and their rows are shared out among the rest. Otherwise
    two components that share a cluster would both seem needless, and both be dropped.
    """
    g = responsibilities.shape[1]
    by_component = np.array(responsibilities.T, order="C")  # a copy, (g, n)
    is_kept = np.ones(g, bool)
    losses = _losses(weights, by_component.T)
    for _ in range(g - count):
        dropped = np.flatnonzero(is_kept)[losses[is_kept].round(6).argmin()]
        is_kept[dropped] = False

        affected = np.flatnonzero(by_component[dropped] > _NEGLIGIBLE_RESPONSIBILITY)
        before = by_component[:, affected]
        remaining = before * is_kept[:, None]
        after = remaining / (remaining.sum(axis=0) + 1e-300)
        by_component[:, affected] = after
        losses += _losses(weights[affected], after.T) - _losses(weights[affected], before.T)
    return np.flatnonzero(is_kept)


def least_needed_first(weights: Floats, responsibilities: Floats) -> list[int]:
    """Return the numbers of all components, in rising order of what the likelihood owes them."""
    return list(np.argsort(_losses(weights, responsibilities).round(6), kind="stable"))


def _losses(weights: Floats, responsibilities: Floats) -> Floats:
    """Return how far the log-likelihood would fall without each component, (g,)."""
    # A row keeps the share 1 − r of its density. That would round to 0 for a row that only one
    # component explains, such as an outlier, so there the other responsibilities are added up.
    is_dominant = responsibilities > 0.5
    of_others = (responsibilities * ~is_dominant).sum(axis=1, keepdims=True)
    share_left = np.where(is_dominant, of_others, 1 - responsibilities)
    return -weights @ np.log(share_left + 1e-300)
