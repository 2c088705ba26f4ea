"""What a family of Gaussian mixtures says about itself."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from emtool.errors import InputError, OutsideDomain
from emtool.support.arrays import Floats, Indices, Parameters

SHARED, MATRICES, VARIANCES = range(3)
"""How covariances are laid out: one matrix, a matrix each, or a vector of variances each."""
_WEIGHT_ROUNDING = 1e-5


class Family:
    """The defaults are those of full covariances. The compiled code reads only the attributes."""

    name: str
    layout = MATRICES
    isotropic = False
    """A component's variances are all equal."""
    means_only = False
    """T leaves the weights and the covariance as they are."""
    has_target = False
    """The last column is a response, and the others are its regressors."""
    conditional = False
    """The likelihood is that of the response given the regressors."""

    @property
    def takes_gaps(self) -> bool:
        return not (self.means_only or self.has_target)

    @property
    def pooling(self) -> float:
        return inf if self.layout == SHARED else 0.0

    def covariance_shape(self, g: int, p: int) -> tuple[int, ...]:
        return g, p, p

    def pairs(self, p: int) -> tuple[Indices, Indices]:
        """The i and j of the products y_i y_j in a component's statistic."""
        left, right = np.triu_indices(p)
        return left, right

    def product_count(self, p: int) -> int:
        return {SHARED: 0, MATRICES: p * (p + 1) // 2, VARIANCES: p}[self.layout]

    def free_parameters(self, g: int, p: int) -> int:
        return g - 1 + g * p + g * p * (p + 1) // 2

    def least_rows(self, p: int) -> int:
        """A component with fewer rows cannot be trusted with a covariance of its own."""
        return 2 * p + 2

    def per_component(self, covariances: Floats, g: int, p: int) -> Floats:
        """(g, p) for the layout VARIANCES, and otherwise (g, p, p)."""
        return covariances

    def shaped(self, each: Floats) -> Floats:
        """The inverse of `per_component`."""
        return each

    def from_matrices(self, matrices: Floats) -> Floats:
        """As near to these (g, p, p) covariances as the family allows."""
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        return self.shaped(diagonals if self.layout == VARIANCES else matrices).copy()

    def variances(self, parameters: Parameters) -> Floats:
        """(g, p)."""
        each = self.per_component(parameters["covariances"], *parameters["means"].shape)
        return each if self.layout == VARIANCES else np.diagonal(each, axis1=1, axis2=2)

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        """These components, in this order."""
        each = self.per_component(parameters["covariances"], *parameters["means"].shape)
        weights = parameters["weights"][components]
        return {
            "weights": weights if len(weights) == len(each) else weights / weights.sum(),
            "means": parameters["means"][components],
            "covariances": self.shaped(each[components]),
        }

    def eigenvalues(self, parameters: Parameters) -> Floats:
        """In decreasing order within each covariance, one covariance after another."""
        return np.asarray(np.linalg.eigvalsh(parameters["covariances"])[..., ::-1], float).ravel()

    def public(self, parameters: Parameters) -> Parameters:
        """θ as files hold it."""
        return parameters

    def checked(self, document: Mapping[str, Any], p: int, source: str) -> Parameters:
        """A valid θ in p dimensions from a file's entries, or an InputError that says why not."""
        weights = checked_weights(document, source)
        g = len(weights)
        means = self.entry(document, "means", (g, p), source)
        covariances = self.entry(document, "covariances", self.covariance_shape(g, p), source)
        if not _positive_definite(covariances, self.layout):
            raise InputError(f"{source}: 'covariances' must be symmetric and positive definite")
        return {"weights": weights, "means": means, "covariances": covariances}

    def require_valid(self, parameters: Parameters) -> None:
        weights = parameters["weights"]
        if (weights <= 0).any() or abs(weights.sum() - 1) > _WEIGHT_ROUNDING:
            raise OutsideDomain("the weights are not positive numbers that sum to 1")
        if not _positive_definite(parameters["covariances"], self.layout):
            raise OutsideDomain("a covariance is not symmetric and positive definite")

    def entry(
        self, document: Mapping[str, Any], key: str, shape: tuple[int, ...], source: str
    ) -> Floats:
        values = numeric_entry(document, key, source)
        if values.shape != shape:
            raise InputError(
                f"{source}: {key!r} has shape {values.shape}, but the {self.name} model with these "
                f"components and columns needs {shape}"
            )
        return values


def numeric_entry(document: Mapping[str, Any], key: str, source: str) -> Floats:
    if key not in document:
        raise InputError(f"{source} has no {key!r}; add it, or check --model")
    try:
        values = np.array(document[key], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source}: {key!r} must be a rectangular array of numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{source}: {key!r} holds a value that is not a finite number")
    return values


def checked_weights(document: Mapping[str, Any], source: str) -> Floats:
    weights = numeric_entry(document, "weights", source)
    if weights.ndim != 1 or (weights <= 0).any() or abs(weights.sum() - 1) > _WEIGHT_ROUNDING:
        raise InputError(f"{source}: 'weights' must be a list of positive numbers that sum to 1")
    return weights


def _positive_definite(covariances: Floats, layout: int) -> bool:
    if layout == VARIANCES:
        return bool((covariances > 0).all())
    try:
        factor = np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        return False
    deviations = np.linalg.norm(factor, axis=-1)
    asymmetry = np.abs(covariances - np.swapaxes(covariances, -1, -2))
    return bool((asymmetry <= 1e-6 * deviations[..., None] * deviations[..., None, :]).all())
