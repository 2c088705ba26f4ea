"""‖h‖² of the scalar mixture without a pass over the data.

The summand of s̄ is smooth in y, so a Gauss quadrature of the *empirical* distribution with a few
dozen nodes gives the same mean as all n rows, to many digits.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.simd import LANES, fma, lane_sum, load, padded, splat, store
from emtool.kernels.vectors import copy
from emtool.models.scalar_pair import ScalarPairCore, log_odds_line, posteriors
from emtool.support.arrays import Floats, Indices, aligned_zeros

NODES = 32


@kernel
def _lanczos_step(y: Floats, current: Floats, earlier: Floats, a: float, b: float) -> Any:
    """earlier ← (y − a)·current − b·earlier. Returns the sums of its square and of y times it."""
    norm = moment = splat(0.0)
    for i in range(0, y.shape[1], LANES):  # the padding holds zeros, and keeps them
        at = load(y, 0, i)
        value = (at - splat(a)) * load(current, 0, i) - splat(b) * load(earlier, 0, i)
        store(earlier, 0, i, value)
        norm = fma(value, value, norm)
        moment = fma(value * value, at, moment)
    return lane_sum(norm), lane_sum(moment)


def gauss_rule(y: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that average polynomials of degree < 2·NODES exactly as y does."""
    if len(y) <= 2 * NODES:
        return y, np.full(len(y), 1 / len(y))
    # Stieltjes' recurrence for the monic orthogonal polynomials, then Golub and Welsch.
    points, current, earlier = aligned_zeros(3, 1, padded(len(y)))
    points[0, : len(y)] = y
    current[0, : len(y)] = 1.0
    diagonal = [float(y.mean())]
    ratios = [0.0]
    norms = [float(len(y))]
    for _ in range(NODES - 1):
        norm, moment = _lanczos_step(points, current, earlier, diagonal[-1], ratios[-1])
        current, earlier = earlier, current
        diagonal.append(moment / norm)
        ratios.append(norm / norms[-1])
        norms.append(norm)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(ratios[1:]), -1))
    return nodes, vectors[0] ** 2


@inlined
def _squared_gap(s: Floats, mass: float, moment: float, mean: float) -> float:
    """‖s̄ − s‖², from the first component's part of s̄ and the data's mean."""
    masses = (mass - s[0]) ** 2 + (1 - mass - s[1]) ** 2
    return masses + (moment - s[2]) ** 2 + (mean - moment - s[3]) ** 2


@inlined
def _first_sums(rule: Floats, intercept: float, slope: float) -> tuple[float, float]:
    mass = moment = splat(0.0)
    for j in range(0, rule.shape[1], LANES):
        y = load(rule, 0, j)
        first = load(rule, 1, j) * posteriors(intercept, slope, y)[0]
        mass = mass + first
        moment = fma(first, y, moment)
    return lane_sum(mass), lane_sum(moment)


@kernel
def approximate_h_sq(watch: "Watch", core: ScalarPairCore, s: Floats) -> float:
    if not (s[0] > 0.0 and s[1] > 0.0):
        return inf
    intercept, slope = log_odds_line(core, s[2] / s[0], s[3] / s[1])
    rule = watch.rule
    latest = watch.latest
    latest[0] = intercept
    latest[1] = slope
    latest[2], latest[3] = _first_sums(rule, intercept, slope)
    return _squared_gap(s, latest[2], latest[3], watch.mean)


@compiled_methods
class Watch(NamedTuple):
    """Tests the approximate ‖h‖² of every iterate of a compiled loop against a threshold."""

    rule: Floats  # nodes and weights, padded with zeros
    mean: float
    size: float  # the root mean square of y
    latest: Floats  # the last line of log-odds that was evaluated, and its mass and moment
    threshold: float
    total: Floats  # one number: with a negative threshold, the sum of ‖h‖² over all iterates
    stops: bool  # whether an iterate below the threshold stops the loop
    entry_counts: Indices  # the core's counts when the path last fell below; −1 while it is above
    entry: Floats  # Ŝ then

    @classmethod
    def of(cls, y: Floats) -> "Watch":
        nodes, weights = gauss_rule(y)
        rule = aligned_zeros(2, padded(len(nodes)))
        rule[:, : len(nodes)] = nodes, weights
        size = sqrt(weights @ nodes**2)
        unknown = np.full(4, np.nan)
        above = np.full(2, -1)
        return cls(rule, float(y.mean()), size, unknown, 0.0, np.zeros(1), True, above, np.zeros(4))

    def is_triggered(self, core: ScalarPairCore, s: Floats) -> bool:
        below = _is_below(self, core, s)
        if not below:
            self.entry_counts[0] = -1
        elif self.entry_counts[0] < 0:
            copy(self.entry_counts, core.work_done)
            copy(self.entry, s)
        return below and self.stops


@inlined
def _is_below(watch: Watch, core: ScalarPairCore, s: Floats) -> bool:
    if watch.threshold >= 0.0 and s[0] > 0.0 and s[1] > 0.0:
        # A posterior moves by at most a quarter of its log-odds, which bounds s̄'s move.
        latest = watch.latest
        (intercept, slope) = log_odds_line(core, s[2] / s[0], s[3] / s[1])
        move = (abs(intercept - latest[0]) + abs(slope - latest[1]) * watch.size) / 4
        doubt = move * sqrt(2 + 2 * watch.size**2)
        limit = sqrt(watch.threshold)
        gap = _squared_gap(s, latest[2], latest[3], watch.mean)
        if gap > (limit + doubt) ** 2:
            return False
        if doubt < limit and gap < (limit - doubt) ** 2:
            return True
    h_sq = approximate_h_sq(watch, core, s)
    watch.total[0] += h_sq
    return h_sq <= watch.threshold
