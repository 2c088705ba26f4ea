"""Between covariances and scikit-learn's precisions, with their upper triangular roots."""

import numpy as np

from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.covariance import COVARIANCE_TYPES, VARIANCES, WIDE
from emtool.support.arrays import Floats
from emtool.support.threads import mapped


def _are_variances(covariance_type: str) -> bool:
    return COVARIANCE_TYPES[covariance_type].layout == VARIANCES


def inverted(covariance_type: str, precisions: Floats) -> Floats:
    invert = np.reciprocal if _are_variances(covariance_type) else np.linalg.inv
    return np.asarray(invert(precisions), float)


def covariances_from_roots(covariance_type: str, roots: Floats) -> Floats:
    inverse = inverted(covariance_type, roots)
    return inverse**2 if _are_variances(covariance_type) else inverse.mT @ inverse


def roots_and_precisions(
    covariance_type: str, covariances: Floats, threads: int
) -> tuple[Floats, Floats]:
    if _are_variances(covariance_type):
        return 1 / np.sqrt(covariances), 1 / covariances
    p = covariances.shape[-1]
    both = mapped(
        _root_and_precision, list(covariances.reshape(-1, p, p)), threads if p >= WIDE else 1
    )
    roots, precisions = (np.reshape(each, covariances.shape) for each in zip(*both, strict=True))
    return roots, precisions


def _root_and_precision(covariance: Floats) -> tuple[Floats, Floats]:
    return (root := upper_root(covariance)), root @ root.T
