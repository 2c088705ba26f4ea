"""What the paper says of complexity, as tests of the trials from one start."""

import numpy as np
import pandas as pd

from emtool.algorithms.catalogue import label_of
from emtool.arrays import Floats
from emtool.paper.study import Outcome, SyntheticStudy
from emtool.paper.tuned import RIVALS
from emtool.studies.estimates import (
    MEASURES,
    TABLE_1_EXPONENTS,
    Estimate,
    bootstrap,
    censored,
    log_log_slope,
    median,
)

# Half the gap between the two closest exponents of Table 1, which are 1/2 and 2/3.
_SLOPE_TOLERANCE = 1 / 12
_LATE_POINTS = 3


def _is_complete(trials: pd.DataFrame) -> bool:
    """A size whose median is censored is left out of a slope, and must not help a claim."""
    return bool((trials.groupby("n").reached.mean() > 0.5).all())


def figure_reproduces(study: SyntheticStudy) -> Outcome:
    holds, parts = True, []
    for algo in ("spider-em", "sem-vr", "fiem", "iem"):
        trials = study.complexity[study.complexity.algo == algo]
        slopes = [log_log_slope(trials, measure) for measure in MEASURES]
        misses = np.abs([slope.value for slope in slopes] - np.array(TABLE_1_EXPONENTS[algo]))
        holds &= _is_complete(trials) and bool((misses <= _SLOPE_TOLERANCE).all())
        note = "" if _is_complete(trials) else " (ε not reached at some n)"
        parts.append(f"{label_of(algo)} {slopes[0].value:z.2f} and {slopes[1]:z.2f}{note}")
    return holds, "; ".join(parts)


def advantage_survives_tuning(study: SyntheticStudy) -> Outcome:
    trials = {algo: study.tuned[study.tuned.algo == algo] for algo in ("spider-em", *RIVALS)}
    slopes = {algo: log_log_slope(own, "k_ce_minus_n") for algo, own in trials.items()}
    n = study.tuned.n.max()
    largest = [censored(own[own.n == n], "k_ce_minus_n") for own in trials.values()]
    ratio = bootstrap(
        lambda ours, *theirs: median(ours) / np.min([median(x) for x in theirs], axis=0), *largest
    )
    ours, theirs = slopes["spider-em"].value, min(slopes[algo].value for algo in RIVALS)
    holds = (
        _is_complete(trials["spider-em"]) and ratio.value < 1 and ours <= theirs - _SLOPE_TOLERANCE
    )
    listed = ", ".join(f"{label_of(algo)} {slope:z.2f}" for algo, slope in slopes.items())
    loops = trials["spider-em"].groupby("n").outer_loops.median().min()
    return bool(holds), (
        f"slopes {listed}; at n = {n:,} SPIDER-EM needs {ratio:.2f} times the better rival's work; "
        f"its median trial takes at least {loops:g} outer loop(s)"
    )


def _slope_of_mean(rows: pd.DataFrame) -> Estimate:
    late = rows.pivot(index="updates", columns="trial", values="h_sq").iloc[-_LATE_POINTS:]
    x = np.log(late.index.to_numpy(float))
    x -= x.mean()

    def slope(trials: Floats) -> Floats:
        return x @ np.log(late.to_numpy()[:, trials.astype(int)].mean(axis=-1)) / (x @ x)

    return bootstrap(slope, np.arange(late.shape[1]))


def error_falls_with_updates(study: SyntheticStudy) -> Outcome:
    slopes = {n: _slope_of_mean(rows) for n, rows in study.random_stops.groupby("n")}
    holds = all(each.value <= -1 + _SLOPE_TOLERANCE for each in slopes.values())
    return holds, "slope " + ", ".join(f"{each:z.2f} at n = {n:,}" for n, each in slopes.items())
