"""‖h‖² of the scalar mixture without a pass over the data.

The summand of s̄ is smooth in y, so a Gauss quadrature of the *empirical* distribution with a few
dozen nodes gives the same mean as all n rows, to many digits.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from emtool.arrays import Floats, aligned_zeros
from emtool.kernels.jit import compiled_method, kernel, method_of
from emtool.kernels.simd import LANES, fma, lane_sum, load, splat, where_less
from emtool.kernels.softmax import exp
from emtool.models.scalar_pair import ScalarPairCore, log_odds_line

NODES = 32


@kernel
def _lanczos_step(y: Floats, current: Floats, earlier: Floats, a: float, b: float) -> Any:
    """earlier ← (y − a)·current − b·earlier. Returns the sums of its square and of y times it."""
    norm = moment = 0.0
    for i in range(len(y)):
        earlier[i] = value = (y[i] - a) * current[i] - b * earlier[i]
        norm += value * value
        moment += value * value * y[i]
    return norm, moment


def gauss_rule(y: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that average polynomials of degree < 2·NODES exactly as y does."""
    if len(y) <= 2 * NODES:
        return y, np.full(len(y), 1 / len(y))
    # Stieltjes' recurrence for the monic orthogonal polynomials, then Golub and Welsch.
    current, earlier = np.ones(len(y)), np.zeros(len(y))
    diagonal, ratios, norms = [float(y.mean())], [0.0], [float(len(y))]
    for _ in range(NODES - 1):
        norm, moment = _lanczos_step(y, current, earlier, diagonal[-1], ratios[-1])
        current, earlier = earlier, current
        diagonal.append(moment / norm)
        ratios.append(norm / norms[-1])
        norms.append(norm)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(ratios[1:]), -1))
    return nodes, vectors[0] ** 2


@kernel
def approximate_h_sq(watch: "Watch", core: ScalarPairCore, s: Floats) -> float:
    if not (s[0] > 0.0 and s[1] > 0.0):
        return inf
    intercept, slope = log_odds_line(core, s[2] / s[0], s[3] / s[1])
    mass = moment = splat(0.0)
    for j in range(0, watch.rule.shape[1], LANES):
        y = load(watch.rule, 0, j)
        log_odds = fma(splat(slope), y, splat(intercept))
        odds = exp(where_less(log_odds, splat(600.0), log_odds, splat(600.0)))
        first = load(watch.rule, 1, j) / (splat(1.0) + odds)
        mass, moment = mass + first, fma(first, y, moment)
    m, f = lane_sum(mass), lane_sum(moment)
    return (m - s[0]) ** 2 + (1 - m - s[1]) ** 2 + (f - s[2]) ** 2 + (watch.mean - f - s[3]) ** 2


class Watch(NamedTuple):
    """Stops a compiled loop at the first iterate whose approximate ‖h‖² is below a threshold."""

    rule: Floats  # nodes and weights, padded with zeros
    mean: float
    threshold: float
    total: Floats  # one number: the sum of all the ‖h‖² that it has seen

    @classmethod
    def of(cls, y: Floats) -> "Watch":
        nodes, weights = gauss_rule(y)
        rule = aligned_zeros(2, len(nodes) + -len(nodes) % LANES)
        rule[:, : len(nodes)] = nodes, weights
        return cls(rule, float(y.mean()), 0.0, np.zeros(1))

    def is_triggered(self, core: ScalarPairCore, s: Floats) -> bool:
        h_sq = approximate_h_sq(self, core, s)
        self.total[0] += h_sq
        return h_sq <= self.threshold


@compiled_method
def is_triggered(self: Any, core: Any, s: Any) -> Any:
    return method_of(self, "is_triggered")
