"""The posterior of one group's standardised effect b, in the model of logistic_mixed.py.

Row r of the group has log-odds η = x_r·β + τ b. The posterior has no closed form, so its moments
are sums over weighted points, which are either random draws or the nodes of a quadrature. Points
come a vector at a time.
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
    splat,
    store,
    where_less,
)
from emtool.support.arrays import Floats

_VALUES, _WEIGHTS, _LOG_DENSITIES, _LOG_ENVELOPE = range(4)
"""The rows of `Sums.points`, which has a column for each value of b."""

MASS, EFFECT, EFFECT_SQUARED, FACTOR_SCORE, FACTOR_INFORMATION, N_TOTALS = range(6)
"""`Sums.totals` has the weighted sums of 1, b, b², b Σ residuals, and b² Σ curvatures."""

LARGEST_LOG_ODDS = 300.0
"""Log-odds beyond this change no probability. Clipping them here keeps exponentials finite."""
_ROWS_IN_PRODUCT = 512
"""A product of this many factors between 1 and 2 cannot overflow."""

# The trapezoid rule converges geometrically on smooth densities. Its step must be short beside two
# lengths: the posterior's width at its mode, and the edge that a row's logistic curve cuts into it.
_STEP_IN_DEVIATIONS = 0.85
_STEP_IN_LOG_ODDS = 0.5
_LARGEST_RESOLVED_FACTOR = 128.0
"""The edges of wider effects are not resolved, so that there are never over some 4,000 nodes."""
_NEGLIGIBLE_FALL = 32.0
"""The nodes go on until the log-density is this far below its peak."""

_MOST_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-14
"""Newton's method stops once its squared step is below this share of the posterior's variance."""


class Posterior(NamedTuple):
    """All that the posterior of one group's b depends on."""

    offsets: Floats  # (rows,): x·β
    odds: Floats  # (rows,): exp(x·β)
    answers: Floats  # (rows,): y
    successes: float  # Σ y
    factor: float  # τ, which may have either sign


class Sums(NamedTuple):
    """Weighted sums over the points so far, and scratch space for the next vector of points."""

    points: Floats  # (4, LANES)
    totals: Floats  # (N_TOTALS,)
    residuals: Floats  # for each row: y − P(y = 1)
    curvatures: Floats  # for each row: see `_add_points`


@inlined
def _clipped_exp(log_odds: Vector) -> Vector:
    lowest = splat(-LARGEST_LOG_ODDS)
    highest = splat(LARGEST_LOG_ODDS)
    raised = where_less(log_odds, lowest, lowest, log_odds)
    return softmax.exp(where_less(raised, highest, raised, highest))


@subroutine
def _write_log_densities(posterior: Posterior, points: Floats) -> None:
    """Write −b²/2 + τ b Σ y − Σ ln(1 + e^η) for each point.

    That is ln p(b, y) without the terms that are free of b: Σ y x·β and the prior's constant.
    """
    odds = posterior.odds
    zero = splat(0.0)
    one = splat(1.0)
    b = load(points, _VALUES, 0)
    effect = b * splat(posterior.factor)
    exp_effect = _clipped_exp(effect)
    store(points, _LOG_DENSITIES, 0, fma(b * b, splat(-0.5), splat(posterior.successes) * effect))

    # ln(1 + e^η) = max(η, 0) + ln(1 + e^−|η|), and many rows share one logarithm of a product.
    for first in range(0, len(odds), _ROWS_IN_PRODUCT):
        positive_parts = zero
        product = one
        for r in range(first, min(first + _ROWS_IN_PRODUCT, len(odds))):
            eta = effect + splat(posterior.offsets[r])
            exp_eta = exp_effect * splat(odds[r])
            positive_parts = positive_parts + where_less(eta, zero, zero, eta)
            exp_minus_abs_eta = where_less(exp_eta, one, exp_eta, one / exp_eta)
            product = fma(exp_minus_abs_eta, product, product)
        for k in range(LANES):
            points[_LOG_DENSITIES, k] -= lane(positive_parts, k) + log(lane(product, k))


