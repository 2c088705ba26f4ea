"""The Gaussian M-step, with every safeguard. All the E-steps share it.

A statistic has a row for each component. With z = y − (the component's origin), it holds

    the sums of z_1 … z_p, the mass, zeros up to a whole vector, then the sums of z_i z_j.

The products are those that `product_indices` in covariance.py lists.
"""

from typing import NamedTuple

from emtool.kernels.jit import inlined, kernel, subroutine
from emtool.kernels.simd import LANES, fma, load, load_first, splat, splat_at, store, store_first
from emtool.kernels.vectors import clear_rows
from emtool.models.base import BAD_MASS, HUGE, IN_DOMAIN
from emtool.support.arrays import Floats

MEAN, OFFSET, _DRIFT = range(3)
"""The rows of `Estimates.data_mean`."""

# The relative spacing of float64 numbers, rounded up.
_EPSILON = 2.3e-16
# Subtracting a squared mean from a second moment loses less than this share of the squared mean.
_SUBTRACTION_ERROR = 1e-14


class Form(NamedTuple):
    """A `CovarianceType` and `Safeguards` for compiled code. Masses are shares of all the rows."""

    g: int
    p: int
    products_at: int  # where the products start in a row of the statistic
    matrices: bool  # whether the covariances are matrices, and not variances
    shared: bool  # whether all components have one covariance
    isotropic: bool
    means_only: bool
    conditional: bool
    stable: bool
    mass_floor: float
    relative_floor: float
    pooled_mass: float  # `Safeguards.pooled_rows` as a mass
    least_mass: float  # `Safeguards.least_rows` as a mass
    correlation: float  # a factor on the covariances between columns
    floors: Floats  # (p,): the variance floor plus the rounding variance
    rounding_variance: Floats  # (p,)


class Estimates(NamedTuple):
    """Means and covariances, with rows padded to whole vectors.

    Only a matrix's upper triangle counts. A component's variances are stored as a single row.
    """

    origins: Floats  # (g, p)
    shifts: Floats  # (g, p): the means less the origins
    covariances: Floats  # (1 or g, 1 or p, p)
    pooled: Floats  # (1 or p, p); the covariance itself, if that is shared
    # The paper's tied statistic has no products. These stand in for them, and are otherwise empty.
    data_moment: Floats  # (p, p): the mean of z zᵀ
    data_mean: Floats  # (3, p): the mean of z, the origin's offset, and scratch for the drift


@kernel
def estimate(form: Form, estimates: Estimates, s: Floats) -> int:
    """estimates ← T(s), before any factorisation. Returns IN_DOMAIN or BAD_MASS."""
    g = form.g
    p = form.p
    covariances = estimates.covariances
    pooled = estimates.pooled

    total_mass = 0.0
    lightest = HUGE
    for k in range(g):
        mass = s[k, p] + form.mass_floor
        if not 0.0 < mass < HUGE:
            return BAD_MASS
        total_mass = total_mass + mass
        lightest = min(lightest, mass)
        for j in range(0, p, LANES):
            store(estimates.shifts, k, j, load(s, k, j) * splat(1.0 / mass))
    if form.means_only:
        return IN_DOMAIN

    # The pooled covariance is needed if it is shared, or if any component borrows from it.
    if len(estimates.data_moment):
        _pool_as_in_the_paper(form, estimates, s)
    elif form.shared or form.pooled_mass > 0.0 or lightest < form.least_mass:
        clear_rows(pooled)
        for k in range(g):
            _add_scatter(form, pooled, 1.0 / total_mass, s, estimates.shifts, k)

    for k in range(len(covariances)):
        if not form.shared:
            # Average the component's scatter with the mass that it borrows from the pooled one.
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
    """out += scale · ((second moment)_k − s_k μ_k μ_kᵀ), for a matrix or a row of variances."""
    p = form.p
    row_at = form.products_at
    for i in range(len(out)):
        for j in range(i, p, LANES):
            remaining = p - j
            first = splat_at(s, k, i) if form.matrices else load_first(s, k, j, remaining)
            second = load_first(s, k, row_at + j - i, remaining)
            scatter = second - first * load_first(shifts, k, j, remaining)
            total = fma(splat(scale), scatter, load_first(out, i, j, remaining))
            store_first(out, i, j, remaining, total)
        row_at += p - i
    if form.stable:
        # Add to each variance more than the subtraction can have lost.
        for j in range(p):
            row = j if form.matrices else 0
            out[row, j] += scale * _SUBTRACTION_ERROR * s[k, j] * shifts[k, j]


@inlined
def _pool_as_in_the_paper(form: Form, estimates: Estimates, s: Floats) -> None:
    """pooled ← n⁻¹ Σ_i y_i y_iᵀ − Σ_ℓ s_ℓ μ_ℓ μ_ℓᵀ.

    This depends on the origin of y whenever Σ_ℓ s_ℓ μ_ℓ has drifted from the data's mean, as it
    does in Online EM. The terms offset × drift restore the formula for y from that for z.
    """
    g = form.g
    p = form.p
    data_mean = estimates.data_mean
    scale = splat(1.0 / (1.0 + g * form.mass_floor))
    for j in range(0, p, LANES):
        drift = load(data_mean, MEAN, j)
        for k in range(g):
            drift = drift - load(s, k, j)
        store(data_mean, _DRIFT, j, drift)
    for i in range(p):
        for j in range(i - i % LANES, p, LANES):
            total = load(estimates.data_moment, i, j)
            total = fma(splat_at(data_mean, OFFSET, i), load(data_mean, _DRIFT, j), total)
            total = fma(splat_at(data_mean, _DRIFT, i), load(data_mean, OFFSET, j), total)
            between = splat(0.0)
            for k in range(g):
                between = fma(splat_at(s, k, i), load(estimates.shifts, k, j), between)
            store(estimates.pooled, i, j, scale * (total - between))


@inlined
def _apply_floors(form: Form, estimates: Estimates, k: int) -> None:
    """Shrink covariance k's correlations, add the floors, and if isotropic, equalise variances."""
    p = form.p
    covariance = estimates.covariances[k]
    if form.matrices and form.correlation < 1.0:
        for i in range(len(covariance)):
            for j in range(i + 1, p):
                covariance[i, j] *= form.correlation

    trace = 0.0
    for j in range(p):
        row = j if form.matrices else 0
        variance = covariance[row, j] * (1.0 + form.relative_floor) + form.floors[j]
        if form.stable and not form.matrices:
            # A variance cannot be finer than the rounding of its mean.
            mean = estimates.origins[k, j] + estimates.shifts[k, j]
            variance += (_EPSILON * mean) ** 2
        covariance[row, j] = variance
        trace += variance

    if form.isotropic:
        for j in range(p):
            covariance[0, j] = trace / p
