"""T for the centred kernels, with its safeguards."""

from math import log, pi

from emtool.kernels.jit import kernel
from emtool.kernels.simd import LANES
from emtool.models.base import BAD_COVARIANCE, BAD_MASS, IN_DOMAIN
from emtool.models.centred.factors import inverse_factor, inverse_from_factor
from emtool.models.centred.layout import Estimates, Form, triangle
from emtool.support.arrays import Floats

_LOG_2_PI = log(2 * pi)
_ROUNDING = 1e-14
_NEVER = -1e300  # the logit of a padding lane or of a weight of 0


@kernel
def prepare(form: Form, estimates: Estimates, theta: Floats) -> int:
    """Complete theta, whose means are set, from the weights and covariances in `estimates`."""
    g, p, covariances = form.g, form.p, estimates.covariances
    at, first = 1 + 2 * p, p - 1 if form.conditional else 0
    for i in range(p):
        for k in range(g, theta.shape[1]):
            covariances[triangle(i) + i if form.matrices else i, k] = 1.0
    for c in range(0, g if form.matrices else 0, LANES):
        if not inverse_factor(theta, at, covariances, 0, estimates.spare, p, c):
            return BAD_COVARIANCE
        if form.gaps:
            inverse_from_factor(theta, at + triangle(p), theta, at, p, c)
    for k in range(theta.shape[1]):
        if k >= g:
            theta[0, k] = _NEVER
            continue
        total = 0.0
        for i in range(first, p):
            row, blur = at + triangle(i), form.blur[i]
            if form.matrices:
                precision = theta[row + i, k]
                for j in range(i):
                    blur += form.blur[j] * theta[row + j, k] ** 2
            elif 1e-300 < covariances[i, k] < 1e300:
                precision = theta[at + i, k] = 1.0 / covariances[i, k]
            else:
                return BAD_COVARIANCE
            term = log(precision) - _LOG_2_PI - blur * precision
            total += term
            if form.gaps:  # what leaving this cell out takes from the constant
                if form.matrices:
                    precision = theta[row + triangle(p) + i, k]
                    term = log(precision) - _LOG_2_PI - form.blur[i] * precision
                theta[1 + p + i, k] = 0.5 * term
        weight = estimates.weights[0, k]
        theta[0, k] = log(weight) + 0.5 * total if weight > 0.0 else _NEVER
    return IN_DOMAIN


@kernel
def maximise(form: Form, estimates: Estimates, theta: Floats, s: Floats, origins: Floats) -> int:
    """estimates, theta ← T(s), where each component's moments are about its column of `origins`."""
    g, p, covariances = form.g, form.p, estimates.covariances
    shifts, own, total = estimates.spare, estimates.spare[p], 0.0
    masses = estimates.spare[p + 1]
    for k in range(g):
        masses[k] = s[0, k] + form.mass_floor
        if not 0.0 < masses[k] < 1e300:
            return BAD_MASS
        total += masses[k]
        own[k] = 1.0 / (masses[k] + max(form.pooling, form.least_mass - masses[k]))
    for k in range(g):
        estimates.weights[0, k] = masses[k] / total
        for j in range(p):
            shifts[j, k] = s[1 + j, k] / masses[k]
            theta[1 + j, k] = origins[j, k] + shifts[j, k]
    at = 0
    for i in range(p):
        for j in range(0 if form.matrices else i, i + 1):
            pooled = 0.0
            for k in range(g):
                covariances[at, k] = s[1 + p + at, k] - s[1 + i, k] * shifts[j, k]
                if i == j:  # more than the subtraction can have lost, if the mean has moved far
                    covariances[at, k] += _ROUNDING * s[1 + i, k] * shifts[i, k]
                pooled += covariances[at, k]
            pooled /= total
            factor = 1.0 + form.relative_floor if i == j else form.correlation
            floor = form.floors[i] if i == j else 0.0
            for k in range(g):
                borrowed = 0.0 if own[k] == 1.0 / masses[k] else pooled * (1.0 - own[k] * masses[k])
                covariances[at, k] = factor * (own[k] * covariances[at, k] + borrowed) + floor
            at += 1
    for k in range(g if not form.matrices else 0):
        mean = 0.0
        for j in range(p):
            # No variance is finer than the rounding of its own mean.
            covariances[j, k] += (2.3e-16 * theta[1 + j, k]) ** 2
            mean += covariances[j, k] / p
        for j in range(p if form.isotropic else 0):
            covariances[j, k] = mean
    return prepare(form, estimates, theta)
