"""Reading the parameters of a mixture from a file's entries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.support.arrays import Floats

SUM_ROUNDING = 1e-5
"""How far from 1 the sum of probabilities may be that someone wrote down."""


def numeric_entry(
    document: Mapping[str, Any], key: str, source: str, shape: tuple[int, ...] | None = None
) -> Floats:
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
    return weights.ndim == 1 and bool(
        (weights > 0).all() & (abs(weights.sum() - 1) <= SUM_ROUNDING)
    )
