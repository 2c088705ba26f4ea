"""‖h‖² of the scalar mixture without a pass over the data.

The summand of s̄ is smooth in y, so a Gauss quadrature of the *empirical* distribution with a few
dozen nodes gives the same mean as all n rows, to many digits.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.simd import LANES, fma, lane_sum, load, padded, splat, store
from emtool.kernels.vectors import copy
from emtool.models.scalar_pair import ScalarPairCore, log_odds_line, posteriors
from emtool.support.arrays import Floats, Indices, aligned_zeros

NODES = 32

_INTERCEPT, _SLOPE, _MASS, _MOMENT = range(4)
"""The entries of `Watch.latest`."""


@kernel
def _lanczos_step(
    y: Floats, current: Floats, earlier: Floats, a: float, b: float
) -> tuple[float, float]:
    """earlier ← (y − a)·current − b·earlier, which is the next orthogonal polynomial P at each y.

    The arrays are (1, padded n). Returns the sums of P² and of y P².
    """
    norm = splat(0.0)
    moment = splat(0.0)
    for i in range(0, y.shape[1], LANES):  # The padding holds zeros, and keeps them.
        point = load(y, 0, i)
        value = (point - splat(a)) * load(current, 0, i) - splat(b) * load(earlier, 0, i)
        store(earlier, 0, i, value)
        norm = fma(value, value, norm)
        moment = fma(value * value, point, moment)
    return lane_sum(norm), lane_sum(moment)


def gauss_rule(y: Floats) -> tuple[Floats, Floats]:
    """Find nodes and weights that average polynomials of degree < 2·NODES exactly as y does."""
    n = len(y)
    if n <= 2 * NODES:
        return y, np.full(n, 1 / n)

    # Stieltjes' recurrence gives the coefficients of the monic orthogonal polynomials.
    points, current, earlier = aligned_zeros(3, 1, padded(n))
    points[0, :n] = y
    current[0, :n] = 1.0
    diagonal = [float(y.mean())]
    norm_ratios = [0.0]
    previous_norm = float(n)
    for _ in range(NODES - 1):
        norm, moment = _lanczos_step(points, current, earlier, diagonal[-1], norm_ratios[-1])
        current, earlier = earlier, current
        diagonal.append(moment / norm)
        norm_ratios.append(norm / previous_norm)
        previous_norm = norm

    # The rule follows from their tridiagonal matrix (Golub and Welsch), given as a lower triangle.
    jacobi = np.diag(diagonal) + np.diag(np.sqrt(norm_ratios[1:]), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[0] ** 2


@inlined
def _squared_gap(s: Floats, mass: float, moment: float, mean: float) -> float:
    """Compute ‖s̄ − s‖² from the first component's mass and moment in s̄, and the data's mean."""
    masses = (mass - s[0]) ** 2 + (1 - mass - s[1]) ** 2
    return masses + (moment - s[2]) ** 2 + (mean - moment - s[3]) ** 2


@inlined
def _first_mass_and_moment(rule: Floats, intercept: float, slope: float) -> tuple[float, float]:
    """Compute the first component's part of s̄ by quadrature, for this line of log-odds."""
    mass = splat(0.0)
    moment = splat(0.0)
    for j in range(0, rule.shape[1], LANES):
        y = load(rule, 0, j)
        weight = load(rule, 1, j)
        first, _ = posteriors(intercept, slope, y)
        weighted = weight * first
        mass = mass + weighted
        moment = fma(weighted, y, moment)
    return lane_sum(mass), lane_sum(moment)


@kernel
def approximate_h_sq(watch: "Watch", core: ScalarPairCore, s: Floats) -> float:
    """Compute ‖h(s)‖² by quadrature, and update `watch.latest`. It is inf where T is undefined."""
    if not (s[0] > 0.0 and s[1] > 0.0):
        return inf
    intercept, slope = log_odds_line(core, s[2] / s[0], s[3] / s[1])
    latest = watch.latest
    latest[_INTERCEPT] = intercept
    latest[_SLOPE] = slope
    mass, moment = _first_mass_and_moment(watch.rule, intercept, slope)
    latest[_MASS] = mass
    latest[_MOMENT] = moment
    return _squared_gap(s, mass, moment, watch.mean)


@compiled_methods
class Watch(NamedTuple):
    """Tests the approximate ‖h‖² of every iterate of a compiled loop against a threshold."""

    rule: Floats  # (2, nodes): the nodes and their weights, padded with zeros
    mean: float  # of y
    root_mean_square: float  # of y
    latest: Floats  # (4,): the last line of log-odds that was evaluated, and its mass and moment
    threshold: float
    total: Floats  # (1,): with a negative threshold, the sum of ‖h‖² over all iterates
    stops: bool  # whether an iterate below the threshold stops the loop
    entry_counts: Indices  # the core's counts when the path last fell below; −1 while it is above
    entry: Floats  # Ŝ when the path last fell below

    @classmethod
    def of(cls, y: Floats) -> "Watch":
        """Make a watch for the data y, (n,). Its threshold is 0, for the caller to replace."""
        nodes, weights = gauss_rule(y)
        rule = aligned_zeros(2, padded(len(nodes)))
        rule[0, : len(nodes)] = nodes
        rule[1, : len(nodes)] = weights
        return cls(
            rule=rule,
            mean=float(y.mean()),
            root_mean_square=sqrt(weights @ nodes**2),
            latest=np.full(4, np.nan),
            threshold=0.0,
            total=np.zeros(1),
            stops=True,
            entry_counts=np.full(2, -1),
            entry=np.zeros(4),
        )

    def is_triggered(self, core: ScalarPairCore, s: Floats) -> bool:
        """Test the iterate s, record any crossing of the threshold, and return whether to stop."""
        below = _is_below(self, core, s)
        if not below:
            self.entry_counts[0] = -1
        elif self.entry_counts[0] < 0:
            copy(self.entry_counts, core.work_done)
            copy(self.entry, s)
        return below and self.stops


@inlined
def _is_below(watch: Watch, core: ScalarPairCore, s: Floats) -> bool:
    """Whether ‖h(s)‖² is at most the threshold.

    The quadrature is skipped if s̄ cannot have moved enough since the latest one to matter.
    """
    if watch.threshold >= 0.0 and s[0] > 0.0 and s[1] > 0.0:
        latest = watch.latest
        scale = watch.root_mean_square
        intercept, slope = log_odds_line(core, s[2] / s[0], s[3] / s[1])
        # A posterior moves by at most a quarter as much as its log-odds, which bounds s̄'s move.
        log_odds_move = abs(intercept - latest[_INTERCEPT]) + abs(slope - latest[_SLOPE]) * scale
        s_bar_move = log_odds_move / 4 * sqrt(2 + 2 * scale**2)
        limit = sqrt(watch.threshold)
        stale_h_sq = _squared_gap(s, latest[_MASS], latest[_MOMENT], watch.mean)
        if stale_h_sq > (limit + s_bar_move) ** 2:
            return False
        if s_bar_move < limit and stale_h_sq < (limit - s_bar_move) ** 2:
            return True
    h_sq = approximate_h_sq(watch, core, s)
    watch.total[0] += h_sq
    return h_sq <= watch.threshold
