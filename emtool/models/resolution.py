"""How finely each column was recorded."""

from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.support.arrays import Floats

_FEW_VALUES = 12
_ROWS_PER_VALUE = 5
_FINEST = 1e-100


class Resolution(NamedTuple):
    floors: Floats
    """The variance of rounding to each column's step, step² / 12."""
    rounding_variance: Floats
    """The noise under which splitting rows by one column's values gains nothing."""
    constant: np.ndarray
    has_few_values: np.ndarray
    """As a code has, and a measurement has not."""

    @classmethod
    def of(cls, data: WeightedData, width: int | None = None) -> "Resolution":
        """Of the first `width` columns."""
        floors, noise, few = np.array([_of_column(values) for values in data.columns]).T
        constant = floors == 0
        if constant.all():
            raise InputError(
                "the rows are all the same, or very nearly all; there is nothing to fit"
            )
        if data.spread.min() < _FINEST:
            raise InputError(f"a column varies by less than {_FINEST:g}; rescale it")
        floors[constant] = noise[constant] = floors[~constant].min()
        return cls(floors[:width], noise[:width], constant[:width], few[:width] > 0)


def _of_column(values: Floats) -> tuple[float, float, bool]:
    """The step is a low quantile of the gaps between neighbours, so far values do not count."""
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    if len(firsts) == 1:
        return 0.0, 0.0, True
    gaps = np.diff(values[firsts])
    nearest = np.sort(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)))
    floor = max(nearest[len(nearest) // 4], _FINEST) ** 2 / 12
    if len(firsts) > min(_FEW_VALUES, len(values) / _ROWS_PER_VALUE):
        return floor, floor, False
    # With noise of variance D, a component for each value gains ½ ln(1 + V/D), and its weights
    # cost the values' entropy. For equally frequent, evenly spaced values these meet at step² / 12.
    shares = np.diff(firsts, append=len(values)) / len(values)
    return floor, max(floor, values.var() / np.expm1(-2 * shares @ np.log(shares))), True