@subroutine
def find_mode(posterior: Posterior) -> tuple[float, float]:
    """Return the posterior's mode, and the standard deviation that its curvature there implies.

    This is Newton's method within a shrinking bracket, which is halved if a step would leave it.
    """
    factor = posterior.factor
    # At the mode b = τ (Σ y − Σ P(y = 1)), and each probability lies between 0 and 1.
    one_end = factor * posterior.successes
    other_end = one_end - factor * len(posterior.odds)
    low = min(one_end, other_end)
    high = max(one_end, other_end)
    b = 0.0
    curvature = 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        slope = factor * posterior.successes - b
        curvature = 1.0
        exp_effect = exp(min(max(factor * b, -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
        for row_odds in posterior.odds:
            failure = 1.0 / (1.0 + exp_effect * row_odds)  # P(y = 0)
            slope -= factor * (1.0 - failure)
            curvature += factor * factor * failure * (1.0 - failure)
        if slope * slope < _NEWTON_TOLERANCE * curvature:
            # One more step reaches full precision, so that the statistic is smooth in θ.
            return b + slope / curvature, 1.0 / sqrt(curvature)
        if slope > 0.0:
            low = b
        else:
            high = b
        proposal = b + slope / curvature
        b = proposal if low < proposal < high else (low + high) / 2
    return b, 1.0 / sqrt(curvature)


@subroutine
def _add_points(sums: Sums, posterior: Posterior) -> None:
    """Add the present vector of points to the sums, with their weights.

    A row's true curvature, P (1 − P), vanishes where the row is badly fitted, and Newton's step
    would be far too long there. So half its squared residual is added.
    """
    b = load(sums.points, _VALUES, 0)
    weights = load(sums.points, _WEIGHTS, 0)
    exp_effect = _clipped_exp(b * splat(posterior.factor))
    residual_sums = splat(0.0)
    curvature_sums = splat(0.0)
    for r in range(len(posterior.odds)):
        odds = exp_effect * splat(posterior.odds[r])
        failure = splat(1.0) / (splat(1.0) + odds)
        success = odds * failure
        residual = failure if posterior.answers[r] else splat(0.0) - success
        curvature = fma(residual * residual, splat(0.5), success * failure)
        sums.residuals[r] += lane_sum(weights * residual)
        sums.curvatures[r] += lane_sum(weights * curvature)
        residual_sums = residual_sums + residual
        curvature_sums = curvature_sums + curvature

    weighted_b = weights * b
    sums.totals[MASS] += lane_sum(weights)
    sums.totals[EFFECT] += lane_sum(weighted_b)
    sums.totals[EFFECT_SQUARED] += lane_sum(weighted_b * b)
    sums.totals[FACTOR_SCORE] += lane_sum(weighted_b * residual_sums)
    sums.totals[FACTOR_INFORMATION] += lane_sum(weighted_b * b * curvature_sums)


@inlined
def add_quadrature(sums: Sums, posterior: Posterior, mode: float, deviation: float) -> float:
    """Add evenly spaced nodes, going out from the mode. Returns the logarithm of the integral."""
    points = sums.points
    by_width = 1.0 / (_STEP_IN_DEVIATIONS * deviation)
    by_edges = min(abs(posterior.factor), _LARGEST_RESOLVED_FACTOR) / _STEP_IN_LOG_ODDS
    step = 1.0 / sqrt(by_width**2 + by_edges**2)

    peak = 0.0
    for direction in (1, -1):
        first = 0 if direction == 1 else 1
        while True:
            for m in range(LANES):
                points[_VALUES, m] = mode + direction * (first + m) * step
            _write_log_densities(posterior, points)
            if first == 0:
                peak = points[_LOG_DENSITIES, 0]
            relative = load(points, _LOG_DENSITIES, 0) - splat(peak)
            store(points, _WEIGHTS, 0, _clipped_exp(relative))
            _add_points(sums, posterior)
            first += LANES
            if not lane(relative, LANES - 1) > -_NEGLIGIBLE_FALL:  # NaN ends the loop too.
                break
    return peak + log(sums.totals[MASS] * step)


@inlined
def add_draws(
    sums: Sums, posterior: Posterior, mode: float, deviation: float, draws: int, key: int
) -> None:
    """Add so many exact draws of b, made by rejection.

    The envelope is flat at the density's peak, up to `reach` on either side of the mode. Beyond
    that, its logarithm follows the secant through the mode and that end. The density is
    log-concave, so it lies under this envelope.
    """
    points = sums.points
    reach = sqrt(2.0) * deviation
    for m in range(LANES):
        points[_VALUES, m] = mode + (m - 1) * reach
    _write_log_densities(posterior, points)
    peak = points[_LOG_DENSITIES, 1]
    left_fall = peak - points[_LOG_DENSITIES, 0]
    right_fall = peak - points[_LOG_DENSITIES, 2]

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
            points[_VALUES, m] = mode + place * reach
            points[_LOG_ENVELOPE, m] = peak - fall
        _write_log_densities(posterior, points)

        for m in range(LANES):
            chance = exp(points[_LOG_DENSITIES, m] - points[_LOG_ENVELOPE, m])
            # With `not >`, a chance that is NaN accepts the point, so that the loop still ends.
            accepted = taken < draws and not uniform(key, 2 * (tried + m) + 1) > chance
            # The truth value serves as 1 or 0, which saves a branch.
            points[_WEIGHTS, m] = accepted
            taken = taken + accepted
        _add_points(sums, posterior)
        tried += LANES
