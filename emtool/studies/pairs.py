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
"""The fewest runs for an interval. Passes are whole numbers, so two too often show no spread."""
_WIDEST_TELLING = 100
"""A tie says nothing if its interval's upper end is this many times the lower end, or more."""


class Pairing(NamedTuple):
    """How one algorithm's costs compare with another's, start by start."""

    wins: int
    """The runs in which the first algorithm cost less."""
    losses: int
    ratio: Estimate
    """The geometric mean of the first algorithm's cost over the other's."""
    verdict: str  # FEWER, MORE or TIE

    @property
    def is_telling(self) -> bool:
        """False for a tie that only comes from having too few runs or problems."""
        return self.verdict != TIE or self.ratio.high < _WIDEST_TELLING * self.ratio.low


def paired(costs: Floats, other_costs: Floats) -> Pairing:
    """Compare two algorithms by their costs, both of shape (problems, starts)."""
    ratio = geometric_mean(costs / other_costs)
    # The interval must exclude 1 when printed to two decimals, whichever algorithm is named first.
    # Checks come once a pass, so a finer difference means nothing.
    if round(ratio.high, 2) < 1 < round(1 / ratio.high, 2):
        verdict = FEWER
    elif round(1 / ratio.low, 2) < 1 < round(ratio.low, 2):
        verdict = MORE
    else:
        verdict = TIE
    wins = int((costs < other_costs).sum())
    losses = int((costs > other_costs).sum())
    return Pairing(wins, losses, ratio, verdict)


def geometric_mean(values: Floats) -> Estimate:
    """The geometric mean of `values`, (problems, starts), with Student's interval on the logs.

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
    value, low, high = np.exp([centre, centre - margin, centre + margin]).tolist()
    return Estimate(value, low, high)
