"""The types of covariance, and their arrays in scikit-learn's shapes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.gaussian.cholesky import upper_root
from emtool.support.arrays import Floats, Indices, Parameters

SHARED, MATRICES, VARIANCES = range(3)
"""How covariances are laid out: one matrix, a matrix each, or a vector of variances each."""
WIDE = 64
"""From this many columns on, BLAS and LAPACK are faster on matrices than our own kernels."""


@dataclass(frozen=True)
class CovarianceType:
    name: str
    layout: int
    isotropic: bool = False
    """A component's variances are all equal."""
    means_only: bool = False
    """T leaves the weights and the covariance as they are."""
    conditional: bool = False
    """The likelihood is that of the last column given the others."""

    def shape(self, g: int, p: int) -> tuple[int, ...]:
        return (g,) if self.isotropic else ((p, p), (g, p, p), (g, p))[self.layout]

    def free_parameters(self, g: int, p: int) -> int:
        if self.isotropic or self.conditional:
            return g
        return (p * (p + 1) // 2, g * p * (p + 1) // 2, g * p)[self.layout]

    def least_rows(self, p: int) -> int:
        """A component with fewer rows cannot be trusted with a covariance of its own."""
        return 2 + 6 // p if self.isotropic else (0, 2 * p + 2, 8)[self.layout]

    def per_component(self, parameters: Parameters) -> Floats:
        """(g, p) for the layout VARIANCES, and otherwise (g, p, p)."""
        covariances = parameters["covariances"]
        (g, p) = parameters["means"].shape
        if self.isotropic:
            return np.broadcast_to(covariances[:, None], (g, p))
        return np.broadcast_to(covariances, (g, p, p)) if self.layout == SHARED else covariances

    def shaped(self, each: Floats) -> Floats:
        """The inverse of `per_component`."""
        if self.isotropic:
            return each[:, 0] + (each - each[:, :1]).mean(axis=1)  # exact if they are equal
        return each[0] if self.layout == SHARED else each

    def variances(self, parameters: Parameters) -> Floats:
        """(g, p)."""
        each = self.per_component(parameters)
        return each if self.layout == VARIANCES else np.diagonal(each, axis1=1, axis2=2)

    def precision_diagonals(self, parameters: Parameters) -> Floats:
        """Λ_jj for each component, (g, p), or 1 row if they share it; inf if Σ is singular."""
        if self.layout == VARIANCES:
            return 1 / self.variances(parameters)
        p = parameters["means"].shape[1]
        try:
            roots = np.array([*map(upper_root, parameters["covariances"].reshape(-1, p, p))])
        except OutsideDomain:
            return np.full((1, p), np.inf)
        return np.square(roots[..., -1:] if self.conditional else roots).sum(axis=-1)

    def is_valid(self, covariances: Floats) -> bool:
        """Whether they are symmetric and positive definite."""
        if self.layout == VARIANCES:
            return bool((covariances > 0).all())
        try:
            deviations = np.linalg.norm(np.linalg.cholesky(covariances), axis=-1)
        except np.linalg.LinAlgError:
            return False
        asymmetry = np.abs(covariances - covariances.mT)
        return bool((asymmetry <= 1e-6 * deviations[..., None] * deviations[..., None, :]).all())


COVARIANCE_TYPES = {
    each.name: each
    for each in (
        CovarianceType("full", MATRICES),
        CovarianceType("tied", SHARED),
        CovarianceType("diag", VARIANCES),
        CovarianceType("spherical", VARIANCES, isotropic=True),
        CovarianceType("means", SHARED, means_only=True),
        CovarianceType("regression", MATRICES, conditional=True),
        CovarianceType("experts", MATRICES),
    )
}


@lru_cache(8)
def pairs(layout: int, p: int) -> tuple[Indices, Indices]:
    """The i and j of the products y_i y_j in a statistic: i ≤ j row by row, or i = j, or none."""
    left, right = np.triu_indices(p) if layout == MATRICES else [np.arange(p * bool(layout))] * 2
    return left.astype(np.int64), right.astype(np.int64)
