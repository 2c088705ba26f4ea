"""How finely each column was recorded."""

from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.support.arrays import Floats

# A column has few values if it has at most this many, with this many rows for each on average.
_FEW_VALUES = 12
_ROWS_PER_VALUE = 5
# No column's step or spread may be smaller than this.
_FINEST = 1e-100


class Resolution(NamedTuple):
    """What the rounding of each column means for its variances. Every array is (p,)."""

    floors: Floats
    """The variance of rounding to each column's step, step² / 12."""
    rounding_variance: Floats
    """The variance of noise under which splitting the rows by a column's values gains nothing."""
    constant: np.ndarray
    """Whether a column has a single value."""
    has_few_values: np.ndarray
    """Whether a column has so few values that it looks like a code, and not a measurement."""

    @classmethod
    def of(cls, data: WeightedData, width: int | None = None) -> "Resolution":
        """Measure the first `width` columns, or all. Raises InputError if they cannot be fitted."""
        columns = [_measure_column(values) for values in data.columns]
        floors = np.array([column.floor for column in columns])
        noise = np.array([column.rounding_variance for column in columns])
        has_few_values = np.array([column.has_few_values for column in columns])

        constant = floors == 0
        if constant.all():
            raise InputError(
                "the rows are all the same, or very nearly all; there is nothing to fit"
            )
        if data.spread.min() < _FINEST:
            raise InputError(f"a column varies by less than {_FINEST:g}; rescale it")

        # A constant column has no step, so it borrows the finest of the others.
        finest_floor = floors[~constant].min()
        floors[constant] = finest_floor
        noise[constant] = finest_floor
        return cls(floors[:width], noise[:width], constant[:width], has_few_values[:width])


class _ColumnResolution(NamedTuple):
    floor: float
    rounding_variance: float
    has_few_values: bool


def _measure_column(values: Floats) -> _ColumnResolution:
    """Measure one column from its sorted values. A constant column gets variances of 0."""
    run_starts = np.flatnonzero(np.diff(values, prepend=-np.inf))  # of each run of equal values
    n_distinct = len(run_starts)
    if n_distinct == 1:
        return _ColumnResolution(0.0, 0.0, has_few_values=True)

    floor = max(_step(values[run_starts]), _FINEST) ** 2 / 12
    if n_distinct > min(_FEW_VALUES, len(values) / _ROWS_PER_VALUE):
        return _ColumnResolution(floor, floor, has_few_values=False)

    # With noise of variance D on values of variance V, a component for each value gains
    # ½ ln(1 + V/D), and its weights cost the values' entropy. Solve for the D at which these meet.
    # For equally frequent, evenly spaced values, that is step² / 12.
    shares = np.diff(run_starts, append=len(values)) / len(values)
    entropy = -shares @ np.log(shares)
    break_even_noise = values.var() / np.expm1(2 * entropy)
    return _ColumnResolution(floor, max(floor, break_even_noise), has_few_values=True)


def _step(distinct: Floats) -> float:
    """Estimate the step to which sorted, distinct values were rounded.

    It is the lower quartile of the distances to the nearest neighbour, so far values do not count.
    """
    gaps = np.diff(distinct)
    to_next = np.append(gaps, np.inf)
    to_previous = np.append(np.inf, gaps)
    to_nearest = np.sort(np.minimum(to_next, to_previous))
    return to_nearest[len(to_nearest) // 4]
