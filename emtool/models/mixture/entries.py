"""Reading the parameters of a mixture from a file's entries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.support.arrays import Floats

SUM_ROUNDING = 1e-5
"""Probabilities in a file may have been rounded, so their sum may be this far from 1."""


def numeric_entry(
    document: Mapping[str, Any], key: str, source: str, shape: tuple[int, ...] | None = None
) -> Floats:
    """Read document[key] as an array of finite numbers, and check its shape if one is given.

    `source` names the file, for error messages.
    """
    if key not in document:
        raise InputError(f"{source} has no {key!r}; add it, or check --model")
    try:
        values = np.array(document[key], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source}: {key!r} must be a rectangular array of numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{source}: {key!r} holds a value that is not a finite number")
    if shape is not None and values.shape != shape:
        raise InputError(
            f"{source}: {key!r} has shape {values.shape}, but this model with these components "
            f"and columns needs {shape}"
        )
    return values


def are_weights(weights: Floats) -> bool:
    """Whether the array is a vector of positive numbers that sum to 1."""
    if weights.ndim != 1:
        return False
    return bool((weights > 0).all() and abs(weights.sum() - 1) <= SUM_ROUNDING)
