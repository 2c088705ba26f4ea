"""Paired comparisons: two algorithms' passes on the same problems, from the same starts."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from emtool.studies.estimates import RESAMPLES, Estimate
from emtool.support.arrays import Floats

FAILURE_BUDGETS = 2
"""A run that did not reach ε counts as this many budgets, where a number is needed."""
LEAST_PAIRS = 5
"""Fewer pairs of runs all go one way by chance too often to show anything."""


class Pairing(NamedTuple):
    wins: int
    losses: int
    ratio: Estimate
    """The geometric mean of its passes over the other's."""
    verdict: str  # fewer, more or tie


def paired(own: Floats, other: Floats) -> Pairing:
    """Both are costs of shape (problems, starts)."""
    ratio = geometric_mean(own / other)
    verdict = "tie"
    if own.size >= LEAST_PAIRS:
        # To two decimals, as printed: checks come once a pass, so a finer difference means nothing.
        low, high = round(ratio.low, 2), round(ratio.high, 2)
        verdict = "fewer" if high < 1 < round(1 / ratio.high, 2) else verdict
        verdict = "more" if round(1 / ratio.low, 2) < 1 < low else verdict
    return Pairing(int((own < other).sum()), int((own > other).sum()), ratio, verdict)


def geometric_mean(values: Floats) -> Estimate:
    """Of (problems, starts), with a bootstrap that draws problems, and then starts within each.

    A plain percentile interval from a few units is too narrow, so its tails are moved out as far as
    Student's t would move them.
    """
    logs, (problems, starts) = np.log(values), values.shape
    units, rng = problems if problems > 1 else starts, np.random.default_rng(0)
    rows = rng.integers(problems, size=(RESAMPLES, problems, 1))
    columns = rng.integers(starts, size=(RESAMPLES, problems, starts))
    replicas = logs[rows, columns].mean(axis=(1, 2))
    tail = ndtr(sqrt(units / (units - 1)) * stdtrit(units - 1, 0.025)) if units > 1 else 0.0
    # The same order statistic at both ends, so that swapping two algorithms inverts the interval.
    ordered, k = np.sort(replicas), int(tail * RESAMPLES)
    return Estimate(*np.exp([logs.mean(), ordered[k], ordered[-1 - k]]).tolist())
