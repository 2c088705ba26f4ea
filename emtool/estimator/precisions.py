"""Between covariances and scikit-learn's precisions, with their upper triangular roots."""

import numpy as np

from emtool.models.gaussian.covariance import COVARIANCE_TYPES, VARIANCES, upper_root
from emtool.support.arrays import Floats


def _are_variances(covariance_type: str) -> bool:
    return COVARIANCE_TYPES[covariance_type].layout == VARIANCES


def inverted(covariance_type: str, precisions: Floats) -> Floats:
    invert = np.reciprocal if _are_variances(covariance_type) else np.linalg.inv
    return np.asarray(invert(precisions), float)


def covariances_from_roots(covariance_type: str, roots: Floats) -> Floats:
    inverse = inverted(covariance_type, roots)
    return inverse**2 if _are_variances(covariance_type) else inverse.mT @ inverse


def roots_and_precisions(covariance_type: str, covariances: Floats) -> tuple[Floats, Floats]:
    if _are_variances(covariance_type):
        return 1 / np.sqrt(covariances), 1 / covariances
    matrices = covariances.reshape(-1, *covariances.shape[-2:])
    roots = np.reshape([upper_root(matrix) for matrix in matrices], covariances.shape)
    return roots, roots @ roots.mT
