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
"""With this many columns or more, BLAS and LAPACK are faster on matrices than our own kernels."""

# Σ_ij and Σ_ji may differ by this share of the product of the two standard deviations.
_SYMMETRY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class CovarianceType:
    """A constraint on a Gaussian mixture's covariances, such as `full` or `diag`."""

    name: str
    layout: int
    """SHARED, MATRICES or VARIANCES."""
    isotropic: bool = False
    """A component's variances are all equal."""
    means_only: bool = False
    """T leaves the weights and the covariance as they are."""
    conditional: bool = False
    """The likelihood is that of the last column given the others."""

    def shape(self, g: int, p: int) -> tuple[int, ...]:
        """The shape of `parameters["covariances"]`."""
        if self.isotropic:
            return (g,)
        if self.layout == VARIANCES:
            return (g, p)
        return (p, p) if self.layout == SHARED else (g, p, p)

    def free_parameters(self, g: int, p: int) -> int:
        """The number of parameters in the covariances of all g components."""
        if self.isotropic or self.conditional:
            return g
        if self.layout == VARIANCES:
            return g * p
        per_matrix = p * (p + 1) // 2
        return per_matrix if self.layout == SHARED else g * per_matrix

    def least_rows(self, p: int) -> int:
        """The fewest rows with which a component can be trusted with a covariance of its own."""
        if self.isotropic:
            return 2 + 6 // p
        if self.layout == VARIANCES:
            return 8
        return 0 if self.layout == SHARED else 2 * p + 2

    def per_component(self, parameters: Parameters) -> Floats:
        """Each component's covariance: (g, p) for the layout VARIANCES, and otherwise (g, p, p)."""
        covariances = parameters["covariances"]
        g, p = parameters["means"].shape
        if self.isotropic:
            return np.broadcast_to(covariances[:, None], (g, p))
        if self.layout == SHARED:
            return np.broadcast_to(covariances, (g, p, p))
        return covariances

    def shaped(self, each: Floats) -> Floats:
        """Turn each component's covariance into this type's `shape`, undoing `per_component`."""
        if self.isotropic:
            # This form of the variances' mean is exact if they are all equal.
            differences = each - each[:, :1]
            return each[:, 0] + differences.mean(axis=1)
        return each[0] if self.layout == SHARED else each

    def variances(self, parameters: Parameters) -> Floats:
        """Each component's variance in each column, (g, p)."""
        covariances = self.per_component(parameters)
        if self.layout == VARIANCES:
            return covariances
        return np.diagonal(covariances, axis1=1, axis2=2)

    def precision_diagonals(self, parameters: Parameters) -> Floats:
        """The diagonal of each component's Σ⁻¹, (g, p), or (1, p) if they share it.

        If any Σ is singular, the result is one row of infinities.
        """
        if self.layout == VARIANCES:
            return 1 / self.variances(parameters)
        p = parameters["means"].shape[1]
        matrices = parameters["covariances"].reshape(-1, p, p)
        try:
            roots = np.array([upper_root(matrix) for matrix in matrices])
        except OutsideDomain:
            return np.full((1, p), np.inf)
        if self.conditional:
            # The root's last column alone gives the precision of the last column given the others.
            roots = roots[..., -1:]
        return np.square(roots).sum(axis=-1)

    def is_valid(self, covariances: Floats) -> bool:
        """Whether the covariances are symmetric and positive definite."""
        if self.layout == VARIANCES:
            return bool((covariances > 0).all())
        try:
            factors = np.linalg.cholesky(covariances)
        except np.linalg.LinAlgError:
            return False
        deviations = np.linalg.norm(factors, axis=-1)
        tolerances = _SYMMETRY_TOLERANCE * deviations[..., None] * deviations[..., None, :]
        asymmetry = np.abs(covariances - covariances.mT)
        return bool((asymmetry <= tolerances).all())


COVARIANCE_TYPES = {
    kind.name: kind
    for kind in (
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
def product_indices(layout: int, p: int) -> tuple[Indices, Indices]:
    """The i and the j of each product y_i y_j in a statistic with this layout."""
    if layout == MATRICES:  # The upper triangle, row by row.
        left, right = np.triu_indices(p)
    elif layout == VARIANCES:  # The squares.
        left = right = np.arange(p)
    else:  # The paper's statistic for a shared covariance has no products.
        left = right = np.arange(0)
    return left.astype(np.int64), right.astype(np.int64)
