"""A full covariance for each component. The features add z_i z_j for i ≤ j, row by row."""

from math import log, nan

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, load, splat, splat_at, store
from emtool.kernels.solve import solve
from emtool.models.families.family import Family
from emtool.models.moments import Moments
from emtool.support.arrays import Floats


class Full(Family):
    name = "full"


@inlined
def full_covariances(moments: Moments, s: Floats, products_at: int) -> None:
    """Σ_ℓ = (second moment)_ℓ / s_ℓ − μ_ℓ μ_ℓᵀ."""
    p = len(moments.floors)
    for component in range(len(moments.masses)):
        covariance, mean = moments.covariances[component], moments.means[component]
        scale, at = 1.0 / moments.masses[component], products_at
        for i in range(p):
            for j in range(i, p):
                covariance[i, j] = s[component, at + j - i] * scale - mean[i] * mean[j]
            covariance[i, i] += moments.floors[i]
            at += p - i


@kernel
def invert(moments: Moments, covariance: Floats) -> float:
    """Leave Σ⁻¹ in the right half of `moments.system`. Returns ln det Σ, or NaN if singular."""
    p, right, system = len(moments.floors), moments.means.shape[1], moments.system
    for i in range(p):
        for j in range(0, right, LANES):
            store(system, i, j, load(covariance, i, j))
            store(system, i, right + j, splat(0.0))
        system[i, right + i] = 1.0
    if not solve(system, right, right + p, moments.factors):
        return nan
    log_det = 0.0
    for i in range(p):
        log_det += log(system[i, i])
        # Exactly symmetric, so that large terms of the expanded quadratic form cancel.
        for j in range(i):
            system[i, right + j] = system[j, right + i]
    return log_det


@inlined
def full_coefficients(moments: Moments, theta: Floats, products_at: int) -> bool:
    """ln α_ℓ − ½ ln det Σ_ℓ − ½ (z − μ_ℓ)ᵀ Γ_ℓ (z − μ_ℓ), expanded in powers of z."""
    p, means, system = len(moments.floors), moments.means, moments.system
    right = means.shape[1]
    for component in range(len(moments.masses)):
        log_det = invert(moments, moments.covariances[component])
        if log_det != log_det:
            return False
        for j in range(0, p, LANES):
            linear = splat(0.0)
            for i in range(p):
                linear = fma(splat_at(means, component, i), load(system, i, right + j), linear)
            store(theta, component, j, linear)
        quadratic, at = 0.0, products_at
        for i in range(p):
            quadratic += theta[component, i] * means[component, i]
            theta[component, at] = -0.5 * system[i, right + i]
            for j in range(i + 1, p):
                theta[component, at + j - i] = -system[i, right + j]
            at += p - i
        theta[component, p] = log(moments.weights[component]) - 0.5 * (log_det + quadratic)
    return True
