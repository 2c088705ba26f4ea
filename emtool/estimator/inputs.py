"""Checking what the estimator is given, as scikit-learn does."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from emtool.datasets.rows import WeightedData
from emtool.support.arrays import Data, Floats
from emtool.support.threads import serial_blas


def checked_data(
    estimator: Any,
    X: Any,
    weights: ArrayLike | None = None,
    first: bool = False,
    least: int = 1,
    empty: bool = False,
) -> WeightedData:
    """Without the rows of weight 0. The `first` data sets the columns that later ones must have."""
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    values = X
    plain = _is_plain(X, least)
    if first or not plain or not _has_known_width_and_no_names(estimator, X):
        values = validate_data(
            estimator,
            X,
            dtype=[np.float64, np.float32],
            order="C",
            ensure_min_samples=least,
            ensure_all_finite="allow-nan" if estimator.keep_missing else True,
            reset=first,
            skip_check_array=plain,
        )
    counts = checked_weights(weights, len(values), empty)
    if counts is not None and not counts.all():
        values = values[counts > 0]
        counts = counts[counts > 0]
    has_gaps = estimator.keep_missing and bool(np.isnan(values).any())
    return WeightedData(values, None, counts, has_gaps)


def _is_plain(X: Any, least: int) -> bool:
    """scikit-learn's checks would return it as it is, and may take longer than scoring it."""
    if type(X) is not np.ndarray or X.ndim != 2 or X.dtype not in (np.float64, np.float32):
        return False
    if not (X.flags.c_contiguous and X.flags.aligned and least <= len(X) <= X.size):
        return False
    with serial_blas():  # BLAS reads fastest, but its threads would spin on while ours work
        return isfinite(np.vdot(X, X))


def _has_known_width_and_no_names(estimator: Any, X: Data) -> bool:
    known = vars(estimator)
    return known.get("n_features_in_") == X.shape[1] and "feature_names_in_" not in known


def checked_weights(weights: ArrayLike | None, n: int, all_zero: bool = False) -> Floats | None:
    if weights is None:
        return None
    counts = np.asarray(weights, np.float64)
    counts = np.full(n, counts) if counts.ndim == 0 else counts
    if counts.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {counts.shape}. It needs one number a row, ({n},)."
        )
    for row in np.flatnonzero(~((counts >= 0) & (counts < np.inf)))[:1]:
        raise ValueError(f"sample_weight is {counts[row]} at row {row}. Give a number, 0 or more.")
    if not (counts.any() or all_zero):
        raise ValueError("Every weight in sample_weight is zero. At least one must be positive.")
    return counts
