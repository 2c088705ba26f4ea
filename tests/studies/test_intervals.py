"""Each kind of 95 % interval covers the truth in simulations, or says that it cannot."""

from math import isnan

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

import emtool
from emtool.studies.estimates import log_log_slope, median_estimate
from emtool.studies.pairs import geometric_mean, paired
from tests.helpers.samples import blobs

TRIALS = 1000
LEAST_COVERAGE = 0.93  # three standard errors below 95 %


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize("starts", [3, 5, 10])
@pytest.mark.parametrize("problems", [1, 2, 3, 4, 6, 12])
def test_a_ratio_covers_and_equals_tie(problems, starts):
    rng = np.random.default_rng(0)
    covered, tied = [], []
    for _ in range(TRIALS):
        hardness = rng.lognormal(3.5, 0.7, (problems, starts))
        affinity = rng.lognormal(0, 0.5, (problems, 1)) if problems > 1 else 1
        # Whole passes, with tails that are heavier than a normal's.
        own, other = (
            np.ceil(hardness * factor * np.exp(0.2 * rng.standard_t(4, hardness.shape)))
            for factor in (np.sqrt(affinity), 1 / np.sqrt(affinity))
        )
        pairing = paired(own, other)
        covered.append(covers(pairing.ratio, 1))
        tied.append(pairing.verdict == "tie")
    assert LEAST_COVERAGE <= np.mean(covered) <= np.mean(tied) < 0.985


def test_a_ratios_interval_is_students_on_the_problems():
    values = np.random.default_rng(0).lognormal(size=(4, 7))
    expected = ttest_1samp(np.log(values).mean(axis=1), 0).confidence_interval()
    assert geometric_mean(values)[1:] == pytest.approx(np.exp(expected))


@pytest.mark.slow
@pytest.mark.parametrize("starts", [6, 7, 10, 21])
def test_a_median_covers_though_some_runs_fail(starts):
    samples = np.random.default_rng(0).lognormal(size=(TRIALS, starts))
    samples[samples > 2] = np.inf
    assert np.mean([covers(median_estimate(x), 1) for x in samples]) >= LEAST_COVERAGE


@pytest.mark.slow
@pytest.mark.parametrize("trials", [6, 9])
def test_a_slope_covers(trials):
    rng = np.random.default_rng(0)
    n = np.repeat([1e3, 1e4, 1e5], trials)
    covered = []
    for _ in range(300):
        work = np.sqrt(n) * rng.lognormal(0, 0.3, len(n))
        table = pd.DataFrame({"n": n, "k_opt": work, "reached": True})
        covered.append(covers(log_log_slope(table, "k_opt"), 0.5))
    assert np.mean(covered) >= LEAST_COVERAGE


def test_too_few_values_give_no_interval_and_that_is_said(cli):
    assert all(isnan(median_estimate(np.arange(count)).low) for count in range(1, 6))
    with pytest.warns(UserWarning) as said:
        ranking = emtool.compare("em,auto", blobs(gap=4), components=3, starts=2, as_published=True)
    text = " ".join(str(warning.message) for warning in said)
    assert "medians have no intervals" in text and "ratios have no intervals" in text
    assert ranking.passes_low.isna().all() and np.isfinite(ranking.passes).all()
    out = cli("complexity --n 100,200 --trials 5 --algo em").out
    assert "interval needs 6 trials" in out and out.count("[") == out.count("[95 %]")
