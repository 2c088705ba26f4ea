"""Converting between covariances and scikit-learn's precisions and their roots.

A precision is an inverse covariance, and its root is the upper triangular R with Σ⁻¹ = R Rᵀ. All
three have one shape: (g, p, p) for "full", (p, p) for "tied", (g, p) for "diag", and (g,) for
"spherical".
"""

import numpy as np

from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.covariance import COVARIANCE_TYPES, VARIANCES, WIDE
from emtool.support.arrays import Floats
from emtool.support.threads import mapped


def covariances_from_precisions(covariance_type: str, precisions: Floats) -> Floats:
    return _invert(covariance_type, precisions)


def covariances_from_roots(covariance_type: str, roots: Floats) -> Floats:
    inverse = _invert(covariance_type, roots)
    return inverse**2 if _holds_variances(covariance_type) else inverse.mT @ inverse


def roots_and_precisions(
    covariance_type: str, covariances: Floats, threads: int
) -> tuple[Floats, Floats]:
    """Return scikit-learn's `precisions_cholesky_` and `precisions_` for these covariances."""
    if _holds_variances(covariance_type):
        return 1 / np.sqrt(covariances), 1 / covariances
    p = covariances.shape[-1]
    matrices = list(covariances.reshape(-1, p, p))
    pairs = mapped(_root_and_precision, matrices, threads if p >= WIDE else 1)
    roots, precisions = zip(*pairs, strict=True)
    return np.reshape(roots, covariances.shape), np.reshape(precisions, covariances.shape)


def _root_and_precision(covariance: Floats) -> tuple[Floats, Floats]:
    root = upper_root(covariance)
    return root, root @ root.T


def _invert(covariance_type: str, values: Floats) -> Floats:
    invert = np.reciprocal if _holds_variances(covariance_type) else np.linalg.inv
    return np.asarray(invert(values), float)


def _holds_variances(covariance_type: str) -> bool:
    """Return whether this type stores only variances, and no matrices."""
    return COVARIANCE_TYPES[covariance_type].layout == VARIANCES
