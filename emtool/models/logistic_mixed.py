"""Logistic regression with a random intercept: P(y = 1) = σ(η), with η = u + x·β and u ~ N(μ, τ²).

In β this is no exponential family. A Pólya-Gamma variable ω for each row (Polson, Scott and Windle
2013) makes it one, with the same likelihood, and E[ω | η] = tanh(η/2) / 2η. The statistic is the
expectation of u, u², Σ x (y − ½ − ω u), and Σ ω x_a x_b for a ≤ b. So only u needs to be drawn.

Draws from u's posterior are exact, by rejection, and so the E-step has no bias. Exact passes, which
measure a run, use adaptive Gauss-Hermite quadrature instead. Both give weighted points, whose
moments logistic_posterior.py adds up.
"""

from math import exp, log, pi
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.kernels.jit import compiled_methods, subroutine
from emtool.kernels.simd import padded
from emtool.kernels.solve import invert_in_place
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN, Theta
from emtool.models.grouped import Design, Grouped, GroupedModel
from emtool.models.kind import DataRequest, Loaded
from emtool.models.logistic_posterior import (
    LARGEST_LOG_ODDS,
    LOG_DENSITIES,
    VALUES,
    WEIGHTS,
    Posterior,
    add_drawn_moments,
    add_moments,
    find_mode,
    write_log_densities,
)
from emtool.models.use import Use
from emtool.support.arrays import Floats, Indices, Parameters, aligned_zeros

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_RULE = np.array([_NODES, _NODE_WEIGHTS * np.exp(_NODES**2 / 2)])
"""Gauss-Hermite nodes, and weights for integrating a function that has no factor exp(−x²/2)."""


@compiled_methods
class LogisticMaps(NamedTuple):
    """Implements `Maps` for the logistic mixed model. θ is μ, the p − 1 slopes β, and τ²."""

    rows: Floats  # (all rows, p + 1): each row's (1, x, y)
    starts: Indices  # see `Design.starts`
    rule: Floats  # (2, nodes): see `_RULE`
    points: Floats  # (4, nodes): scratch for the table of points
    by_row: Floats  # (2, rows of the largest group): scratch for a `Posterior`'s offsets and odds
    matrix: Floats  # (p − 1, p − 1): scratch for the M-step

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        rows = self.rows[self.starts[i] : self.starts[i + 1]]
        return _expect(self, rows, theta[0], codes[j], draws, key)

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        for f in range(s.shape[1]):
            s[0, f] += weight * codes[j, f]

    def m_step(self, theta: Floats, s: Floats) -> int:
        return _maximise(self.matrix, theta[0], s[0])


