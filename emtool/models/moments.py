"""The working form of a Gaussian mixture's parameters, and the M-step that all families share."""

from typing import NamedTuple

from emtool.kernels.jit import inlined
from emtool.kernels.simd import LANES, load, splat, store
from emtool.support.arrays import Floats


class Moments(NamedTuple):
    """Weights, means and covariances about the data's centre, with rows padded to whole vectors.

    Each family has a `*_covariances` function, which completes T(s) here, and a `*_coefficients`
    function, which turns the result into the coefficients of the logits.
    """

    weights: Floats  # (g,)
    masses: Floats  # (g,)
    means: Floats  # (g, padded)
    covariances: Floats  # (1 or g, 1 or p, padded); only upper triangles are meaningful
    floors: Floats  # (p,), added to each variance
    mass_floor: float  # added to each mass
    data_moment: Floats  # tied only: the mean of z zᵀ, (p, padded)
    data_mean: Floats  # tied only: the mean of z, the centre's offset, and scratch, (3, padded)
    system: Floats  # scratch for `solve`
    factors: Floats


@inlined
def update_means(moments: Moments, s: Floats) -> bool:
    """μ_ℓ = (first moment)_ℓ / s_ℓ. False if a mass s_ℓ is not positive."""
    p = len(moments.floors)
    for component in range(len(moments.masses)):
        mass = s[component, p] + moments.mass_floor
        if not 0.0 < mass < 1e300:
            return False
        moments.masses[component] = mass
        scale = splat(1.0 / mass)
        for j in range(0, moments.means.shape[1], LANES):
            store(moments.means, component, j, load(s, component, j) * scale)
    return True


@inlined
def update_weights(moments: Moments) -> None:
    """α_ℓ = s_ℓ / Σ s_u."""
    total = 0.0
    for mass in moments.masses:
        total += mass
    for component in range(len(moments.masses)):
        moments.weights[component] = moments.masses[component] / total
