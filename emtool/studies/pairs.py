"""Paired comparisons: two algorithms' costs on the same problems, from the same starts."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from emtool.studies.estimates import TAIL, Estimate
from emtool.support.arrays import Floats

FEWER = "fewer"
MORE = "more"
TIE = "tie"
FAILURE_BUDGETS = 2
"""A run that did not reach ε counts as this many budgets, where a number is needed."""
LEAST_RUNS = 3
"""For an interval. Passes come in whole numbers, so two runs too often show no spread at all."""
_WIDEST_TELLING = 100  # an interval's upper end over its lower


class Pairing(NamedTuple):
    wins: int
    losses: int
    ratio: Estimate
    """The geometric mean of its cost over the other's."""
    verdict: str  # FEWER, MORE or TIE

    @property
    def is_telling(self) -> bool:
        """False for a tie that only comes from having too few runs or problems."""
        return self.verdict != TIE or self.ratio.high < _WIDEST_TELLING * self.ratio.low


def paired(own: Floats, other: Floats) -> Pairing:
    """Both are costs of shape (problems, starts)."""
    ratio = geometric_mean(own / other)
    # To two decimals, as printed: checks come once a pass, so a finer difference means nothing.
    if round(ratio.high, 2) < 1 < round(1 / ratio.high, 2):
        verdict = FEWER
    elif round(1 / ratio.low, 2) < 1 < round(ratio.low, 2):
        verdict = MORE
    else:
        verdict = TIE
    return Pairing(int((own < other).sum()), int((own > other).sum()), ratio, verdict)


def geometric_mean(values: Floats) -> Estimate:
    """Of (problems, starts), with Student's interval on the logarithms.

    The independent units are the problems, or the starts if there is only one problem. A bootstrap
    would not do: it never leaves the range of the data, which is too narrow for a few units.
    """
    logs = np.log(values)
    units = logs.mean(axis=1) if len(logs) > 1 else logs[0]
    centre = units.mean()
    if logs.size < LEAST_RUNS:
        return Estimate(float(np.exp(centre)))
    standard_error = units.std(ddof=1) / sqrt(len(units))
    margin = stdtrit(len(units) - 1, 1 - TAIL) * standard_error
    return Estimate(*np.exp([centre, centre - margin, centre + margin]).tolist())