@subroutine
def _expect(
    maps: LogisticMaps, rows: Floats, theta: Floats, code: Floats, draws: int, key: int
) -> float:
    """Write to `code` the statistic of the group with these rows, (rows, p + 1).

    With `draws` above 0 it is a Monte Carlo mean, and the result is 0. Otherwise it comes from
    quadrature, and the result is the group's log-likelihood, less `rest_of_objective`.
    """
    p = rows.shape[1] - 1
    points = maps.points
    offsets = maps.by_row[0]
    odds = maps.by_row[1]
    successes = 0.0
    success_offsets = 0.0  # Σ y x·β
    for r in range(len(rows)):
        offsets[r] = 0.0
        for a in range(1, p):
            offsets[r] += rows[r, a] * theta[a]
        odds[r] = exp(min(max(offsets[r], -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
        successes = successes + rows[r, p]
        success_offsets = success_offsets + rows[r, p] * offsets[r]
    posterior = Posterior(offsets[: len(rows)], odds[: len(rows)], successes, theta[0], theta[p])

    for f in range(len(theta)):  # θ is padded to the length of the statistic.
        code[f] = 0.0
    if draws:
        add_drawn_moments(posterior, rows, points, draws, key, code)
        return 0.0

    # The quadrature is adaptive: its nodes are centred on the mode, and scaled to the curvature.
    mode, deviation = find_mode(posterior)
    count = points.shape[1]
    for m in range(count):
        points[VALUES, m] = mode + deviation * maps.rule[0, m]
    write_log_densities(posterior, points, count)

    # Densities are taken relative to a middle node's, so that they stay within range.
    peak = points[LOG_DENSITIES, count // 2]
    total = 0.0
    for m in range(count):
        points[WEIGHTS, m] = maps.rule[1, m] * exp(points[LOG_DENSITIES, m] - peak)
        total += points[WEIGHTS, m]
    for m in range(count):
        points[WEIGHTS, m] /= total
    add_moments(posterior, rows, points, count, code)
    return success_offsets + peak + log(total * deviation)


@subroutine
def _maximise(matrix: Floats, theta: Floats, s: Floats) -> int:
    """Set θ to T(s), or return BAD_COVARIANCE if τ² or Σ ω x xᵀ is not positive definite."""
    n_slopes = len(matrix)

    # μ and τ² are the mean and the variance of u.
    variance = s[1] - s[0] * s[0]
    theta[0] = s[0]
    theta[n_slopes + 1] = variance

    # β solves (Σ ω x xᵀ) β = Σ x (y − ½ − ω u).
    at = 2 + n_slopes
    for a in range(n_slopes):
        for b in range(a, n_slopes):
            product = s[at]
            matrix[a, b] = product
            matrix[b, a] = product
            at += 1
    determinant = invert_in_place(matrix, n_slopes)  # NaN if it is not positive definite
    if not (determinant >= 0.0 and 0.0 < variance < 1e300):
        return BAD_COVARIANCE
    for a in range(n_slopes):
        theta[1 + a] = 0.0
        for b in range(n_slopes):
            theta[1 + a] += matrix[a, b] * s[2 + b]
    return IN_DOMAIN


class LogisticMixedModel(GroupedModel):
    """The logistic mixed model on given data."""

    def __init__(self, design: Design, use: Use) -> None:
        p = design.p
        self._rows = np.ascontiguousarray(design.columns.T)
        self.row_cost = 2000 + (200 + p * p) * len(self._rows) // len(design.starts)
        theta_size = p + 1
        statistic_size = p + 1 + p * (p - 1) // 2
        super().__init__(design, statistic_size, theta_size, use)

    def new_maps(self) -> LogisticMaps:
        n_slopes = self.design.p - 1
        largest_group = np.diff(self.design.starts).max()
        return LogisticMaps(
            rows=self._rows,
            starts=self.design.starts,
            rule=_RULE,
            points=aligned_zeros(4, padded(len(_NODES))),
            by_row=np.zeros((2, largest_group)),
            matrix=np.zeros((n_slopes, n_slopes)),
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        coefficients, covariance = self.design.in_standard_units(parameters)
        theta[0, : self.design.p + 1] = np.append(coefficients, covariance)

    def unpack(self, theta: Floats) -> Parameters:
        p = self.design.p
        covariance = theta[:, p : p + 1]  # τ² as a (1, 1) matrix
        return self.design.in_file_units(theta[0, :p], covariance)

    def rest_of_objective(self, theta: Theta) -> float:
        """Return the logarithm of the constant in u's prior density."""
        variance = theta.packed[self.design.p]
        return -0.5 * log(2 * pi * variance)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """Return the factor of each entry of the statistic in the complete log-likelihood."""
        p = self.design.p
        mean = theta.packed[0]
        slopes = theta.packed[1:p]
        variance = theta.packed[p]
        # In −½ ω (x·β)², a product x_a x_b with a < b occurs twice, and a square only once.
        products = np.diag(np.square(slopes)) / 2 - np.outer(slopes, slopes)
        of_products = products[np.triu_indices(len(slopes))]
        return np.hstack([mean / variance, -0.5 / variance, slopes, of_products])


class LogisticMixed(Grouped):
    """The model of a yes-or-no target, with a random intercept."""

    is_random = True
    has_variance = False

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        if request.options.get("random"):
            model = request.options["model"]
            raise InputError(f"--model {model} has a random intercept only; leave --random out")
        return super().load(request)

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> LogisticMixedModel:
        return LogisticMixedModel(self.design(data), use)
