"""A diagonal covariance for each component. The features add z_j²."""

from math import log

import numpy as np

from emtool.kernels.jit import inlined
from emtool.models.families.family import VARIANCES, Family
from emtool.models.moments import Moments
from emtool.support.arrays import Floats, Indices, Parameters


class Diagonal(Family):
    name = "diag"
    layout = VARIANCES

    def covariance_shape(self, g: int, p: int) -> tuple[int, ...]:
        return g, p

    def pairs(self, p: int) -> tuple[Indices, Indices]:
        return np.arange(p), np.arange(p)

    def free_parameters(self, g: int, p: int) -> int:
        return g - 1 + 2 * g * p

    def least_rows(self, p: int) -> int:
        return 8

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return np.sort(parameters["covariances"])[:, ::-1].ravel()


@inlined
def diagonal_covariances(moments: Moments, s: Floats, products_at: int, spherical: bool) -> None:
    """σ²_ℓj = (second moment)_ℓj / s_ℓ − μ²_ℓj, averaged over j if spherical."""
    p = len(moments.floors)
    for component in range(len(moments.masses)):
        variances, mean = moments.covariances[component, 0], moments.means[component]
        scale, total = 1.0 / moments.masses[component], 0.0
        for j in range(p):
            second = s[component, products_at + j] * scale
            variances[j] = second - mean[j] * mean[j] + moments.floors[j]
            total += variances[j]
        if spherical:
            for j in range(p):
                variances[j] = total / p


@inlined
def diagonal_coefficients(moments: Moments, theta: Floats, products_at: int) -> bool:
    """ln α_ℓ − ½ Σ_j (ln σ²_ℓj + (z_j − μ_ℓj)² / σ²_ℓj), expanded in powers of z."""
    p = len(moments.floors)
    for component in range(len(moments.masses)):
        variances, mean = moments.covariances[component, 0], moments.means[component]
        constant = log(moments.weights[component])
        for j in range(p):
            if not 0.0 < variances[j] < 1e300:
                return False
            precision = 1.0 / variances[j]
            theta[component, j] = precision * mean[j]
            theta[component, products_at + j] = -0.5 * precision
            constant -= 0.5 * (log(variances[j]) + precision * mean[j] * mean[j])
        theta[component, p] = constant
    return True
