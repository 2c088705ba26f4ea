"""The posterior of one group's random intercept u, in the model of logistic_mixed.py.

Row r of the group has log-odds η = u + x_r·β. The posterior has no closed form, so its moments are
sums over weighted points, which are either random draws or the nodes of a quadrature.
"""

from math import exp, log, sqrt
from typing import NamedTuple

from emtool.kernels import softmax
from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.random import uniform
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane,
    lane_sum,
    load,
    magnitude,
    splat,
    store,
    where_less,
)
from emtool.support.arrays import Floats

VALUES, WEIGHTS, LOG_DENSITIES, LOG_ENVELOPE = range(4)
"""The rows of a table of `points`, which has a column for each value of u."""

LARGEST_LOG_ODDS = 300.0
"""Log-odds beyond this change no probability. Clipping them here keeps exponentials finite."""
_ROWS_IN_PRODUCT = 512
"""A product of this many factors between 1 and 2 cannot overflow."""
_SERIES_BELOW = 1e-3
"""For smaller |η|, E[ω | η] comes from its Taylor series, as the formula tends to 0 / 0."""
_MOST_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-14
"""Newton's method stops once its squared step is below this share of the posterior's variance."""


class Posterior(NamedTuple):
    """All that the posterior of one group's u depends on."""

    offsets: Floats  # (rows,): x·β
    odds: Floats  # (rows,): exp(x·β)
    successes: float  # Σ y
    prior_mean: float  # μ
    prior_variance: float  # τ²


@inlined
def _clipped_exp(log_odds: Vector) -> Vector:
    lowest = splat(-LARGEST_LOG_ODDS)
    highest = splat(LARGEST_LOG_ODDS)
    raised = where_less(log_odds, lowest, lowest, log_odds)
    return softmax.exp(where_less(raised, highest, raised, highest))


@subroutine
def write_log_densities(posterior: Posterior, points: Floats, count: int) -> None:
    """Write −(u − μ)² / 2τ² + u Σ y − Σ ln(1 + e^η) for the first `count` points.

    That is ln p(u, y) without the terms that are free of u: Σ y x·β and the prior's constant.
    """
    offsets = posterior.offsets
    odds = posterior.odds
    zero = splat(0.0)
    one = splat(1.0)
    for m in range(0, count, LANES):
        u = load(points, VALUES, m)
        gap = u - splat(posterior.prior_mean)
        exp_u = _clipped_exp(u)
        linear = splat(posterior.successes) * u
        quadratic = fma(gap * gap, splat(-0.5 / posterior.prior_variance), linear)
        store(points, LOG_DENSITIES, m, quadratic)

        # ln(1 + e^η) = max(η, 0) + ln(1 + e^−|η|), and many rows share one logarithm of a product.
        for first in range(0, len(odds), _ROWS_IN_PRODUCT):
            positive_parts = zero
            product = one
            for r in range(first, min(first + _ROWS_IN_PRODUCT, len(odds))):
                eta = u + splat(offsets[r])
                exp_eta = exp_u * splat(odds[r])
                positive_parts = positive_parts + where_less(eta, zero, zero, eta)
                exp_minus_abs_eta = where_less(exp_eta, one, exp_eta, one / exp_eta)
                product = fma(exp_minus_abs_eta, product, product)
            for k in range(min(LANES, count - m)):
                points[LOG_DENSITIES, m + k] -= lane(positive_parts, k) + log(lane(product, k))


