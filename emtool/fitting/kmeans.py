"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and Lloyd's iterations, on weighted rows."""

from abc import ABC, abstractmethod
from functools import partial
from math import log
from threading import Event

import numpy as np

from emtool.kernels.blocks import Block, Features, statistic_shape
from emtool.kernels.elkan import relabel_segments
from emtool.kernels.lloyd import SEEDS_TOGETHER, assign_segments, try_seeds
from emtool.kernels.simd import padded
from emtool.models.sweep import Sweep
from emtool.support.arrays import (
    NO_INDICES,
    NO_VALUES,
    Data,
    Floats,
    Indices,
    aligned_zeros,
    both_precisions,
    row_chunks,
)

_EMPTY = 1e-12  # of the heaviest group's weight


class _Iterations(ABC):
    """Subclasses differ in how they find each row's nearest centre."""

    def __init__(self, rows: Data, origin: Floats, g: int, weights: Floats | None) -> None:
        """`origin` is a point amid the rows, about which they are summed."""
        self._rows, self._origin, self._g = rows, origin, g
        self._weights = NO_VALUES if weights is None else weights
        self.labels = np.full(len(rows), -1)
        self._sums = np.zeros((g, rows.shape[1] + 1))  # each group's, about the origin; its weight

    @abstractmethod
    def assign(self, centres: Floats, distances: Floats = NO_VALUES) -> None:
        """Set `labels`, and each row's squared distance if there is room for them."""

    @abstractmethod
    def _reassign(self, centres: Floats, moves: Floats) -> bool:
        """After the centres have moved this far. Returns whether any label changed."""

    def iterate(self, centres: Floats, most: int, tol: float = 0.0) -> Floats:
        """Until no label changes, or the centres' squared moves add up to `tol` times the columns'
        mean variance. Returns the centres."""
        distances = np.empty(len(self._rows))
        self.assign(centres, distances)
        enough = tol and tol * self._mean_variance(centres, distances)
        for _ in range(most):
            before, masses = centres, self._sums[:, -1:]
            listed = masses.ravel().tolist()
            if min(listed) > _EMPTY * max(listed):
                centres = self._origin + self._sums[:, :-1] / masses
            else:
                centres = self._with_empty_groups_refilled(before, distances)
            steps = centres - before
            moves = np.sqrt(np.vecdot(steps, steps))
            if not self._reassign(centres, moves) or moves @ moves <= enough:
                break
        return centres

    def _with_empty_groups_refilled(self, centres: Floats, distances: Floats) -> Floats:
        """The groups' means. An empty one takes one of the rows farthest from `centres`."""
        masses = self._sums[:, -1]
        held = masses > _EMPTY * masses.max()
        means = self._origin + self._sums[:, :-1] / np.where(held, masses, 1.0)[:, None]
        self.assign(centres, distances)
        farthest = np.argsort(-distances, kind="stable")
        means[~held] = self._rows[np.resize(farthest, (~held).sum())]
        return means

    def _mean_variance(self, centres: Floats, distances: Floats) -> float:
        sums, masses, z = self._sums[:, :-1], self._sums[:, -1], centres - self._origin
        within = distances @ self._weights if len(self._weights) else distances.sum()
        squares = within + 2 * np.vdot(sums, z) - masses @ np.vecdot(z, z)
        return (
            squares / masses.sum() - np.square(sums.sum(axis=0) / masses.sum()).sum()
        ) / z.shape[1]


