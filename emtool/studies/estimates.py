"""Estimates with 95 % intervals, and medians and slopes of censored trials."""

from collections.abc import Callable
from fractions import Fraction
from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from emtool.support.arrays import Floats

TAIL = 0.025
"""The chance that an interval may miss on each side."""
LEAST_FOR_AN_INTERVAL = 6
"""Five values all lie on one side of their median once in 16 times, so even their whole range is
no 95 % interval for it."""
_RESAMPLES = 2000

TABLE_1_EXPONENTS = {
    "online-em": (0.0, 0.0),
    "iem": (1.0, 1.0),
    "fiem": (2 / 3, 2 / 3),
    "sem-vr": (2 / 3, 2 / 3),
    "spider-em": (0.0, 1 / 2),
}
"""The powers of n in K_Opt and in K_CE − n, by the paper's Table 1. It gives none for EM."""
MEASURES = ("k_opt", "k_ce_minus_n")


class Estimate(NamedTuple):
    """A value with its 95 % interval, whose ends are NaN if there were too few values for one."""

    value: float
    low: float = nan
    high: float = nan

    def __format__(self, spec: str) -> str:
        if np.isnan(self.value):
            return "n/a"
        if np.isnan(self.low):
            return format(self.value, spec)
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"


def bootstrap(statistic: Callable[..., Any], *samples: Any) -> Estimate:
    """Estimate a statistic of the samples, with an interval from resampling each independently.

    `statistic` takes an array for each sample and reduces the last axis. It is called on the
    samples themselves, and then on their resamples, of shape (_RESAMPLES, the sample's length).

    A plain percentile interval from a few values is too narrow, so its tails are moved out as far
    as Student's t would move them.
    """
    arrays = [np.asarray(sample, float) for sample in samples]
    size = min(map(len, arrays))
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        value = float(statistic(*arrays))
        if size < LEAST_FOR_AN_INTERVAL:
            return Estimate(value)
        resamples = [rng.choice(array, (_RESAMPLES, len(array))) for array in arrays]
        replicas = statistic(*resamples)

    tail = ndtr(sqrt(size / (size - 1)) * stdtrit(size - 1, TAIL))
    # A replica that censoring leaves undefined could lie anywhere, so it widens both ends.
    low = np.quantile(np.where(np.isnan(replicas), -inf, replicas), tail, method="lower")
    high = np.quantile(np.where(np.isnan(replicas), inf, replicas), 1 - tail, method="higher")
    return Estimate(value, float(low), float(high))


def median(values: Floats) -> Floats:
    """The median along the last axis, as `bootstrap` needs it."""
    return np.median(values, axis=-1)


def median_estimate(values: Any) -> Estimate:
    """The median, with the interval between order statistics, which holds for any distribution."""
    # scipy.stats is slow to import, and `complexity` and `plot` have no other use for it.
    from scipy.stats import quantile_test

    sample = np.asarray(values, float)
    low, high = quantile_test(sample).confidence_interval(1 - 2 * TAIL)
    return Estimate(float(median(sample)), float(low), float(high))


def censored(trials: pd.DataFrame, measure: str) -> Floats:
    """Each trial's `measure`, or infinity if it did not reach ε, so that it counts as longest."""
    return np.where(trials.reached, trials[measure], inf)


def log_log_slope(trials: pd.DataFrame, measure: str) -> Estimate:
    """The least-squares slope of ln(median) on ln n, over the n whose median is known."""
    samples = {}
    for n, group in trials.groupby("n"):
        sample = censored(group, measure)
        if 0 < median(sample) < inf:
            samples[n] = sample
    if len(samples) < 2:
        return Estimate(nan)

    # A least-squares slope is a weighted sum of the responses.
    log_n = np.log(np.array(list(samples), float))
    centred = log_n - log_n.mean()
    weights = centred / np.square(centred).sum()

    def slope(*arrays: Floats) -> Floats:
        log_medians = [np.log(median(array)) for array in arrays]
        total = sum(weight * value for weight, value in zip(weights, log_medians, strict=True))
        return np.where(np.isfinite(total), total, nan)

    return bootstrap(slope, *samples.values())


def table_1_exponent(algo: str, measure: str) -> str:
    """The paper's power of n as a fraction, such as "2/3", or "-" if it gives none."""
    if algo not in TABLE_1_EXPONENTS:
        return "-"
    exponent = TABLE_1_EXPONENTS[algo][MEASURES.index(measure)]
    return str(Fraction(exponent).limit_denominator(6))
