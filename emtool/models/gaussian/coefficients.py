"""The natural parameter φ(θ): the coefficients of a logit in the features of the statistic."""

from math import log, nan, pi
from typing import NamedTuple

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, load, padded, splat, splat_at, store
from emtool.kernels.solve import solve
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN
from emtool.models.gaussian.m_step import Estimates, Form
from emtool.support.arrays import Floats, aligned_zeros

LOG_2_PI = log(2 * pi)


class System(NamedTuple):
    """Scratch for `solve`."""

    matrix: Floats
    factors: Floats

    @classmethod
    def of(cls, form: Form) -> "System":
        width = padded(form.p) + padded(max(form.g, form.p))
        return cls(aligned_zeros(form.p * form.matrices, width), aligned_zeros(1, form.p))


@kernel
def write_coefficients(form: Form, estimates: Estimates, system: System, theta: Floats) -> int:
    """−½ (z − μ_k)ᵀ Γ_k (z − μ_k) and the constant, expanded in powers of z."""
    p = form.p
    means = estimates.shifts
    covariances = estimates.covariances
    if theta.shape[1] == form.products_at:
        return _linear_coefficients(form, estimates, system, theta)
    for k in range(form.g):
        if form.matrices:
            log_scale = invert(form, system, covariances[0 if form.shared else k])
            _matrix_coefficients(form, system.matrix, means, theta, k)
        else:
            log_scale = 0.0
            for j in range(p):
                variance = covariances[k, 0, j] if 0.0 < covariances[k, 0, j] < 1e300 else nan
                theta[k, j] = means[k, j] / variance
                theta[k, form.products_at + j] = -0.5 / variance
                log_scale += log(variance) + LOG_2_PI + form.rounding_variance[j] / variance
        if log_scale != log_scale:
            return BAD_COVARIANCE
        for j in range(p):
            log_scale += theta[k, j] * means[k, j]
        theta[k, p] = -0.5 * log_scale
    return IN_DOMAIN


@kernel
def invert(form: Form, system: System, covariance: Floats) -> float:
    """Leave Γ = Σ⁻¹ in the right half of the system.

    Returns −2 times the log-density at the mean, less the cost of rounding; NaN if Σ is singular.
    """
    p = form.p
    right = covariance.shape[1]
    matrix = system.matrix
    for i in range(p):
        for j in range(0, right, LANES):
            store(matrix, i, j, load(covariance, i, j))
            store(matrix, i, right + j, splat(0.0))
        matrix[i, right + i] = 1.0
    if not solve(matrix, right, right + p, system.factors):
        return nan
    last = matrix[p - 1, right:]
    log_scale = 0.0
    for i in range(p):
        if form.conditional:  # the precision of the last column given the others has rank one
            for j in range(i, p):
                matrix[i, right + j] = last[i] * last[j] / last[p - 1]
        if i == p - 1 or not form.conditional:
            log_scale += log(matrix[i, i]) + LOG_2_PI
        log_scale += matrix[i, right + i] * form.rounding_variance[i]
        # Exactly symmetric, so that large terms of the expanded quadratic form cancel.
        for j in range(i):
            matrix[i, right + j] = matrix[j, right + i]
    return log_scale


@inlined
def _matrix_coefficients(form: Form, matrix: Floats, means: Floats, theta: Floats, k: int) -> None:
    p = form.p
    right = means.shape[1]
    at = form.products_at
    for j in range(0, p, LANES):
        linear = splat(0.0)
        for i in range(p):
            linear = fma(splat_at(means, k, i), load(matrix, i, right + j), linear)
        store(theta, k, j, linear)
    for i in range(p):
        theta[k, at] = -0.5 * matrix[i, right + i]
        for j in range(i + 1, p):
            theta[k, at + j - i] = -matrix[i, right + j]
        at += p - i


@inlined
def _linear_coefficients(form: Form, estimates: Estimates, system: System, theta: Floats) -> int:
    """The paper's, for a shared covariance: Γ μ_k and −½ μ_kᵀ Γ μ_k."""
    g = form.g
    p = form.p
    means = estimates.shifts
    matrix = system.matrix
    right = means.shape[1]
    for i in range(p):
        for j in range(i - i % LANES, p, LANES):
            store(matrix, i, j, load(estimates.pooled, i, j))
        # Leftovers in the padding would decay into slow subnormal numbers.
        store(matrix, i, right + ((g - 1) & -LANES), splat(0.0))
        for k in range(g):
            matrix[i, right + k] = means[k, i]
    if not solve(matrix, right, right + g, system.factors):
        return BAD_COVARIANCE
    for k in range(g):
        quadratic = 0.0
        for i in range(p):
            theta[k, i] = matrix[i, right + k]
            quadratic += matrix[i, right + k] * means[k, i]
        theta[k, p] = -0.5 * quadratic
    return IN_DOMAIN
