"""One covariance for all components: the paper's model. The logits are linear in y."""

from math import log

import numpy as np

from emtool.kernels.jit import inlined
from emtool.kernels.simd import LANES, Vector, fma, load, splat, splat_at, store
from emtool.kernels.solve import solve
from emtool.models.families.family import SHARED, Family
from emtool.models.moments import Moments
from emtool.support.arrays import Floats, Indices

MEAN, OFFSET, _DRIFT = range(3)
"""The rows of `Moments.data_mean`."""


class Tied(Family):
    name = "tied"
    layout = SHARED

    def covariance_shape(self, g: int, p: int) -> tuple[int, ...]:
        return p, p

    def pairs(self, p: int) -> tuple[Indices, Indices]:
        return np.arange(0), np.arange(0)

    def free_parameters(self, g: int, p: int) -> int:
        return g - 1 + g * p + p * (p + 1) // 2

    def least_rows(self, p: int) -> int:
        return 0

    def per_component(self, covariances: Floats, g: int, p: int) -> Floats:
        return np.broadcast_to(covariances, (g, p, p))

    def shaped(self, each: Floats) -> Floats:
        return each[0]


@inlined
def _scatter(moments: Moments, i: int, j: int) -> Vector:
    data, value = moments.data_mean, load(moments.data_moment, i, j)
    value = fma(splat_at(data, OFFSET, i), load(data, _DRIFT, j), value)
    return fma(splat_at(data, _DRIFT, i), load(data, OFFSET, j), value)


@inlined
def tied_covariances(moments: Moments, s: Floats) -> None:
    """Σ = n⁻¹ Σ_i y_i y_iᵀ − Σ_ℓ s_ℓ μ_ℓ μ_ℓᵀ.

    This depends on the origin of y whenever Σ_ℓ s_ℓ μ_ℓ has drifted from the data's mean, as it
    does in Online EM. The terms offset × drift restore the formula for y from that for z.
    """
    g, p = len(moments.masses), len(moments.floors)
    covariance, means, data = moments.covariances[0], moments.means, moments.data_mean
    for j in range(0, p, LANES):
        drift = load(data, MEAN, j)
        for component in range(g):
            drift = drift - load(s, component, j)
        store(data, _DRIFT, j, drift)
    for first in range(0, p, 2):  # two rows share the loads; an odd last row is done twice
        second = min(first + 1, p - 1)
        for j in range(first - first % LANES, p, LANES):
            upper = lower = splat(0.0)
            for component in range(g):
                mean = load(means, component, j)
                upper = fma(splat_at(s, component, first), mean, upper)
                lower = fma(splat_at(s, component, second), mean, lower)
            store(covariance, first, j, _scatter(moments, first, j) - upper)
            store(covariance, second, j, _scatter(moments, second, j) - lower)
    for j in range(p):
        covariance[j, j] += moments.floors[j]


@inlined
def tied_coefficients(moments: Moments, theta: Floats) -> bool:
    """The paper's φ(θ): Γ μ_ℓ and ln α_ℓ − ½ μ_ℓᵀ Γ μ_ℓ, with Γ = Σ⁻¹."""
    g, p = len(moments.masses), len(moments.floors)
    covariance, means, system = moments.covariances[0], moments.means, moments.system
    right = means.shape[1]
    for i in range(p):
        for j in range(i - i % LANES, p, LANES):
            store(system, i, j, load(covariance, i, j))
        for j in range(right + g - g % LANES, system.shape[1], LANES):
            store(system, i, j, splat(0.0))  # leftovers would decay into slow subnormal numbers
        for component in range(g):
            system[i, right + component] = means[component, i]
    if not solve(system, right, right + g, moments.factors):
        return False
    for component in range(g):
        quadratic = 0.0
        for i in range(p):
            theta[component, i] = system[i, right + component]
            quadratic += system[i, right + component] * means[component, i]
        theta[component, p] = log(moments.weights[component]) - 0.5 * quadratic
    return True