@subroutine
def find_mode(posterior: Posterior) -> tuple[float, float]:
    """Return the posterior's mode, and the standard deviation that its curvature there implies.

    This is Newton's method within a shrinking bracket, which is halved if a step would leave it.
    """
    odds = posterior.odds
    successes = posterior.successes
    mean = posterior.prior_mean
    variance = posterior.prior_variance

    # At the mode u = μ + τ² (Σ y − Σ P(y = 1)), and each probability lies between 0 and 1.
    low = mean + variance * (successes - len(odds))
    high = mean + variance * successes
    u = mean
    curvature = 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        slope = successes - (u - mean) / variance
        curvature = 1.0 / variance
        exp_u = exp(min(max(u, -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
        for row_odds in odds:
            failure = 1.0 / (1.0 + exp_u * row_odds)  # P(y = 0)
            slope = slope - (1.0 - failure)
            curvature = curvature + failure * (1.0 - failure)
        if slope * slope < _NEWTON_TOLERANCE * curvature:
            break
        if slope > 0.0:
            low = u
        else:
            high = u
        proposal = u + slope / curvature
        u = proposal if low < proposal < high else (low + high) / 2
    return u, 1.0 / sqrt(curvature)


@subroutine
def add_moments(
    posterior: Posterior, rows: Floats, points: Floats, count: int, code: Floats
) -> None:
    """Add the weighted statistics of the first `count` points to the group's `code`.

    `rows`, (rows, p + 1), holds the group's (1, x, y). Any further points up to a whole vector must
    have weight 0. The points' log-densities are overwritten.
    """
    p = rows.shape[1] - 1
    mass = 0.0
    for m in range(count):
        mass += points[WEIGHTS, m]
        code[0] += points[WEIGHTS, m] * points[VALUES, m]
        code[1] += points[WEIGHTS, m] * points[VALUES, m] ** 2

    # The log-densities are no longer needed, so their row holds e^u from here on.
    for m in range(0, count, LANES):
        store(points, LOG_DENSITIES, m, _clipped_exp(load(points, VALUES, m)))

    for r in range(len(rows)):
        omega_sums = splat(0.0)
        omega_u_sums = splat(0.0)
        for m in range(0, count, LANES):
            u = load(points, VALUES, m)
            exp_eta = load(points, LOG_DENSITIES, m) * splat(posterior.odds[r])
            eta = u + splat(posterior.offsets[r])
            # E[ω | η] = tanh(η/2) / 2η, which is ¼ − η²/48 near 0.
            omega = (exp_eta - splat(1.0)) / ((exp_eta + splat(1.0)) * (eta + eta))
            series = fma(eta * eta, splat(-1 / 48), splat(0.25))
            omega = where_less(magnitude(eta), splat(_SERIES_BELOW), series, omega)
            weighted_omega = omega * load(points, WEIGHTS, m)
            omega_sums = omega_sums + weighted_omega
            omega_u_sums = fma(weighted_omega, u, omega_u_sums)
        weight = lane_sum(omega_sums)
        response = mass * (rows[r, p] - 0.5) - lane_sum(omega_u_sums)

        # The row adds x (y − ½ − ω u), and then ω x_a x_b for a ≤ b.
        at = p + 1
        for a in range(1, p):
            code[1 + a] += response * rows[r, a]
            for b in range(a, p):
                code[at] += weight * rows[r, a] * rows[r, b]
                at += 1


@inlined
def add_drawn_moments(
    posterior: Posterior, rows: Floats, points: Floats, draws: int, key: int, code: Floats
) -> None:
    """Add to `code` the mean statistic of so many exact draws of u, made by rejection.

    The envelope is flat at the density's peak, up to `reach` on either side of the mode. Beyond
    that, its logarithm follows the secant through the mode and that end. The density is
    log-concave, so it lies under this envelope.
    """
    mode, deviation = find_mode(posterior)
    reach = sqrt(2.0) * deviation
    for m in range(3):
        points[VALUES, m] = mode + (m - 1) * reach
    write_log_densities(posterior, points, 3)
    peak = points[LOG_DENSITIES, 1]
    left_fall = peak - points[LOG_DENSITIES, 0]
    right_fall = peak - points[LOG_DENSITIES, 2]
    # Areas are in units of the reach times the peak's height, so the flat middle has area 2.
    left_area = exp(-left_fall) / left_fall
    right_area = exp(-right_fall) / right_fall

    taken = 0
    tried = 0
    while taken < draws:
        # Propose a vector of points, by inverting the envelope's distribution function.
        for m in range(LANES):
            # This area is counted from the left end of the flat middle.
            area = uniform(key, 2 * (tried + m)) * (left_area + 2.0 + right_area) - left_area
            place = area - 1.0  # from the mode, in units of the reach
            fall = 0.0  # of the envelope's logarithm, from the peak
            if area < 0.0:
                fall = left_fall - log(1.0 + area / left_area)
                place = -fall / left_fall
            elif area > 2.0:
                fall = right_fall - log(1.0 - (area - 2.0) / right_area)
                place = fall / right_fall
            points[VALUES, m] = mode + place * reach
            points[LOG_ENVELOPE, m] = peak - fall
        write_log_densities(posterior, points, LANES)

        for m in range(LANES):
            chance = exp(points[LOG_DENSITIES, m] - points[LOG_ENVELOPE, m])
            # With `not >`, a chance that is NaN accepts the point, so that the loop still ends.
            accepted = taken < draws and not uniform(key, 2 * (tried + m) + 1) > chance
            # The truth value serves as 1 or 0, which saves a branch.
            points[WEIGHTS, m] = accepted / draws
            taken = taken + accepted
        add_moments(posterior, rows, points, LANES, code)
        tried += LANES
