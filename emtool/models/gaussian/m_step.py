"""The Gaussian M-step, with every safeguard. All the E-steps share it.

A statistic has a row for each component. With z = y − (the component's origin), it holds

    the sums of z_1 … z_p, the mass, zeros up to a whole vector, then the sums of z_i z_j.
"""

from typing import NamedTuple

from emtool.kernels.jit import inlined, kernel, subroutine
from emtool.kernels.simd import LANES, fma, load, load_first, splat, splat_at, store, store_first
from emtool.kernels.vectors import clear_rows
from emtool.models.base import BAD_MASS, IN_DOMAIN
from emtool.support.arrays import Floats

MEAN, OFFSET, _DRIFT = range(3)
"""The rows of `Estimates.data_mean`."""
_EPSILON = 2.3e-16
_SUBTRACTION_ERROR = 1e-14


class Form(NamedTuple):
    """The covariance type and the safeguards, for compiled code. Masses are shares of all rows."""

    g: int
    p: int
    products_at: int
    matrices: bool
    shared: bool
    isotropic: bool
    means_only: bool
    conditional: bool
    stable: bool
    mass_floor: float
    relative_floor: float
    pooled_mass: float
    least_mass: float
    correlation: float  # a factor on the covariances between columns
    floors: Floats  # (p,), with the rounding variance
    rounding_variance: Floats


class Estimates(NamedTuple):
    """Means and covariances, with rows padded to whole vectors. Only upper triangles count."""

    origins: Floats  # (g, p)
    shifts: Floats  # (g, p): the means less the origins
    covariances: Floats  # (1 or g, 1 or p, p)
    pooled: Floats  # (1 or p, p); the covariance itself, if that is shared
    # The paper's tied statistic has no products. These stand in for them, and are otherwise empty.
    data_moment: Floats  # (p, p): the mean of z zᵀ
    data_mean: Floats  # (3, p): the mean of z, the origin's offset, and scratch


@kernel
def estimate(form: Form, estimates: Estimates, s: Floats) -> int:
    """estimates ← T(s), before any factorisation."""
    g = form.g
    p = form.p
    covariances = estimates.covariances
    pooled = estimates.pooled
    total = 0.0
    lightest = 1e300
    for k in range(g):
        mass = s[k, p] + form.mass_floor
        if not 0.0 < mass < 1e300:
            return BAD_MASS
        total = total + mass
        lightest = min(lightest, mass)
        for j in range(0, p, LANES):
            store(estimates.shifts, k, j, load(s, k, j) * splat(1.0 / mass))
    if form.means_only:
        return IN_DOMAIN
    if len(estimates.data_moment):
        _pool_as_in_the_paper(form, estimates, s)
    elif form.shared or form.pooled_mass > 0.0 or lightest < form.least_mass:
        clear_rows(pooled)
        for k in range(g):
            _add_scatter(form, pooled, 1.0 / total, s, estimates.shifts, k)
    for k in range(len(covariances)):
        if not form.shared:
            mass = s[k, p] + form.mass_floor
            borrowed = max(form.pooled_mass, form.least_mass - mass)
            for i in range(len(pooled)):
                for j in range(0, p, LANES):
                    lent = load(pooled, i, j) * splat(borrowed / (mass + borrowed))
                    store(covariances[k], i, j, lent if borrowed else splat(0.0))
            _add_scatter(form, covariances[k], 1.0 / (mass + borrowed), s, estimates.shifts, k)
        _apply_floors(form, estimates, k)
    return IN_DOMAIN


@subroutine
def _add_scatter(form: Form, out: Floats, scale: float, s: Floats, shifts: Floats, k: int) -> None:
    """out += scale · ((second moment)_k − s_k μ_k μ_kᵀ)."""
    p = form.p
    at = form.products_at
    for i in range(len(out)):
        for j in range(i, p, LANES):
            first = splat_at(s, k, i) if form.matrices else load_first(s, k, j, p - j)
            second = load_first(s, k, at + j - i, p - j)
            scatter = second - first * load_first(shifts, k, j, p - j)
            store_first(out, i, j, p - j, fma(splat(scale), scatter, load_first(out, i, j, p - j)))
        at += p - i
    for j in range(p if form.stable else 0):  # more than the subtraction can have lost
        out[j * form.matrices, j] += scale * _SUBTRACTION_ERROR * s[k, j] * shifts[k, j]


@inlined
def _pool_as_in_the_paper(form: Form, estimates: Estimates, s: Floats) -> None:
    """Σ = n⁻¹ Σ_i y_i y_iᵀ − Σ_ℓ s_ℓ μ_ℓ μ_ℓᵀ.

    This depends on the origin of y whenever Σ_ℓ s_ℓ μ_ℓ has drifted from the data's mean, as it
    does in Online EM. The terms offset × drift restore the formula for y from that for z.
    """
    g = form.g
    p = form.p
    data = estimates.data_mean
    scale = splat(1.0 / (1.0 + g * form.mass_floor))
    for j in range(0, p, LANES):
        drift = load(data, MEAN, j)
        for k in range(g):
            drift = drift - load(s, k, j)
        store(data, _DRIFT, j, drift)
    for i in range(p):
        for j in range(i - i % LANES, p, LANES):
            total = load(estimates.data_moment, i, j)
            between = splat(0.0)
            total = fma(splat_at(data, OFFSET, i), load(data, _DRIFT, j), total)
            total = fma(splat_at(data, _DRIFT, i), load(data, OFFSET, j), total)
            for k in range(g):
                between = fma(splat_at(s, k, i), load(estimates.shifts, k, j), between)
            store(estimates.pooled, i, j, scale * (total - between))


@inlined
def _apply_floors(form: Form, estimates: Estimates, k: int) -> None:
    p = form.p
    covariance = estimates.covariances[k]
    total = 0.0
    for i in range(len(covariance) if form.correlation < 1.0 else 0):
        for j in range(i + 1, p if form.matrices else 0):
            covariance[i, j] *= form.correlation
    for j in range(p):
        variance = covariance[j * form.matrices, j] * (1.0 + form.relative_floor) + form.floors[j]
        if form.stable and not form.matrices:  # it cannot be finer than the rounding of its mean
            variance += (_EPSILON * (estimates.origins[k, j] + estimates.shifts[k, j])) ** 2
        covariance[j * form.matrices, j] = variance
        total += variance
    for j in range(p if form.isotropic else 0):
        covariance[0, j] = total / p
