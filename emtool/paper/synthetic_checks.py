"""What the paper says of complexity, as tests of the trials from one start."""

import numpy as np
import pandas as pd

from emtool.algorithms.lookup import label_of
from emtool.paper.study import CheckResult, SyntheticStudy
from emtool.studies.estimates import (
    MEASURES,
    TABLE_1_EXPONENTS,
    Estimate,
    bootstrap,
    log_log_slope,
)
from emtool.studies.pairs import FAILURE_BUDGETS, FEWER, TIE, paired
from emtool.support.arrays import Floats

# Half the gap between the two closest exponents of Table 1, which are 1/2 and 2/3.
_SLOPE_TOLERANCE = 1 / 12
_LATE_POINTS = 3


def _is_complete(trials: pd.DataFrame) -> bool:
    """A size whose median is censored is left out of a slope, and must not help a claim."""
    return bool((trials.groupby("n").reached.mean() > 0.5).all())


def figure_reproduces(study: SyntheticStudy) -> CheckResult:
    holds = True
    parts = []
    for algo in ("spider-em", "sem-vr", "fiem", "iem"):
        trials = study.complexity[study.complexity.algo == algo]
        slopes = [log_log_slope(trials, measure) for measure in MEASURES]
        misses = np.abs([slope.value for slope in slopes] - np.array(TABLE_1_EXPONENTS[algo]))
        holds &= _is_complete(trials) and bool((misses <= _SLOPE_TOLERANCE).all())
        note = "" if _is_complete(trials) else " (ε not reached at some n)"
        parts.append(f"{label_of(algo)} {slopes[0].value:z.2f} and {slopes[1]:z.2f}{note}")
    return holds, "; ".join(parts)


def needs_less_work(study: SyntheticStudy, rival: str, boxed: bool) -> CheckResult:
    """Both run on the same draws of the data, so their trials are paired."""
    tuned = study.tuned if boxed else study.best_sampling
    n = tuned.n.max()
    trials = tuned[tuned.n == n]
    trials = trials[trials.trial.isin(trials.trial[trials.algo == rival])].sort_values("trial")
    passes = trials.k_ce_minus_n / n * np.where(trials.reached, 1, FAILURE_BUDGETS)
    ours, theirs = (passes[trials.algo == algo].to_numpy() for algo in ("spider-em", rival))
    wins, losses, ratio, verdict = paired(ours[None], theirs[None])
    return verdict == FEWER, (
        f"at n = {n:,} SPIDER-EM needs {ratio:.2f} times {label_of(rival)}'s work"
        + ", a tie" * (verdict == TIE)
        + f" (medians of {np.median(ours):.2f} and {np.median(theirs):.2f} passes; {wins} trials "
        f"won and {losses} lost)"
    )


def work_grows_more_slowly(study: SyntheticStudy, rival: str, boxed: bool) -> CheckResult:
    tuned = study.tuned if boxed else study.best_sampling
    ours, theirs = (tuned[tuned.algo == algo] for algo in ("spider-em", rival))
    own, other = (log_log_slope(trials, "k_ce_minus_n") for trials in (ours, theirs))
    holds = _is_complete(ours) and own.value <= other.value - _SLOPE_TOLERANCE
    note = "" if _is_complete(ours) and _is_complete(theirs) else " (ε not reached at some n)"
    return bool(holds), f"SPIDER-EM {own:z.2f}, {label_of(rival)} {other:z.2f}{note}"


def _slope_of_mean(rows: pd.DataFrame) -> Estimate:
    late = rows.pivot(index="updates", columns="trial", values="h_sq").iloc[-_LATE_POINTS:]
    x = np.log(late.index.to_numpy(float))
    x -= x.mean()

    def slope(trials: Floats) -> Floats:
        return x @ np.log(late.to_numpy()[:, trials.astype(int)].mean(axis=-1)) / (x @ x)

    return bootstrap(slope, np.arange(late.shape[1]))


def error_falls_with_updates(study: SyntheticStudy) -> CheckResult:
    slopes = {n: _slope_of_mean(rows) for n, rows in study.random_stops.groupby("n")}
    holds = all(each.value <= -1 + _SLOPE_TOLERANCE for each in slopes.values())
    return holds, "slope " + ", ".join(f"{each:z.2f} at n = {n:,}" for n, each in slopes.items())
