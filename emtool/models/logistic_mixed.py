"""Logistic regression with a random intercept: P(y = 1) = σ(η), with η = u + x·β and u ~ N(μ, τ²).

In β this is no exponential family. A Pólya-Gamma variable ω for each row (Polson, Scott and Windle
2013) makes it one, with the same likelihood, and E[ω | η] = tanh(η/2) / 2η. The statistic is the
expectation of u, u², Σ x (y − ½ − ω u), and Σ ω x_a x_b for a ≤ b. So only u needs to be drawn.

Draws from u's posterior are exact, by rejection, and so the E-step has no bias. Measurements use
adaptive Gauss-Hermite quadrature instead. Both end as points with weights.
"""

from math import exp, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.kernels import softmax
from emtool.kernels.jit import compiled_methods, inlined, subroutine
from emtool.kernels.random import uniform
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane,
    lane_sum,
    load,
    magnitude,
    padded,
    splat,
    store,
    where_less,
)
from emtool.kernels.solve import invert_in_place
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN, Theta
from emtool.models.grouped import Design, Grouped, GroupedModel
from emtool.models.kind import DataRequest, Loaded
from emtool.models.use import Use
from emtool.support.arrays import Floats, Indices, Parameters, aligned_zeros

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_RULE = np.array([_NODES, _NODE_WEIGHTS * np.exp(_NODES**2 / 2)])
_POINTS, _WEIGHTS, _LOGS, _BOUNDS = range(4)
"""The rows of `LogisticMaps.points`."""
_SURE = 300.0  # log-odds beyond this change no probability, and their exponentials stay finite


class Posterior(NamedTuple):
    """Of one group's u."""

    offsets: Floats  # x·β for each row
    odds: Floats  # their exponentials
    successes: float
    mean: float
    variance: float


@compiled_methods
class LogisticMaps(NamedTuple):
    """Implements `Maps`. θ is μ, β and τ²."""

    rows: Floats  # (1, x, y)
    starts: Indices
    rule: Floats
    points: Floats  # (4, nodes)
    own: Floats  # (2, the largest group)
    matrix: Floats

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


@inlined
def _exp(x: Vector) -> Vector:
    low = where_less(x, splat(-_SURE), splat(-_SURE), x)
    return softmax.exp(where_less(low, splat(_SURE), low, splat(_SURE)))


@subroutine
def _write_logs(posterior: Posterior, points: Floats, count: int) -> None:
    """Its log-density at the points, but for Σ y x·β and the prior's constant."""
    offsets, odds, successes, mean, variance = posterior
    for m in range(0, count, LANES):
        u = load(points, _POINTS, m)
        zero = splat(0.0)
        one = splat(1.0)
        gap = u - splat(mean)
        growth = _exp(u)
        store(points, _LOGS, m, fma(gap * gap, splat(-0.5 / variance), splat(successes) * u))
        for first in range(0, len(odds), 512):  # ln(1 + e^η) = max(η, 0) + ln(1 + e^−|η|)
            peaks = zero
            factors = one
            for r in range(first, min(first + 512, len(odds))):
                eta = u + splat(offsets[r])
                t = growth * splat(odds[r])
                peaks = peaks + where_less(eta, zero, zero, eta)
                factors = fma(where_less(t, one, t, one / t), factors, factors)
            for k in range(min(LANES, count - m)):
                points[_LOGS, m + k] -= lane(peaks, k) + log(lane(factors, k))


@subroutine
def _mode(posterior: Posterior) -> tuple[float, float]:
    """By Newton's method within a shrinking bracket. Also the deviation from its curvature."""
    _, odds, successes, u, variance = posterior
    low = u + variance * (successes - len(odds))
    high = u + variance * successes
    curvature = 1.0
    for _ in range(200):
        slope = successes - (u - posterior.mean) / variance
        curvature = 1.0 / variance
        growth = exp(min(max(u, -_SURE), _SURE))
        for each in odds:
            failure = 1.0 / (1.0 + growth * each)
            slope = slope - (1.0 - failure)
            curvature = curvature + failure * (1.0 - failure)
        if slope * slope < 1e-14 * curvature:
            break
        low, high = (u, high) if slope > 0.0 else (low, u)
        u = u + slope / curvature if low < u + slope / curvature < high else (low + high) / 2
    return u, 1.0 / sqrt(curvature)


@subroutine
def _add_moments(
    posterior: Posterior, rows: Floats, points: Floats, count: int, code: Floats
) -> None:
    """Of the weighted points. Up to a whole vector, the weights after them are 0."""
    p = rows.shape[1] - 1
    mass = 0.0
    for m in range(count):
        mass += points[_WEIGHTS, m]
        code[0] += points[_WEIGHTS, m] * points[_POINTS, m]
        code[1] += points[_WEIGHTS, m] * points[_POINTS, m] ** 2
    for m in range(0, count, LANES):
        store(points, _LOGS, m, _exp(load(points, _POINTS, m)))
    for r in range(len(rows)):
        plain = times_u = splat(0.0)
        for m in range(0, count, LANES):
            u = load(points, _POINTS, m)
            t = load(points, _LOGS, m) * splat(posterior.odds[r])
            eta = u + splat(posterior.offsets[r])
            omega = (t - splat(1.0)) / ((t + splat(1.0)) * (eta + eta))
            near_zero = fma(eta * eta, splat(-1 / 48), splat(0.25))
            omega = where_less(magnitude(eta), splat(1e-3), near_zero, omega)
            omega = omega * load(points, _WEIGHTS, m)
            plain = plain + omega
            times_u = fma(omega, u, times_u)
        weight = lane_sum(plain)
        response = mass * (rows[r, p] - 0.5) - lane_sum(times_u)
        at = p + 1
        for a in range(1, p):
            code[1 + a] += response * rows[r, a]
            for b in range(a, p):
                code[at] += weight * rows[r, a] * rows[r, b]
                at += 1


