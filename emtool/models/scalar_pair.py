"""The synthetic experiment's model: two scalar Gaussians with known weights and variance.

It is the means-only mixture with a lighter core, for paths of millions of one-row iterations.
The statistic is the paper's: two masses, then two first moments.
"""

from functools import cached_property, partial
from math import exp, log, pi
from typing import Any, NamedTuple

import numpy as np

from emtool.kernels import softmax
from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.prefetch import prefetch_rows
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane,
    lane_sum,
    load_first,
    magnitude,
    ones_first,
    splat,
    where_less,
)
from emtool.models.base import BAD_MASS, CE_COUNT, IN_DOMAIN, M_STEPS, FullPass, Model, Theta
from emtool.support.arrays import NO_ROWS, Data, Floats, Indices, Parameters

_SUMMED_TOGETHER = 4096


@inlined
def log_odds_line(core: "ScalarPairCore", first: float, second: float) -> tuple[float, float]:
    """Intercept and slope of ln p(2 | y) − ln p(1 | y), for these two means."""
    slope = (second - first) * core.precision
    return core.prior_log_odds - 0.5 * slope * (first + second), slope


@inlined
def _first_posterior(theta: Floats, y: float) -> float:
    return 1.0 / (1.0 + exp(min(theta[0] + theta[1] * y, 700.0)))


@inlined
def posteriors(intercept: float, slope: float, y: Vector) -> tuple[Vector, Vector]:
    """The second is not 1 less the first, so that a vanishing component keeps its digits."""
    log_odds = fma(splat(slope), y, splat(intercept))
    odds = softmax.exp(where_less(splat(600.0), log_odds, splat(600.0), log_odds))
    first = splat(1.0) / (splat(1.0) + odds)
    return first, first * odds


@kernel
def _mean_statistic(row: Floats, theta: Floats, out: Floats, codes: Floats) -> None:
    """out += s̄(θ) for the data, (1, n). `codes`, unless empty, receives the responsibilities."""
    n = row.shape[1]
    zero = splat(0.0)
    for start in range(0, n, _SUMMED_TOGETHER):  # partial sums keep the rounding error small
        a = b = c = d = zero
        for i in range(start, min(start + _SUMMED_TOGETHER, n), LANES):
            y = load_first(row, 0, i, n - i)
            held = ones_first(n - i)
            first, second = posteriors(theta[0], theta[1], y)
            a = fma(first, held, a)
            b = fma(second, held, b)
            c = fma(first, y, c)
            d = fma(second, y, d)
            for k in range(min(LANES, len(codes) - i)):
                codes[i + k, 0] = lane(first, k)
                codes[i + k, 1] = lane(second, k)
        out[0] += lane_sum(a) / n
        out[1] += lane_sum(b) / n
        out[2] += lane_sum(c) / n
        out[3] += lane_sum(d) / n


@kernel
def _mean_softplus(row: Floats, theta: Floats) -> float:
    """Of the log-odds x: max(x, 0) + ln(1 + e^−|x|). A lane's factors lie in [1, 2]."""
    n = row.shape[1]
    total = 0.0
    zero = splat(0.0)
    for start in range(0, n, _SUMMED_TOGETHER // 2):
        peaks = zero
        factors = splat(1.0)
        for i in range(start, min(start + _SUMMED_TOGETHER // 2, n), LANES):
            x = fma(splat(theta[1]), load_first(row, 0, i, n - i), splat(theta[0]))
            held = ones_first(n - i)
            peaks = fma(where_less(x, zero, zero, x), held, peaks)
            factors = fma(softmax.exp(zero - magnitude(x)) * held, factors, factors)
        total += lane_sum(peaks)
        for k in range(LANES):
            total += log(lane(factors, k))
    return total / n


@inlined
def _add_row(out: Floats, first: float, second: float, y: float) -> None:
    out[0] += first
    out[1] += second
    out[2] += first * y
    out[3] += second * y


@compiled_methods
class ScalarPairCore(NamedTuple):
    """Implements `Core`. θ is the line of the log-odds; a row's code is its responsibilities."""

    data: Data
    prior_log_odds: float
    precision: float
    work_done: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        if not (s[0] > 0.0 and s[1] > 0.0):
            return BAD_MASS
        theta[0], theta[1] = log_odds_line(self, s[2] / s[0], s[3] / s[1])
        return IN_DOMAIN

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += len(batch)
        weight = 1.0 / len(batch)
        for i in batch:
            first = _first_posterior(theta, self.data[i, 0])
            _add_row(out, weight * first, weight * (1.0 - first), self.data[i, 0])

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += 2 * len(batch)
        for i in batch:
            y = self.data[i, 0]
            change = (_first_posterior(theta, y) - _first_posterior(earlier, y)) / len(batch)
            _add_row(out, change, -change, y)

    def expect_rows(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += len(batch)
        for j in range(len(batch)):
            first = _first_posterior(theta, self.data[batch[j], 0])
            out[j, 0] = first
            out[j, 1] = 1.0 - first

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        for j in range(len(batch)):
            _add_row(out, weight * codes[j, 0], weight * codes[j, 1], self.data[batch[j], 0])

    def add_changes(
        self,
        out: Floats,
        weight: float,
        theta: Any,
        stored: Floats,
        batch: Indices,
        overwrite: bool,
    ) -> bool:
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        prefetch_rows(self.data, batch)
        if len(stored):
            prefetch_rows(stored, batch)


class ScalarPairModel(Model):
    core: ScalarPairCore
    code_width = 2
    fixed_parameters = ("weights", "covariances")

    def __init__(self, data: Data, known: Parameters) -> None:
        self._known = known
        self.n = len(data)
        data = np.asarray(data).view()
        data.flags.writeable = False
        odds = log(known["weights"][1] / known["weights"][0])
        self.core = ScalarPairCore(
            data, odds, 1 / known["covariances"].item(), np.zeros(2, np.int64)
        )

    def T(self, s: Floats) -> Theta:
        self.require_domain(IN_DOMAIN if (s[:2] > 0).all() else BAD_MASS)
        return self.theta_of({**self._known, "means": (s[2:] / s[:2])[:, None]})

    def theta_of(self, parameters: Parameters) -> Theta:
        return Theta(np.array(log_odds_line(self.core, *parameters["means"][:, 0])), parameters)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        s_bar = np.zeros(4)
        row = self.core.data.reshape(1, -1)
        _mean_statistic(row, theta.packed, s_bar, NO_ROWS if codes is None else codes)
        return FullPass(s_bar, partial(self._log_likelihood, theta))

    @cached_property
    def _mean_and_variance(self) -> tuple[float, float]:
        return float(self.core.data.mean(dtype=float)), float(self.core.data.var(dtype=float))

    def _log_likelihood(self, theta: Theta) -> float:
        """ln p(y) = ln α_1 + ln N(y; μ_1, σ²) + ln(1 + the odds of the second component)."""
        (mean, variance) = self._mean_and_variance
        precision = self.core.precision
        square = variance + (mean - theta.parameters["means"][0, 0]) ** 2
        first = log(self._known["weights"][0]) + (log(precision / 2 / pi) - precision * square) / 2
        return first + _mean_softplus(self.core.data.reshape(1, -1), theta.packed)

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        y = self.core.data[batch]
        first = 1 / (1 + np.exp(np.minimum(packed[0] + packed[1] * y, 700.0)))
        return np.hstack([first, 1 - first, first * y, (1 - first) * y])

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return parameters["covariances"].ravel()
