"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and Lloyd's iterations, on weighted rows."""

from functools import partial
from math import log

import numpy as np

from emtool.kernels.cells import Cells
from emtool.kernels.lloyd import (
    TOGETHER,
    move_rows,
    relabel_narrow_segments,
    relabel_segments,
    try_seeds,
)
from emtool.kernels.product import TILE_ROWS
from emtool.kernels.segments import SegmentedPass, SegmentKernel
from emtool.kernels.simd import padded
from emtool.support.arrays import Data, Floats, Indices, aligned_zeros

_EMPTY = 1e-12  # of the heaviest group's weight
# Among so many columns one bound a row seldom holds, and a distance costs more than g bounds.
_WIDE = 64
_BLOCK = 64


class Lloyd:
    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats, threads: int = 1
    ) -> None:
        """`origin` is a point amid the rows, about which they are summed."""
        (n, p) = rows.shape
        self._rows = rows
        self._cells = Cells.of(rows)
        self._weights = weights
        self._origin = aligned_zeros(1, padded(p + 1))
        self._sums = aligned_zeros(g, padded(p + 1))
        self._origin[0, :p] = origin
        self._origin[0, p] = -1.0
        self.labels = np.zeros(n, np.int64)
        self._summed = np.full(n, -1)
        self._upper = np.empty(n)
        self._is_wide = p >= _WIDE
        self._lower = aligned_zeros(n, padded(g) if self._is_wide else 1)
        self._moves = aligned_zeros(1, padded(g) if self._is_wide else g)
        self._table = aligned_zeros(padded(g, TILE_ROWS), padded(p + 1))
        # The tilt breaks exact ties, common in whole numbers, in the same way in any units.
        self._halves = -(0.5 + 1e-14 * np.arange(g))
        self._sweep = SegmentedPass(self._new_kernel, n, self._table.size, threads, summing=False)

    def _new_kernel(self) -> SegmentKernel:
        if self._is_wide:
            return partial(relabel_segments, self._cells)
        height, width = self._table.shape
        space = aligned_zeros(_BLOCK, width), aligned_zeros(width + height + 3, _BLOCK)
        chosen = np.zeros(_BLOCK, np.int64)
        return partial(relabel_narrow_segments, self._cells, self._origin, *space, chosen)

    def assign(self, centres: Floats) -> Floats:
        """Set `labels` afresh, and return each row's squared distance from its centre."""
        self.labels[:], self._upper[:], self._lower[:] = 0, np.inf, np.inf if self._is_wide else 0.0
        self._lower[:, 1 : len(centres)] = 0.0
        self._reassign(centres, np.zeros(len(centres)))
        return np.square(self._upper)

    def inertia(self) -> float:
        """The weighted sum of the squared distances: exact after `assign`, and later only rough."""
        return float(np.square(self._upper) @ self._weights)

    def _reassign(self, centres: Floats, moves: Floats) -> bool:
        """After the centres have moved this far. Returns whether any label changed."""
        (g, p) = centres.shape
        table = self._table
        if self._is_wide:
            table = table[:g]
            table[:, :p] = centres
            self._moves[0, :g] = moves
        else:
            table[:g, :p] = z = centres - self._origin[0, :p]
            table[:g, p] = self._halves * np.vecdot(z, z)
            self._moves[0] = moves + max(moves.tolist())
        self._sweep.totals(table, self._moves, self.labels, self._upper, self._lower)
        labels = self.labels, self._summed
        return move_rows(self._cells, self._origin, self._weights, *labels, self._sums) > 0

    def iterate(self, centres: Floats, most: int, tol: float = 0.0) -> Floats:
        """Returns the centres, once no label changes or they have all but stopped moving.

        That is when their squared moves add up to `tol` times the columns' mean variance.
        """
        p = centres.shape[1]
        self.assign(centres)
        origin = self._origin[0, :p]
        sums = self._sums[:, :p]
        masses = self._sums[:, p]
        enough = tol and tol * _variance(sums, masses, centres - origin, self.inertia())
        for _ in range(most):
            before = centres
            listed = masses.tolist()
            centres = origin + sums / np.maximum(masses, _EMPTY * max(listed))[:, None]
            if min(listed) <= _EMPTY * max(listed):  # such a group takes one of the farthest rows
                empty = masses <= _EMPTY * max(listed)
                farthest = np.argsort(-self.assign(before), kind="stable")
                centres[empty] = self._rows[np.resize(farthest, empty.sum())]
            steps = centres - before
            moves = np.sqrt(np.vecdot(steps, steps))
            if not self._reassign(centres, moves) or moves @ moves <= enough:
                break
        return centres


def _variance(sums: Floats, masses: Floats, centres: Floats, inertia: float) -> float:
    """The columns' mean variance, from the groups' sums and their squares about these centres."""
    squares = inertia + 2 * np.vdot(sums, centres) - masses @ np.vecdot(centres, centres)
    mean = sums.sum(axis=0) / masses.sum()
    return (squares / masses.sum() - mean @ mean) / len(mean)


def seeds(
    rows: Data,
    weights: Floats,
    g: int,
    rng: np.random.Generator | np.random.RandomState,
    threads: int = 1,
) -> Indices:
    """g of the rows. From a RandomState it draws what scikit-learn's k-means++ would."""
    (n, p) = rows.shape
    trials = 2 + int(log(g))
    points = aligned_zeros(padded(trials, TOGETHER), padded(p))
    tried = np.empty((len(points), n))
    kernel = partial(try_seeds, Cells.of(rows))
    sweep = SegmentedPass(lambda: kernel, n, points.size, threads, summing=False)
    chosen: list[int] = []
    nearest = np.full(n, np.inf)
    masses = weights
    while len(chosen) < g:
        ends = np.cumsum(masses if masses.any() else weights)
        draws = rng.random(trials if chosen else 1) * ends[-1]
        candidates = np.searchsorted(ends, draws, "right").clip(max=n - 1)
        points[: len(candidates), :p] = rows[candidates]
        sweep.totals(points, nearest, tried[: padded(len(candidates), TOGETHER)])
        potentials = tried[: len(candidates)] @ weights
        # The first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(potentials <= potentials.min() * (1 + 1e-12))
        chosen.append(int(candidates[best]))
        nearest[:] = tried[best]
        masses = weights * nearest
    return np.array(chosen)
