"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and Lloyd's iterations, on weighted rows."""

from functools import partial
from math import log
from threading import Event

import numpy as np

from emtool.arrays import NO_INDICES, NO_VALUES, Data, Floats, Indices, aligned_zeros
from emtool.kernels.blocks import Block, Features, statistic_shape
from emtool.kernels.lloyd import assign_segments
from emtool.models.sweep import Sweep


class Lloyd:
    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats | None = None, threads: int = 1
    ) -> None:
        """`origin` is a point amid the rows, about which distances are expanded."""
        features = Features.of(rows, origin, NO_INDICES, NO_INDICES, g)
        self._rows, self._origin, self._g = rows, origin, g
        self._weights = NO_VALUES if weights is None else weights
        self._lines = aligned_zeros(*statistic_shape(rows.shape[1], 0, g))
        self._sweep = Sweep(
            lambda: partial(assign_segments, features, Block.of(features)),
            len(rows),
            self._lines.shape,
            threads,
            Event(),
        )
        self.labels = np.full(len(rows), -1)

    def assign(self, centres: Floats, distances: Floats = NO_VALUES) -> tuple[Floats, float]:
        """Update `labels`. Returns each group's sum about the origin and weight, and the changes."""
        g, p = centres.shape
        self._lines[:g, :p] = z = centres - self._origin
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        self._lines[:g, p] = -(0.5 + 1e-14 * np.arange(g)) * np.einsum("ij,ij->i", z, z)
        sums, changes = self._sweep.totals(self._lines, self._weights, self.labels, distances)
        return sums[:g, : p + 1], changes

    def iterate(self, centres: Floats, most: int, tol: float = 0.0) -> Floats:
        """Until no label changes or the centres' squared moves add up to `tol`. Returns them."""
        self.labels[:] = -1
        for _ in range(most):
            sums, changes = self.assign(centres)
            if not changes:
                return centres
            before, held = centres, sums[:, -1] > 0
            centres = self._origin + sums[:, :-1] / np.where(held, sums[:, -1], 1.0)[:, None]
            if not held.all():  # an empty group takes one of the farthest rows
                distances = np.empty(len(self._rows))
                self.assign(before, distances)
                centres[~held] = self._rows[np.argsort(-distances)[: (~held).sum()]]
            if np.square(centres - before).sum() <= tol:
                break
        self.assign(centres)
        return centres


def seeds(rows: Floats, weights: Floats, g: int, rng: np.random.Generator) -> Indices:
    """g of the centred rows. The first k of them are also seeds for k groups."""
    norms = np.einsum("ij,ij->i", rows, rows)
    chosen = [int(_drawn(weights, 1, rng)[0])]
    nearest = np.square(rows - rows[chosen[0]]).sum(axis=1)
    while len(chosen) < g:
        candidates = _drawn(weights * nearest if nearest.any() else weights, 2 + int(log(g)), rng)
        distances = norms[candidates, None] + norms - 2 * rows[candidates] @ rows.T
        potentials = np.minimum(distances, nearest) @ weights
        # The first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(potentials <= potentials.min() + 1e-9 * (nearest @ weights))
        chosen.append(int(candidates[best]))
        # Recomputed without the expansion above, so that a duplicate's distance is exactly 0.
        nearest = np.minimum(nearest, np.square(rows - rows[chosen[-1]]).sum(axis=1))
    return np.array(chosen)


def _drawn(masses: Floats, count: int, rng: np.random.Generator) -> Indices:
    ends = np.cumsum(masses)
    return np.searchsorted(ends, rng.random(count) * ends[-1], "right").clip(max=len(ends) - 1)
