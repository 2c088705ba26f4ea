"""Greedy k-means++ (Arthur and Vassilvitskii 2007) and Lloyd's iterations, on weighted rows."""

from functools import partial
from math import log

import numpy as np

from emtool.kernels.cells import Cells
from emtool.kernels.lloyd import (
    RESULT_ROWS,
    SEEDS_AT_ONCE,
    move_rows,
    relabel_narrow_segments,
    relabel_wide_segments,
    try_seeds,
)
from emtool.kernels.product import TILE_ROWS
from emtool.kernels.segments import SegmentedPass, SegmentKernel
from emtool.kernels.simd import padded
from emtool.support.arrays import Data, Floats, Indices, aligned_zeros

_EMPTY_SHARE = 1e-12
"""A group counts as empty if it has no more than this share of the heaviest group's weight."""
_WIDE = 64
"""With this many columns or more, use Elkan's g bounds a row and not Hamerly's one. There a single
bound seldom holds, and one distance costs more than g bounds."""
_BLOCK_ROWS = 64
"""Hamerly's kernel scores this many rows in one matrix product."""
_TIE_TILT = 1e-14
"""Each centre's ‖c‖² counts a little more than the one before. That breaks exact ties, which are
common among whole numbers, in the same way in any units."""


class Lloyd:
    """Lloyd's k-means on fixed rows. It keeps bounds on the distances, and so skips most of them.

    `rows` is (n, p) and `weights` is (n,). `origin`, (p,), is a point amid the rows, about which
    they are summed. After `assign` or `iterate`, `labels`, (n,), holds each row's group.
    """

    def __init__(
        self, rows: Data, origin: Floats, g: int, weights: Floats, threads: int = 1
    ) -> None:
        n, p = rows.shape
        self._rows = rows
        self._cells = Cells.of(rows)
        self._weights = weights
        self._is_wide = p >= _WIDE
        self.labels = np.zeros(n, np.int64)

        # Kernels read 0 past a row's end, so the −1 makes them see each row as (y − origin, 1).
        self._origin = aligned_zeros(1, padded(p + 1))
        self._origin[0, :p] = origin
        self._origin[0, p] = -1.0
        self._sums = aligned_zeros(g, padded(p + 1))
        self._summed_labels = np.full(n, -1)

        # The kernels describe these. On narrow rows, `_lower` holds Hamerly's margins.
        self._upper = np.empty(n)
        self._lower = aligned_zeros(n, padded(g) if self._is_wide else 1)
        self._moves = aligned_zeros(1, padded(g) if self._is_wide else g)
        self._centre_table = aligned_zeros(padded(g, TILE_ROWS), padded(p + 1))
        self._minus_halves = -(0.5 + _TIE_TILT * np.arange(g))
        self._relabelling = SegmentedPass(
            self._new_kernel, n, self._centre_table.size, threads, summing=False
        )

    def _new_kernel(self) -> SegmentKernel:
        """Return the relabelling kernel for one thread, with working space of its own."""
        if self._is_wide:
            return partial(relabel_wide_segments, self._cells)
        height, width = self._centre_table.shape
        by_row = aligned_zeros(_BLOCK_ROWS, width)
        scratch = aligned_zeros(width + height + RESULT_ROWS, _BLOCK_ROWS)
        block = np.zeros(_BLOCK_ROWS, np.int64)
        return partial(relabel_narrow_segments, self._cells, self._origin, by_row, scratch, block)

    def assign(self, centres: Floats) -> Floats:
        """Label all rows afresh, and return their squared distances from their centres, (n,)."""
        g = len(centres)
        # Put every row in group 0, with bounds that rule no other centre out.
        self.labels[:] = 0
        self._upper[:] = np.inf
        if self._is_wide:
            self._lower[:] = np.inf
            self._lower[:, 1:g] = 0.0
        else:
            self._lower[:] = 0.0
        self._relabel(centres, np.zeros(g))
        return np.square(self._upper)

    def inertia(self) -> float:
        """Return the weighted sum of squared distances. It is exact only just after `assign`."""
        return float(np.square(self._upper) @ self._weights)

    def iterate(self, centres: Floats, max_iterations: int, tol: float = 0.0) -> Floats:
        """Run Lloyd's iterations from these centres, (g, p), and return the last ones.

        They end early once no label changes, or once the centres' squared moves add up to no more
        than `tol` times the columns' mean variance.
        """
        self.assign(centres)
        negligible = tol * self._mean_variance(centres) if tol else 0.0
        for _ in range(max_iterations):
            previous = centres
            centres = self._next_centres(previous)
            steps = centres - previous
            moves = np.sqrt(np.vecdot(steps, steps))
            labels_changed = self._relabel(centres, moves)
            if not labels_changed or moves @ moves <= negligible:
                break
        return centres

    def _next_centres(self, previous: Floats) -> Floats:
        """Return the groups' means, (g, p). An empty group gets one of the farthest rows."""
        p = previous.shape[1]
        masses = self._sums[:, p]
        mass_list = masses.tolist()  # on so few numbers, Python's min and max beat NumPy's
        least_mass = _EMPTY_SHARE * max(mass_list)
        centres = self._origin[0, :p] + self._sums[:, :p] / np.maximum(masses, least_mass)[:, None]
        if min(mass_list) <= least_mass:
            is_empty = masses <= least_mass
            farthest_first = np.argsort(-self.assign(previous), kind="stable")
            centres[is_empty] = self._rows[np.resize(farthest_first, is_empty.sum())]
        return centres

    def _relabel(self, centres: Floats, moves: Floats) -> bool:
        """Update labels and sums for centres that have moved this far, (g,).

        Returns whether any label changed.
        """
        g, p = centres.shape
        if self._is_wide:
            table = self._centre_table[:g]
            table[:, :p] = centres
            self._moves[0, :g] = moves
        else:
            table = self._centre_table
            offsets = centres - self._origin[0, :p]
            table[:g, :p] = offsets
            table[:g, p] = self._minus_halves * np.vecdot(offsets, offsets)
            # At worst a row's own centre has moved away, and the fastest centre towards it.
            self._moves[0] = moves + max(moves.tolist())
        self._relabelling.totals(table, self._moves, self.labels, self._upper, self._lower)
        n_moved = move_rows(
            self._cells, self._origin, self._weights, self.labels, self._summed_labels, self._sums
        )
        return n_moved > 0

    def _mean_variance(self, centres: Floats) -> float:
        """Return the columns' mean variance, just after `assign(centres)`.

        It follows from the groups' sums and the inertia, without another pass over the rows.
        """
        p = centres.shape[1]
        sums = self._sums[:, :p]
        masses = self._sums[:, p]
        offsets = centres - self._origin[0, :p]
        squares_about_origin = (
            self.inertia() + 2 * np.vdot(sums, offsets) - masses @ np.vecdot(offsets, offsets)
        )
        mean = sums.sum(axis=0) / masses.sum()
        return (squares_about_origin / masses.sum() - mean @ mean) / p


