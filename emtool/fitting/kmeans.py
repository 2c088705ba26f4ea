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
from emtool.kernels.lloyd import SEEDS_TOGETHER, assign_segments, try_seeds
from emtool.kernels.simd import padded
from emtool.models.sweep import Sweep
from emtool.threads import mapped

_WIDE_CHUNK = 4096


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
        self.labels, self._margins = np.full(len(rows), -1), np.zeros(len(rows))
        self._sums = np.zeros((g, rows.shape[1] + 1))  # each group's, about the origin; its weight

    def assign(self, centres: Floats, distances: Floats = NO_VALUES) -> None:
        """Set `labels`, and each row's squared distance if there is room for them."""
        self.labels[:], self._margins[:], self._sums[:] = -1, 0.0, 0.0
        self._reassign(centres, np.zeros(self._g), distances)

    def _reassign(self, centres: Floats, drifts: Floats, distances: Floats = NO_VALUES) -> bool:
        g, p = centres.shape
        self._lines[:g, :p] = z = centres - self._origin
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        self._lines[:g, p] = -(0.5 + 1e-14 * np.arange(g)) * np.vecdot(z, z)
        rows = self._weights, self.labels, self._margins, drifts, distances
        change, count = self._sweep.totals(self._lines, *rows)
        self._sums += change[:g, : p + 1]
        return count > 0

    def iterate(self, centres: Floats, most: int, tol: float = 0.0) -> Floats:
        """Until no label changes, or the centres' squared moves add up to `tol` times the columns'
        mean variance. Returns the centres."""
        distances = np.empty(len(self._rows))
        self.assign(centres, distances)
        enough = tol and tol * self._mean_variance(centres, distances)
        for _ in range(most):
            before, masses = centres, self._sums[:, -1]
            held = masses > 1e-12 * masses.max()
            centres = self._origin + self._sums[:, :-1] / np.where(held, masses, 1.0)[:, None]
            if not held.all():  # an empty group takes one of the farthest rows
                self.assign(before, distances)
                farthest = np.argsort(-distances, kind="stable")
                centres[~held] = self._rows[np.resize(farthest, (~held).sum())]
            moves = np.sqrt(np.vecdot(centres - before, centres - before))
            if not self._reassign(centres, moves + moves.max()) or moves @ moves <= enough:
                break
        return centres

    def _mean_variance(self, centres: Floats, distances: Floats) -> float:
        sums, masses, z = self._sums[:, :-1], self._sums[:, -1], centres - self._origin
        within = distances @ self._weights if len(self._weights) else distances.sum()
        squares = within + 2 * np.vdot(sums, z) - masses @ np.vecdot(z, z)
        return (
            squares / masses.sum() - np.square(sums.sum(axis=0) / masses.sum()).sum()
        ) / z.shape[1]


class WideLloyd(Lloyd):
    """Among many columns Hamerly's bounds seldom hold. This keeps each row's score for each centre
    instead, and renews by BLAS, in the rows' precision, those of the centres that have moved."""

    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats | None = None, threads: int = 1
    ) -> None:
        super().__init__(rows, origin.astype(rows.dtype).astype(float), g, weights, threads)
        self._z, self._threads = rows - origin.astype(rows.dtype), threads
        self._scores = np.empty((len(rows), g), rows.dtype)
        self._scored = np.full((g, rows.shape[1]), np.nan)

    def _reassign(self, centres: Floats, drifts: Floats, distances: Floats = NO_VALUES) -> bool:
        moved, self._scored = np.flatnonzero((centres != self._scored).any(axis=1)), centres
        lines = (centres[moved] - self._origin).astype(self._z.dtype)

        def change_in(first: int) -> tuple[Indices, Floats]:
            chunk = slice(first, first + _WIDE_CHUNK)
            z, scores, before = self._z[chunk], self._scores[chunk], self.labels[chunk]
            scores[:, moved] = z @ lines.T - np.vecdot(lines, lines) / 2
            after = scores.argmax(axis=1)
            if len(distances):
                distances[chunk] = np.vecdot(z, z) - 2 * scores.max(axis=1)
            rows = np.flatnonzero(after != before)
            groups = np.union1d(after[rows], before[rows][before[rows] >= 0])[:, None]
            signs = (groups == after[rows]).astype(float) - (groups == before[rows])
            signs *= self._weights[first + rows] if len(self._weights) else 1.0
            before[:] = after
            return groups[:, 0], np.column_stack([signs @ z[rows], signs.sum(axis=1)])

        changes = mapped(change_in, range(0, len(self._z), _WIDE_CHUNK), self._threads)
        for groups, change in changes:
            self._sums[groups] += change
        return any(len(groups) for groups, _ in changes)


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
