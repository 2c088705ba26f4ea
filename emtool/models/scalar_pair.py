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

# A pass makes partial sums of this many rows, which keeps its rounding error small.
_ROWS_PER_SUM = 4096
# It multiplies this many rows' factors before it takes logarithms.
_ROWS_PER_PRODUCT = 2048
# Log-odds are capped so that their exponential stays finite, in scalar and in vector code.
_MOST_LOG_ODDS = 700.0
_MOST_VECTOR_LOG_ODDS = 600.0


@inlined
def log_odds_line(core: "ScalarPairCore", first: float, second: float) -> tuple[float, float]:
    """Return the intercept and slope of ln p(2 | y) − ln p(1 | y), for these two means."""
    slope = (second - first) * core.precision
    intercept = core.prior_log_odds - 0.5 * slope * (first + second)
    return intercept, slope


@inlined
def _first_posterior(theta: Floats, y: float) -> float:
    """Return p(1 | y), where θ holds the intercept and slope of the log-odds."""
    log_odds = theta[0] + theta[1] * y
    return 1.0 / (1.0 + exp(min(log_odds, _MOST_LOG_ODDS)))


@inlined
def posteriors(intercept: float, slope: float, y: Vector) -> tuple[Vector, Vector]:
    """Return p(1 | y) and p(2 | y) for a vector of rows.

    The second is not computed as 1 less the first, so that a vanishing component keeps its digits.
    """
    log_odds = fma(splat(slope), y, splat(intercept))
    cap = splat(_MOST_VECTOR_LOG_ODDS)
    odds = softmax.exp(where_less(cap, log_odds, cap, log_odds))
    first = splat(1.0) / (splat(1.0) + odds)
    return first, first * odds


@kernel
def _add_mean_statistic(values: Floats, theta: Floats, out: Floats, codes: Floats) -> None:
    """out += s̄(θ) for the values, (1, n). `codes`, (n, 2) or empty, gets the responsibilities."""
    n = values.shape[1]
    zero = splat(0.0)
    for start in range(0, n, _ROWS_PER_SUM):
        mass1 = mass2 = moment1 = moment2 = zero
        for i in range(start, min(start + _ROWS_PER_SUM, n), LANES):
            y = load_first(values, 0, i, n - i)
            in_data = ones_first(n - i)  # Lanes beyond the last row get 0, as they do in y.
            first, second = posteriors(theta[0], theta[1], y)
            mass1 = fma(first, in_data, mass1)
            mass2 = fma(second, in_data, mass2)
            moment1 = fma(first, y, moment1)
            moment2 = fma(second, y, moment2)
            for k in range(min(LANES, len(codes) - i)):
                codes[i + k, 0] = lane(first, k)
                codes[i + k, 1] = lane(second, k)
        out[0] += lane_sum(mass1) / n
        out[1] += lane_sum(mass2) / n
        out[2] += lane_sum(moment1) / n
        out[3] += lane_sum(moment2) / n


@kernel
def _mean_softplus(values: Floats, theta: Floats) -> float:
    """Average ln(1 + e^x) over the log-odds x of the values, (1, n).

    That is max(x, 0) + ln(1 + e^−|x|). The factors 1 + e^−|x| lie in [1, 2], so a lane can multiply
    many of them and take one logarithm.
    """
    n = values.shape[1]
    total = 0.0
    zero = splat(0.0)
    for start in range(0, n, _ROWS_PER_PRODUCT):
        positive_parts = zero
        product = splat(1.0)
        for i in range(start, min(start + _ROWS_PER_PRODUCT, n), LANES):
            log_odds = fma(splat(theta[1]), load_first(values, 0, i, n - i), splat(theta[0]))
            in_data = ones_first(n - i)
            positive_part = where_less(log_odds, zero, zero, log_odds)
            positive_parts = fma(positive_part, in_data, positive_parts)
            lesser_odds = softmax.exp(zero - magnitude(log_odds)) * in_data
            product = fma(lesser_odds, product, product)
        total += lane_sum(positive_parts)
        for k in range(LANES):
            total += log(lane(product, k))
    return total / n


@inlined
def _add_row(out: Floats, first: float, second: float, y: float) -> None:
    """Add the statistic of the value y, with these weights for the two components."""
    out[0] += first
    out[1] += second
    out[2] += first * y
    out[3] += second * y


@compiled_methods
class ScalarPairCore(NamedTuple):
    """The `Core` of a `ScalarPairModel`.

    θ is the intercept and slope of the log-odds, and a row's code is its two responsibilities.
    """

    data: Data  # (n, 1)
    prior_log_odds: float  # ln(α_2 / α_1)
    precision: float  # 1 / σ²
    work_done: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        if not (s[0] > 0.0 and s[1] > 0.0):
            return BAD_MASS
        intercept, slope = log_odds_line(self, s[2] / s[0], s[3] / s[1])
        theta[0] = intercept
        theta[1] = slope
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
        """Decline this short cut, so that the caller uses `expect_rows` and `add_rows`."""
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        prefetch_rows(self.data, batch)
        if len(stored):
            prefetch_rows(stored, batch)


class ScalarPairModel(Model):
    """Two Gaussians on data of shape (n, 1). `known` gives their weights and their one variance."""

    core: ScalarPairCore
    code_width = 2
    fixed_parameters = ("weights", "covariances")

    def __init__(self, data: Data, known: Parameters) -> None:
        self._known = known
        self.n = len(data)
        read_only = np.asarray(data).view()
        read_only.flags.writeable = False
        weights = known["weights"]
        self.core = ScalarPairCore(
            data=read_only,
            prior_log_odds=log(weights[1] / weights[0]),
            precision=1 / known["covariances"].item(),
            work_done=np.zeros(2, np.int64),
        )

    def T(self, s: Floats) -> Theta:
        masses = s[:2]
        self.require_domain(IN_DOMAIN if (masses > 0).all() else BAD_MASS)
        means = s[2:] / masses
        return self.theta_of({**self._known, "means": means[:, None]})

    def theta_of(self, parameters: Parameters) -> Theta:
        first_mean, second_mean = parameters["means"][:, 0]
        line = log_odds_line(self.core, first_mean, second_mean)
        return Theta(np.array(line), parameters)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        s_bar = np.zeros(4)
        values = self.core.data.reshape(1, -1)
        _add_mean_statistic(values, theta.packed, s_bar, NO_ROWS if codes is None else codes)
        return FullPass(s_bar, partial(self._log_likelihood, theta))

    @cached_property
    def _mean_and_variance(self) -> tuple[float, float]:
        return float(self.core.data.mean(dtype=float)), float(self.core.data.var(dtype=float))

    def _log_likelihood(self, theta: Theta) -> float:
        """Average ln p(y) = ln α_1 + ln N(y; μ_1, σ²) + ln(1 + the second component's odds)."""
        mean, variance = self._mean_and_variance
        precision = self.core.precision
        mean_square = variance + (mean - theta.parameters["means"][0, 0]) ** 2  # about μ_1
        log_weight = log(self._known["weights"][0])
        log_density = (log(precision / 2 / pi) - precision * mean_square) / 2
        softplus = _mean_softplus(self.core.data.reshape(1, -1), theta.packed)
        return log_weight + log_density + softplus

    def own_row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        return self.row_statistics(packed, batch)

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        y = self.core.data[batch]
        log_odds = packed[0] + packed[1] * y
        first = 1 / (1 + np.exp(np.minimum(log_odds, _MOST_LOG_ODDS)))
        second = 1 - first
        return np.hstack([first, second, first * y, second * y])

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return parameters["covariances"].ravel()