def choose_seeds(
    rows: Data,
    weights: Floats,
    g: int,
    rng: np.random.Generator | np.random.RandomState,
    threads: int = 1,
) -> Indices:
    """Choose g of the rows, (n, p), by greedy k-means++, and return their numbers.

    For each seed, a few candidates are drawn in proportion to weight × squared distance from the
    seeds so far, and the one that leaves the least inertia is kept. Given a RandomState, this
    draws what scikit-learn's k-means++ would.
    """
    n, p = rows.shape
    n_trials = 2 + int(log(g))
    points = aligned_zeros(padded(n_trials, SEEDS_AT_ONCE), padded(p))
    nearest_if_added = np.empty((len(points), n))
    kernel = partial(try_seeds, Cells.of(rows))
    trial_pass = SegmentedPass(lambda: kernel, n, points.size, threads, summing=False)

    chosen: list[int] = []
    nearest = np.full(n, np.inf)
    chances = weights
    while len(chosen) < g:
        count = n_trials if chosen else 1
        # All chances are 0 once every row coincides with a seed.
        cumulative = np.cumsum(chances if chances.any() else weights)
        draws = rng.random(count) * cumulative[-1]
        candidates = np.searchsorted(cumulative, draws, "right").clip(max=n - 1)

        points[:count, :p] = rows[candidates]
        trial_pass.totals(points, nearest, nearest_if_added[: padded(count, SEEDS_AT_ONCE)])
        inertias = nearest_if_added[:count] @ weights
        # Take the first that is as good as the best, so that rounding cannot decide a tie.
        best = np.argmax(inertias <= inertias.min() * (1 + 1e-12))

        chosen.append(int(candidates[best]))
        nearest[:] = nearest_if_added[best]
        chances = weights * nearest
    return np.array(chosen)
