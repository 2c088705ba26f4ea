"""Checking the data and weights that the estimator is given, as scikit-learn does."""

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
    sample_weight: ArrayLike | None = None,
    *,
    reset: bool = False,
    min_rows: int = 1,
    allow_all_zero: bool = False,
) -> WeightedData:
    """Check X, (n, p), and its weights, and return the rows whose weight is not 0.

    With `reset`, the estimator notes the number and the names of X's columns. Without it, X must
    have those. `allow_all_zero` accepts weights that leave no row. A masked cell counts as NaN.
    """
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    is_plain = _is_plain_matrix(X, min_rows)
    if is_plain and not reset and _has_known_width_and_no_names(estimator, X):
        values = X
    else:
        values = validate_data(
            estimator,
            X,
            dtype=[np.float64, np.float32],
            order="C",
            ensure_min_samples=min_rows,
            ensure_all_finite="allow-nan" if estimator.keep_missing else True,
            reset=reset,
            skip_check_array=is_plain,
        )

    weights = checked_weights(sample_weight, len(values), allow_all_zero)
    if weights is not None and not weights.all():
        is_counted = weights > 0
        values = values[is_counted]
        weights = weights[is_counted]
    has_gaps = estimator.keep_missing and bool(np.isnan(values).any())
    return WeightedData(values, weights=weights, has_gaps=has_gaps)


def _is_plain_matrix(X: Any, min_rows: int) -> bool:
    """Return whether scikit-learn's checks would hand X back as it is.

    They can then be skipped, which matters because they may take longer than scoring X.
    """
    if type(X) is not np.ndarray or X.ndim != 2 or X.dtype not in (np.float64, np.float32):
        return False
    if not (X.flags.c_contiguous and X.flags.aligned):
        return False
    if len(X) < min_rows or X.size == 0:
        return False
    # The sum of squares is finite only if every cell is, and BLAS reads the cells fastest. It gets
    # one thread, because its others would go on spinning while ours work.
    with serial_blas():
        return isfinite(np.vdot(X, X))


def _has_known_width_and_no_names(estimator: Any, X: Data) -> bool:
    attributes = vars(estimator)
    return attributes.get("n_features_in_") == X.shape[1] and "feature_names_in_" not in attributes


def checked_weights(
    sample_weight: ArrayLike | None, n: int, allow_all_zero: bool = False
) -> Floats | None:
    """Return finite, non-negative weights, (n,), or None. A single number serves for every row."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, np.float64)
    if weights.ndim == 0:
        weights = np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. It needs one number a row, ({n},)."
        )
    is_valid = (weights >= 0) & (weights < np.inf)
    if not is_valid.all():
        row = is_valid.argmin()
        raise ValueError(f"sample_weight is {weights[row]} at row {row}. Give a number, 0 or more.")
    if not (weights.any() or allow_all_zero):
        raise ValueError("Every weight in sample_weight is zero. At least one must be positive.")
    return weights
