"""The shapes of each family's parameters, and checks on parameters that users supply."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtool.arrays import Floats, Parameters
from emtool.errors import InputError

COVARIANCE_TYPES = ("full", "tied", "diag", "spherical")
FAMILIES = (*COVARIANCE_TYPES, "means")


def covariance_shape(family: str, g: int, p: int) -> tuple[int, ...]:
    return {"full": (g, p, p), "diag": (g, p), "spherical": (g,)}.get(family, (p, p))


def product_count(family: str, p: int) -> int:
    """How many products y_i y_j a component's statistic holds."""
    return {"full": p * (p + 1) // 2, "diag": p, "spherical": p}.get(family, 0)


def free_parameters(family: str, g: int, p: int) -> int:
    triangle = p * (p + 1) // 2
    covariances = {"full": g * triangle, "tied": triangle, "diag": g * p, "spherical": g}
    return g - 1 + g * p + covariances[family]


def from_variances(family: str, variances: Floats, g: int) -> Floats:
    """The covariances that give every component these variances, as nearly as the family can."""
    shaped = {"diag": variances, "spherical": variances.mean(), "means": np.eye(len(variances))}
    shape = covariance_shape(family, g, len(variances))
    return np.broadcast_to(shaped.get(family, np.diag(variances)), shape).copy()


def eigenvalues(family: str, covariances: Floats) -> Floats:
    """In decreasing order within each covariance, one covariance after another."""
    if family == "spherical":
        return covariances
    rising = np.sort(covariances) if family == "diag" else np.linalg.eigvalsh(covariances)
    return np.asarray(rising[..., ::-1], np.float64).ravel()


def numeric_entry(document: Mapping[str, Any], key: str, source: str) -> Floats:
    if key not in document:
        raise InputError(f"{source} has no {key!r}; it needs weights, means and covariances")
    try:
        values = np.array(document[key], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source}: {key!r} must be a rectangular array of numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{source}: {key!r} holds a value that is not a finite number")
    return values


def checked_parameters(document: Mapping[str, Any], family: str, p: int, source: str) -> Parameters:
    """A valid θ for this family in p dimensions, or an InputError that says what is wrong."""
    weights, means, covariances = (
        numeric_entry(document, key, source) for key in ("weights", "means", "covariances")
    )
    if weights.ndim != 1 or (weights <= 0).any() or abs(weights.sum() - 1) > 1e-5:
        raise InputError(f"{source}: 'weights' must be a list of positive numbers that sum to 1")
    g = len(weights)
    if family == "means":
        covariances = _shared_covariance(covariances, g, p, source)
    expected = {
        "means": (means, (g, p)),
        "covariances": (covariances, covariance_shape(family, g, p)),
    }
    for key, (values, shape) in expected.items():
        if values.shape != shape:
            raise InputError(
                f"{source}: {key!r} has shape {values.shape}, but the {family} model with "
                f"{g} components and {p} columns needs {shape}"
            )
    if not _positive_definite(family, covariances):
        raise InputError(f"{source}: 'covariances' must be symmetric and positive definite")
    return {"weights": weights, "means": means, "covariances": covariances}


def _shared_covariance(covariances: Floats, g: int, p: int, source: str) -> Floats:
    """The means-only model's one covariance, from any of scikit-learn's shapes."""
    if covariances.shape == (p, p) or covariances.shape not in ((g,), (g, p), (g, p, p)):
        return covariances
    if (covariances != covariances[0]).any():
        raise InputError(f"{source}: the means model needs the same covariance for all components")
    return covariances[0] if covariances.ndim == 3 else covariances[0] * np.eye(p)


def _positive_definite(family: str, covariances: Floats) -> bool:
    if family in ("diag", "spherical"):
        return bool((covariances > 0).all())
    try:
        factor = np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        return False
    deviations = np.linalg.norm(factor, axis=-1)
    asymmetry = np.abs(covariances - np.swapaxes(covariances, -1, -2))
    return bool((asymmetry <= 1e-6 * deviations[..., None] * deviations[..., None, :]).all())
