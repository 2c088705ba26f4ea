"""Values such as −999 that stand for a missing cell."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from emtool.datasets.cells import is_number
from emtool.support.arrays import CHUNK_CELLS, Data, Floats, sample_rows

# The search looks at a sample of about one chunk of cells, with a number of rows in this range.
_MIN_SAMPLE_ROWS = 200
_MAX_SAMPLE_ROWS = 5000
# A placeholder fills at least this share of the sample's rows, and at least this many.
_MIN_SHARE = 0.01
_MIN_REPEATS = 3
_MIN_INNER_VALUES = 6
"""It takes this many values between a column's extremes to judge what is far from them."""
_TRIM_ONE_IN = 50
"""The range of those values leaves out one in this many at each end."""


def numbers_among(na_values: Sequence[str]) -> Floats:
    """Return the values of --na-values that are plain numbers, such as -999."""
    numbers = []
    for value in filter(is_number, na_values):
        with suppress(ValueError):
            numbers.append(float(value))
    return np.array(numbers)


def placeholder_warnings(data: Data, names: Sequence[str]) -> list[str]:
    """Return a warning for each column in which one value repeats, far beyond all the others."""
    n_rows = min(_MAX_SAMPLE_ROWS, max(_MIN_SAMPLE_ROWS, CHUNK_CELLS // data.shape[1]))
    sample = sample_rows(data, n_rows, np.random.default_rng(0))
    min_repeats = max(_MIN_REPEATS, _MIN_SHARE * len(sample))
    lowest = np.fmin.reduce(sample)
    highest = np.fmax.reduce(sample)

    warnings = []
    for extremes in (lowest, highest):
        repeats = (sample == extremes).sum(axis=0)
        for j in np.flatnonzero(repeats >= min_repeats).tolist():
            values = sample[:, j]
            inner_values = values[(values > lowest[j]) & (values < highest[j])]
            if _is_far_from(extremes[j], inner_values):
                value = f"{extremes[j]:.10g}"
                share = repeats[j] / len(sample)
                warnings.append(
                    f"{value} fills {share:.0%} of column {names[j]!r}, far from its other values; "
                    f"if it means missing, add --na-values={value} and --drop-missing or "
                    "--keep-missing"
                )
    return warnings


def _is_far_from(extreme: float, inner_values: Floats) -> bool:
    """Say whether a value lies more than twice the others' trimmed range from all of them."""
    if len(inner_values) < _MIN_INNER_VALUES:
        return False
    ordered = np.sort(inner_values)
    n_trimmed = len(ordered) // _TRIM_ONE_IN
    trimmed_range = ordered[-1 - n_trimmed] - ordered[n_trimmed]
    distance = np.abs(ordered - extreme).min()
    return bool(trimmed_range > 0 and distance > 2 * trimmed_range)
