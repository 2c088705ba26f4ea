"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and a few of Lloyd's iterations."""

from math import log

import numpy as np

from emtool.arrays import Floats, Indices
from emtool.errors import InputError

_LLOYD_ITERATIONS = 10


class TooFewRows(InputError):
    """There are fewer distinct rows than components."""


def kmeans_labels(rows: Floats, g: int, rng: np.random.Generator) -> Indices:
    """A partition of centred rows into g groups, none of them empty."""
    labels = _seeds(rows, g, rng)
    for _ in range(_LLOYD_ITERATIONS):
        sums = np.array([np.bincount(labels, column, g) for column in rows.T]).T
        centres = sums / np.bincount(labels, minlength=g)[:, None]
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        tilt = 0.5 + 1e-10 * np.arange(g)
        moved = (tilt * np.square(centres).sum(axis=1) - rows @ centres.T).argmin(axis=1)
        if np.array_equal(moved, labels) or not np.bincount(moved, minlength=g).all():
            break
        labels = moved
    return labels


def _seeds(rows: Floats, g: int, rng: np.random.Generator) -> Indices:
    """Each row's nearest seed."""
    norms = np.square(rows).sum(axis=1)
    labels = np.zeros(len(rows), np.int64)
    nearest = np.square(rows - rows[rng.integers(len(rows))]).sum(axis=1)
    for component in range(1, g):
        if not nearest.any():
            raise TooFewRows(
                f"{g} components need {g} distinct rows, and the {len(rows):,} rows examined have "
                f"only {component}; lower --components"
            )
        candidates = rng.choice(len(rows), 2 + int(log(g)), p=nearest / nearest.sum())
        distances = norms[candidates, None] + norms - 2 * rows[candidates] @ rows.T
        potentials = np.minimum(distances, nearest).sum(axis=1)
        # The first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(potentials <= potentials.min() + 1e-9 * nearest.sum())
        # Recomputed without the expansion above, so that a duplicate's distance is exactly 0.
        distance = np.square(rows - rows[candidates[best]]).sum(axis=1)
        closer = distance < nearest * (1 - 1e-9)
        labels[closer], nearest[closer] = component, distance[closer]
    return labels
