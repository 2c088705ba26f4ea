"""The natural parameter φ(θ): the coefficients of a logit in the features of the statistic.

φ is a table with the layout of a statistic, which m_step.py gives. Γ stands for Σ⁻¹.
"""

from math import log, nan, pi
from typing import NamedTuple

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, load, padded, splat, splat_at, store
from emtool.kernels.solve import solve
from emtool.models.base import BAD_COVARIANCE, HUGE, IN_DOMAIN
from emtool.models.gaussian.m_step import Estimates, Form
from emtool.support.arrays import Floats, aligned_zeros

LOG_2_PI = log(2 * pi)


class System(NamedTuple):
    """The working space of `solve`."""

    matrix: Floats  # [Σ | B] with both halves padded, where B is the identity or the g means
    factors: Floats  # (1, p)

    @classmethod
    def of(cls, form: Form) -> "System":
        height = form.p if form.matrices else 0
        width = padded(form.p) + padded(max(form.g, form.p))
        return cls(aligned_zeros(height, width), aligned_zeros(1, form.p))


@kernel
def write_coefficients(form: Form, estimates: Estimates, system: System, phi: Floats) -> int:
    """phi[k] ← component k's log-density, expanded in powers of z = y − (its origin).

    That is a constant less ½ (z − μ_k)ᵀ Γ_k (z − μ_k). Returns IN_DOMAIN or BAD_COVARIANCE.
    """
    p = form.p
    means = estimates.shifts
    covariances = estimates.covariances
    if phi.shape[1] == form.products_at:  # The paper's tied statistic has no products.
        return _write_linear_coefficients(form, estimates, system, phi)
    for k in range(form.g):
        if form.matrices:
            log_scale = invert(form, system, covariances[0 if form.shared else k])
            _write_matrix_coefficients(form, system.matrix, means, phi, k)
        else:
            log_scale = 0.0
            for j in range(p):
                variance = covariances[k, 0, j] if 0.0 < covariances[k, 0, j] < HUGE else nan
                phi[k, j] = means[k, j] / variance
                phi[k, form.products_at + j] = -0.5 / variance
                log_scale += log(variance) + LOG_2_PI + form.rounding_variance[j] / variance
        if log_scale != log_scale:  # NaN marks a covariance that is not positive definite.
            return BAD_COVARIANCE
        for j in range(p):  # Add μᵀΓμ.
            log_scale += phi[k, j] * means[k, j]
        phi[k, p] = -0.5 * log_scale
    return IN_DOMAIN


@kernel
def invert(form: Form, system: System, covariance: Floats) -> float:
    """Invert a covariance, (p, padded p), and leave Γ in the right half of `system.matrix`.

    Returns ln det(2πΣ) + Σ_i Γ_ii · (rounding variance i), or NaN if Σ is singular. That is −2
    times the log-density at the mean, once the cost of rounding is taken from it.
    """
    p = form.p
    right_at = covariance.shape[1]
    matrix = system.matrix
    for i in range(p):  # matrix ← [Σ | I]
        for j in range(0, right_at, LANES):
            store(matrix, i, j, load(covariance, i, j))
            store(matrix, i, right_at + j, splat(0.0))
        matrix[i, right_at + i] = 1.0
    if not solve(matrix, right_at, right_at + p, system.factors):
        return nan

    last_row = matrix[p - 1, right_at:]
    log_scale = 0.0
    for i in range(p):
        if form.conditional:  # The precision of the last column given the others has rank one.
            for j in range(i, p):
                matrix[i, right_at + j] = last_row[i] * last_row[j] / last_row[p - 1]
        if i == p - 1 or not form.conditional:
            log_scale += log(matrix[i, i]) + LOG_2_PI
        log_scale += matrix[i, right_at + i] * form.rounding_variance[i]
        # Make Γ exactly symmetric, so that large terms of the expanded quadratic form cancel.
        for j in range(i):
            matrix[i, right_at + j] = matrix[j, right_at + i]
    return log_scale


@inlined
def _write_matrix_coefficients(
    form: Form, matrix: Floats, means: Floats, phi: Floats, k: int
) -> None:
    """Write Γμ_k and the coefficients of −½ zᵀΓz into phi[k], from the Γ that `invert` left."""
    p = form.p
    right_at = means.shape[1]
    for j in range(0, p, LANES):
        linear = splat(0.0)
        for i in range(p):
            linear = fma(splat_at(means, k, i), load(matrix, i, right_at + j), linear)
        store(phi, k, j, linear)
    row_at = form.products_at
    for i in range(p):
        phi[k, row_at] = -0.5 * matrix[i, right_at + i]
        for j in range(i + 1, p):  # The feature z_i z_j also stands for z_j z_i.
            phi[k, row_at + j - i] = -matrix[i, right_at + j]
        row_at += p - i


@inlined
def _write_linear_coefficients(
    form: Form, estimates: Estimates, system: System, phi: Floats
) -> int:
    """Write the paper's coefficients for a shared covariance, Γμ_k and −½ μ_kᵀΓμ_k, for all k."""
    g = form.g
    p = form.p
    means = estimates.shifts
    matrix = system.matrix
    right_at = means.shape[1]
    last_vector = (g - 1) & -LANES  # g − 1, rounded down to a multiple of LANES
    for i in range(p):  # matrix ← [Σ | μ_1 … μ_g]
        for j in range(i - i % LANES, p, LANES):
            store(matrix, i, j, load(estimates.pooled, i, j))
        # Clear the padding, as leftovers there would decay into slow subnormal numbers.
        store(matrix, i, right_at + last_vector, splat(0.0))
        for k in range(g):
            matrix[i, right_at + k] = means[k, i]
    if not solve(matrix, right_at, right_at + g, system.factors):
        return BAD_COVARIANCE
    for k in range(g):
        quadratic = 0.0
        for i in range(p):
            phi[k, i] = matrix[i, right_at + k]
            quadratic += matrix[i, right_at + k] * means[k, i]
        phi[k, p] = -0.5 * quadratic
    return IN_DOMAIN