@inlined
def _add_drawn_moments(
    posterior: Posterior, rows: Floats, points: Floats, draws: int, key: int, code: Floats
) -> None:
    """The density is log-concave. So it lies under its peak, and farther out under two secants."""
    mode, deviation = _mode(posterior)
    reach = sqrt(2.0) * deviation
    for m in range(3):
        points[_POINTS, m] = mode + (m - 1) * reach
    _write_logs(posterior, points, 3)
    peak = points[_LOGS, 1]
    left_fall = peak - points[_LOGS, 0]
    right_fall = peak - points[_LOGS, 2]
    left, right = exp(-left_fall) / left_fall, exp(-right_fall) / right_fall  # the tails' areas
    taken = tried = 0
    while taken < draws:
        for m in range(LANES):
            area = uniform(key, 2 * (tried + m)) * (left + 2.0 + right) - left
            place = area - 1.0
            fall = 0.0
            if area < 0.0:
                fall = left_fall - log(1.0 + area / left)
                place = -fall / left_fall
            elif area > 2.0:
                fall = right_fall - log(1.0 - (area - 2.0) / right)
                place = fall / right_fall
            points[_POINTS, m] = mode + place * reach
            points[_BOUNDS, m] = peak - fall
        _write_logs(posterior, points, LANES)
        for m in range(LANES):
            chance = exp(points[_LOGS, m] - points[_BOUNDS, m])
            accepted = taken < draws and not uniform(key, 2 * (tried + m) + 1) > chance  # or NaN
            points[_WEIGHTS, m] = accepted / draws
            taken = taken + accepted
        _add_moments(posterior, rows, points, LANES, code)
        tried += LANES


@subroutine
def _expect(
    maps: LogisticMaps, rows: Floats, theta: Floats, code: Floats, draws: int, key: int
) -> float:
    p = rows.shape[1] - 1
    points = maps.points
    offsets = maps.own[0]
    odds = maps.own[1]
    successes = fixed = 0.0
    for r in range(len(rows)):
        offsets[r] = 0.0
        for a in range(1, p):
            offsets[r] += rows[r, a] * theta[a]
        odds[r] = exp(min(max(offsets[r], -_SURE), _SURE))
        successes = successes + rows[r, p]
        fixed = fixed + rows[r, p] * offsets[r]
    posterior = Posterior(offsets[: len(rows)], odds[: len(rows)], successes, theta[0], theta[p])
    for f in range(len(theta)):
        code[f] = 0.0
    if draws:
        _add_drawn_moments(posterior, rows, points, draws, key, code)
        return 0.0
    (mode, deviation) = _mode(posterior)
    count = points.shape[1]
    for m in range(count):
        points[_POINTS, m] = mode + deviation * maps.rule[0, m]
    _write_logs(posterior, points, count)
    peak = points[_LOGS, count // 2]
    total = 0.0
    for m in range(count):
        points[_WEIGHTS, m] = maps.rule[1, m] * exp(points[_LOGS, m] - peak)
        total += points[_WEIGHTS, m]
    for m in range(count):
        points[_WEIGHTS, m] /= total
    _add_moments(posterior, rows, points, count, code)
    return fixed + peak + log(total * deviation)


@subroutine
def _maximise(matrix: Floats, theta: Floats, s: Floats) -> int:
    r = len(matrix)
    at = len(matrix) + 2
    theta[0] = s[0]
    theta[r + 1] = s[1] - s[0] * s[0]
    for a in range(r):
        for b in range(a, r):
            matrix[a, b] = matrix[b, a] = s[at]
            at += 1
    if not (invert_in_place(matrix, r) >= 0.0 and 0.0 < theta[r + 1] < 1e300):
        return BAD_COVARIANCE
    for a in range(r):
        theta[1 + a] = 0.0
        for b in range(r):
            theta[1 + a] += matrix[a, b] * s[2 + b]
    return IN_DOMAIN


class LogisticMixedModel(GroupedModel):
    def __init__(self, design: Design, use: Use) -> None:
        p = design.p
        self._rows = np.ascontiguousarray(design.columns.T)
        self.row_cost = 2000 + (200 + p * p) * len(self._rows) // len(design.starts)
        super().__init__(design, p + 1 + p * (p - 1) // 2, 0, use)

    def new_maps(self) -> LogisticMaps:
        starts = self.design.starts
        r = self.design.p - 1
        points = aligned_zeros(4, padded(len(_NODES)))
        own = np.zeros((2, np.diff(starts).max()))
        return LogisticMaps(self._rows, starts, _RULE, points, own, np.zeros((r, r)))

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        theta[0, : self.design.p + 1] = np.append(*self.design.in_standard_units(parameters))

    def unpack(self, theta: Floats) -> Parameters:
        p = self.design.p
        return self.design.in_file_units(theta[0, :p], theta[:, p : p + 1])

    def rest_of_objective(self, theta: Theta) -> float:
        return -0.5 * log(2 * pi * theta.packed[self.design.p])

    def natural(self, theta: Theta, s: Floats) -> Floats:
        mean, *slopes, variance = theta.packed[: self.design.p + 1]
        products = np.diag(np.square(slopes)) / 2 - np.outer(slopes, slopes)
        upper = products[np.triu_indices(len(slopes))]
        return np.hstack([mean / variance, -0.5 / variance, slopes, upper])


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
