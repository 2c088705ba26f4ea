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
_LATE_POINTS = 3  # the ends of the last two doublings of the number of updates
_CENSORED_NOTE = " (ε not reached at some n)"


def _is_complete(trials: pd.DataFrame) -> bool:
    """Tell whether most trials reached ε at every n, so that every median is known.

    A size whose median is censored is left out of a slope, and that must not help a claim.
    """
    share_reached = trials.groupby("n").reached.mean()
    return bool((share_reached > 0.5).all())


def figure_reproduces(study: SyntheticStudy) -> CheckResult:
    """Check each method's slopes of K_Opt and K_CE − n against the exponents of Table 1."""
    holds = True
    parts = []
    for algo in ("spider-em", "sem-vr", "fiem", "iem"):
        trials = study.complexity[study.complexity.algo == algo]
        k_opt_slope, k_ce_slope = (log_log_slope(trials, measure) for measure in MEASURES)
        slopes = np.array([k_opt_slope.value, k_ce_slope.value])
        misses = np.abs(slopes - TABLE_1_EXPONENTS[algo])
        is_complete = _is_complete(trials)
        holds &= is_complete and bool((misses <= _SLOPE_TOLERANCE).all())
        note = "" if is_complete else _CENSORED_NOTE
        parts.append(f"{label_of(algo)} {k_opt_slope.value:z.2f} and {k_ce_slope:z.2f}{note}")
    return holds, "; ".join(parts)


def needs_less_work(study: SyntheticStudy, rival: str, boxed: bool) -> CheckResult:
    """Check that SPIDER-EM needs fewer passes than the rival at the largest n, with both tuned.

    Both run on the same draws of the data, so their trials are paired.
    """
    tuned = study.tuned if boxed else study.best_sampling
    n = tuned.n.max()
    trials = tuned[tuned.n == n]
    rival_seeds = trials.trial[trials.algo == rival]  # FIEM may have had fewer trials
    trials = trials[trials.trial.isin(rival_seeds)].sort_values("trial")

    penalty = np.where(trials.reached, 1, FAILURE_BUDGETS)
    passes = trials.k_ce_minus_n / n * penalty
    spider_passes = passes[trials.algo == "spider-em"].to_numpy()
    rival_passes = passes[trials.algo == rival].to_numpy()
    pairing = paired(spider_passes[None], rival_passes[None])  # as (problems, starts)

    tie_note = ", a tie" if pairing.verdict == TIE else ""
    measured = (
        f"at n = {n:,} SPIDER-EM needs {pairing.ratio:.2f} times {label_of(rival)}'s work"
        f"{tie_note} (medians of {np.median(spider_passes):.2f} and {np.median(rival_passes):.2f} "
        f"passes; {pairing.wins} trials won and {pairing.losses} lost)"
    )
    return pairing.verdict == FEWER, measured


def work_grows_more_slowly(study: SyntheticStudy, rival: str, boxed: bool) -> CheckResult:
    """Check that SPIDER-EM's log-log slope of K_CE − n is clearly below the rival's."""
    tuned = study.tuned if boxed else study.best_sampling
    spider_trials = tuned[tuned.algo == "spider-em"]
    rival_trials = tuned[tuned.algo == rival]
    spider_slope = log_log_slope(spider_trials, "k_ce_minus_n")
    rival_slope = log_log_slope(rival_trials, "k_ce_minus_n")

    is_lower = spider_slope.value <= rival_slope.value - _SLOPE_TOLERANCE
    holds = _is_complete(spider_trials) and is_lower
    note = "" if _is_complete(spider_trials) and _is_complete(rival_trials) else _CENSORED_NOTE
    return bool(holds), f"SPIDER-EM {spider_slope:z.2f}, {label_of(rival)} {rival_slope:z.2f}{note}"


def _slope_of_mean(rows: pd.DataFrame) -> Estimate:
    """Estimate the late log-log slope of the trials' mean ‖h‖² against the number of updates."""
    late = rows.pivot(index="updates", columns="trial", values="h_sq").iloc[-_LATE_POINTS:]
    h_sq = late.to_numpy()  # (points, trials)
    log_updates = np.log(late.index.to_numpy(float))
    log_updates -= log_updates.mean()

    def slope(trials: Floats) -> Floats:
        """Fit a line by least squares. The last axis of `trials` holds columns of `h_sq`."""
        log_means = np.log(h_sq[:, trials.astype(int)].mean(axis=-1))
        return log_updates @ log_means / (log_updates @ log_updates)

    return bootstrap(slope, np.arange(h_sq.shape[1]))


def error_falls_with_updates(study: SyntheticStudy) -> CheckResult:
    """Check that E‖h‖² at a random stop falls at least as fast as 1 / updates, at every n."""
    slopes = {n: _slope_of_mean(rows) for n, rows in study.random_stops.groupby("n")}
    holds = all(slope.value <= -1 + _SLOPE_TOLERANCE for slope in slopes.values())
    parts = [f"{slope:z.2f} at n = {n:,}" for n, slope in slopes.items()]
    return holds, "slope " + ", ".join(parts)
