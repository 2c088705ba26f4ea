"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and Lloyd's iterations, on weighted rows."""

from functools import partial
from math import log
from threading import Event

import numpy as np

from emtool.arrays import (
    NO_INDICES,
    NO_VALUES,
    Data,
    Floats,
    Indices,
    aligned_zeros,
    both_precisions,
)
from emtool.kernels.blocks import Block, Features, statistic_shape
from emtool.kernels.lloyd import assign_segments, try_seeds
from emtool.kernels.simd import padded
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
        """Update `labels`. Returns each group's sum and weight, and how many labels changed."""
        g, p = centres.shape
        self._lines[:g, :p] = z = centres - self._origin
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        self._lines[:g, p] = -(0.5 + 1e-14 * np.arange(g)) * np.einsum("ij,ij->i", z, z)
        sums, changes = self._sweep.totals(self._lines, self._weights, self.labels, distances)
        return sums[:g, : p + 1], changes

    def mean_variance(self) -> float:
        """Over the columns, unweighted."""
        distances = np.empty(len(self._rows))
        weights, self._weights = self._weights, NO_VALUES
        sums = self.assign(np.tile(self._origin, (self._g, 1)), distances)[0].sum(axis=0)
        self._weights = weights
        return float(distances.mean() - np.square(sums[:-1] / sums[-1]).sum()) / len(self._origin)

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


def seeds(
    rows: Data,
    weights: Floats,
    g: int,
    rng: np.random.Generator | np.random.RandomState,
    threads: int = 1,
) -> Indices:
    """g of the rows. From a RandomState it draws what scikit-learn's k-means++ would."""
    (n, p), trials = rows.shape, 2 + int(log(g))
    points, tried = aligned_zeros(padded(trials, 2), padded(p)), np.empty((padded(trials, 2), n))
    views = both_precisions(rows)
    sweep = Sweep(lambda: partial(try_seeds, *views), n, points.shape, threads, Event())
    chosen: list[int] = []
    nearest, masses = np.full(n, np.inf), weights
    while len(chosen) < g:
        ends = np.cumsum(masses if masses.any() else weights)
        draws = rng.random(trials if chosen else 1) * ends[-1]
        candidates = np.searchsorted(ends, draws, "right").clip(max=n - 1)
        points[: len(candidates), :p] = rows[candidates]
        sweep.totals(points, nearest, tried[: padded(len(candidates), 2)], summing=False)
        potentials = tried[: len(candidates)] @ weights
        # The first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(potentials <= potentials.min() * (1 + 1e-12))
        chosen.append(int(candidates[best]))
        nearest[:] = tried[best]
        masses = weights * nearest
    return np.array(chosen)