class Lloyd(_Iterations):
    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats | None = None, threads: int = 1
    ) -> None:
        super().__init__(rows, origin, g, weights)
        features = Features.of(rows, origin, NO_INDICES, NO_INDICES, g)
        self._lines = aligned_zeros(*statistic_shape(rows.shape[1], 0, g))
        self._sweep = Sweep(
            lambda: partial(assign_segments, features, Block.of(features)),
            len(rows),
            self._lines.shape,
            threads,
            Event(),
        )
        self._margins = np.zeros(len(rows))
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        self._halves = -(0.5 + 1e-14 * np.arange(g))

    def assign(self, centres: Floats, distances: Floats = NO_VALUES) -> None:
        self.labels[:], self._margins[:], self._sums[:] = -1, 0.0, 0.0
        self._reassign(centres, np.zeros(self._g), distances)

    def _reassign(self, centres: Floats, moves: Floats, distances: Floats = NO_VALUES) -> bool:
        g, p = centres.shape
        self._lines[:g, :p] = z = centres - self._origin
        self._lines[:g, p] = self._halves * np.vecdot(z, z)
        rows = self._weights, self.labels, self._margins, moves + max(moves.tolist()), distances
        change, count = self._sweep.totals(self._lines, *rows)
        self._sums += change[:g, : p + 1]
        return count > 0


class WideLloyd(_Iterations):
    """Among many columns one bound a row seldom holds, and a distance costs more than g bounds."""

    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats | None = None, threads: int = 1
    ) -> None:
        super().__init__(rows, origin, g, weights)
        n, p = rows.shape
        self._centres, self._moves = aligned_zeros(g, padded(p)), aligned_zeros(1, padded(g))
        self._upper, self._lower = np.empty(n), aligned_zeros(n, padded(g))
        relabel = partial(relabel_segments, max(both_precisions(rows), key=len))
        self._sweep = Sweep(lambda: relabel, n, self._centres.shape, threads, Event())

    def assign(self, centres: Floats, distances: Floats = NO_VALUES) -> None:
        self.labels[:], self._sums[:], self._upper[:], self._lower[:] = -1, 0.0, np.inf, np.inf
        self._lower[:, 1 : self._g] = 0.0  # every row begins with centre 0
        self._reassign(centres, np.zeros(self._g))
        if len(distances):
            np.square(self._upper, out=distances)

    def _reassign(self, centres: Floats, moves: Floats) -> bool:
        (g, p), before, self.labels = centres.shape, self.labels, self.labels.clip(min=0)
        self._centres[:, :p], self._moves[0, :g] = centres, moves
        known = self.labels, self._upper, self._lower, self._moves
        self._sweep.totals(self._centres, *known, summing=False)
        changed, groups = np.flatnonzero(self.labels != before), np.arange(g)[:, None]
        for chunk in row_chunks(len(changed), 8 * max(g, p)):
            rows = changed[chunk]
            signs = (groups == self.labels[rows]).astype(float) - (groups == before[rows])
            signs *= self._weights[rows] if len(self._weights) else 1.0
            self._sums[:, :p] += signs @ (self._rows[rows] - self._origin)
            self._sums[:, p] += signs.sum(axis=1)
        return len(changed) > 0


def seeds(
    rows: Data,
    weights: Floats,
    g: int,
    rng: np.random.Generator | np.random.RandomState,
    threads: int = 1,
) -> Indices:
    """g of the rows. From a RandomState it draws what scikit-learn's k-means++ would."""
    (n, p), trials = rows.shape, 2 + int(log(g))
    points, tried = (
        aligned_zeros(padded(trials, SEEDS_TOGETHER), padded(p)),
        np.empty((padded(trials, SEEDS_TOGETHER), n)),
    )
    views = both_precisions(rows)
    sweep = Sweep(lambda: partial(try_seeds, *views), n, points.shape, threads, Event())
    chosen: list[int] = []
    nearest, masses = np.full(n, np.inf), weights
    while len(chosen) < g:
        ends = np.cumsum(masses if masses.any() else weights)
        draws = rng.random(trials if chosen else 1) * ends[-1]
        candidates = np.searchsorted(ends, draws, "right").clip(max=n - 1)
        points[: len(candidates), :p] = rows[candidates]
        sweep.totals(
            points, nearest, tried[: padded(len(candidates), SEEDS_TOGETHER)], summing=False
        )
        potentials = tried[: len(candidates)] @ weights
        # The first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(potentials <= potentials.min() * (1 + 1e-12))
        chosen.append(int(candidates[best]))
        nearest[:] = tried[best]
        masses = weights * nearest
    return np.array(chosen)
