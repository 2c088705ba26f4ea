"""What the paper says of its MNIST runs, as tests of the runs from one start."""

from functools import partial
from math import inf, log, pi
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from emtool.algorithms.lookup import label_of, traits_of
from emtool.paper.study import CheckResult, Study, outer_loop_table
from emtool.studies.estimates import bootstrap, median, median_estimate
from emtool.studies.lasting import LASTING_PASSES, lasting_hit
from emtool.support.arrays import Floats

PAPERS_START = -58.3097
EPOCHS_SHOWN = (20, 40, 60, 80, 110)
_CONVERGING = ("iem", "fiem", "sem-vr", "spider-em")
_FAVOURED = ("sem-vr", "spider-em")
_RIVALS = ("online-em", "iem", "fiem")
_ROUNDING_LEVEL = 1e-24
_LATE = 2 / 3


def epochs_read(algo: str, twice: bool, last: int) -> tuple[int, ...] | None:
    """Those at which these checks read a run, beside its end and its restarts. None means all."""
    if algo == "spider-em-pl":
        return (0,)
    if algo == "online-em":
        return (0, *EPOCHS_SHOWN, *range(int(last * _LATE), last))
    return (0, *EPOCHS_SHOWN) if twice else None


def _passes(study: Study, rows: pd.DataFrame) -> pd.Series:
    return rows.ce_count / study.runs.n.iloc[0]


def starting_value_fits(study: Study, column: str) -> CheckResult:
    first = study.runs.iloc[0]
    value = first[column] + first.p * log(2 * pi) / 2
    return bool(abs(value / PAPERS_START - 1) <= 0.05), f"{value:.2f}"


def em_is_trapped(study: Study) -> CheckResult:
    em = study.at("em", "neg_w").mean()
    finals = [study.at(algo, "neg_w") for algo in _CONVERGING]
    lead = bootstrap(lambda *each: np.min([x.mean(axis=-1) for x in each], axis=0) - em, *finals)
    return lead.value > 1e-3, f"smallest lead over EM {lead:+z.4f}"


def online_em_is_more_variable(study: Study) -> CheckResult:
    def jitter(algo: str) -> Floats:
        rows = study.rows(algo)
        late = rows[rows.epoch >= study.metrics.epoch.max() * _LATE]
        changes = late.groupby("run_id").neg_w.diff().abs()
        return study.per_run(algo, changes.groupby(late.run_id).mean(), inf)

    ratio = bootstrap(
        lambda online, *others: median(online) / np.max([median(x) for x in others], axis=0),
        *map(jitter, ("online-em", *_CONVERGING)),
    )
    return ratio.value >= 10, f"ratio {ratio:.3g}"


def iem_is_slower(study: Study, than: tuple[str, ...], by_likelihood: bool = False) -> CheckResult:
    def epochs_needed(algo: str) -> Floats:
        rows = study.rows(algo)
        there = rows.h_sq <= 1e-5
        if by_likelihood:
            there = rows.neg_w >= rows.groupby("run_id").neg_w.transform("last") - 1e-3
        epochs = {}
        for run_id, run in rows.assign(passes=_passes(study, rows), there=there).groupby("run_id"):
            hit = lasting_hit(run.passes, run.there)
            epochs[run_id] = inf if hit is None else run.epoch[run.passes >= hit].min()
        return study.per_run(algo, pd.Series(epochs, dtype=float), inf)

    epochs = {algo: median_estimate(epochs_needed(algo)) for algo in (*than, "iem")}
    holds = all(epochs[algo].value < epochs["iem"].value for algo in than)
    return holds, ", ".join(f"{label_of(algo)} {x:.0f}" for algo, x in epochs.items()) + " epochs"


def three_are_equivalent(study: Study) -> CheckResult:
    epochs = range(25, int(study.metrics.epoch.max()) + 1, 5)
    paths = np.array(
        [[median(study.at(algo, "neg_w", e)) for e in epochs] for algo in ("fiem", *_FAVOURED)]
    )
    with np.errstate(invalid="ignore"):
        gap = np.ptp(paths, axis=0).max()
        climb = paths.max() - study.runs.neg_w_init.iloc[0]
    return bool(gap <= 0.01 * climb), f"largest gap {gap:.4f}, in a climb of {climb:.2f}"


def incremental_methods_stall(study: Study, twice: bool = False) -> CheckResult:
    iem, fiem = (median_estimate(study.at(algo, "h_sq", twice=twice)) for algo in ("iem", "fiem"))
    return min(iem.value, fiem.value) >= 1e-6, f"iEM {iem:.1e}, FIEM {fiem:.1e}"


def most_paths_are_accurate(study: Study, lasting: bool = False) -> CheckResult:
    def worst_at_end(algo: str) -> Floats:
        rows = study.rows(algo)
        passes = _passes(study, rows)
        left = passes.groupby(rows.run_id).transform("max") - passes
        since = left[left >= LASTING_PASSES * lasting].groupby(rows.run_id).min()
        worst = rows.h_sq[left <= rows.run_id.map(since)].groupby(rows.run_id).max()
        return np.maximum(study.per_run(algo, worst, inf), study.at(algo, "h_sq"))

    below = {algo: worst_at_end(algo) <= 1e-10 for algo in _FAVOURED}
    parts = []
    for algo, hits in below.items():
        low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
        parts.append(f"{label_of(algo)} {hits.mean():.0%} [{low:.0%}, {high:.0%}]")
    holds = np.concatenate(list(below.values())).mean() > 0.75
    return bool(holds), ", ".join(parts) + " (exact binomial intervals)"


def nested_methods_are_best(study: Study, twice: bool = False) -> CheckResult:
    def ratio(*samples: Floats) -> Any:
        medians = [median(sample) for sample in samples]
        return np.max(medians[: len(_FAVOURED)], axis=0) / np.min(medians[len(_FAVOURED) :], axis=0)

    ratios = {}
    for epoch in EPOCHS_SHOWN:
        at = partial(study.at, column="h_sq", epoch=epoch)
        samples = [
            at(algo, twice=twice and traits_of(algo).stores_rows) for algo in _FAVOURED + _RIVALS
        ]
        ratios[epoch] = bootstrap(ratio, *samples)
    measured = "; ".join(f"epoch {epoch}: {value:.2g}" for epoch, value in ratios.items())
    return all(value.value < 1 for value in ratios.values()), measured


def restarts_converge_linearly(study: Study, skipped_share: float) -> CheckResult:
    table = outer_loop_table(study.rows("spider-em-pl"))
    table = table[table.median(axis=1).cummin() > _ROUNDING_LEVEL]
    late = np.log(table.iloc[int(len(table) * skipped_share) :].to_numpy() + 1e-300)
    if len(late) < 3:
        return False, "too few outer loops"
    loops = np.arange(len(late)) - (len(late) - 1) / 2

    def rate(runs: Floats) -> Floats:
        return np.exp(loops @ median(late[:, runs.astype(int)]) / (loops @ loops))

    factor = bootstrap(rate, np.arange(late.shape[1]))
    with np.errstate(all="ignore"):
        r_squared = np.corrcoef(loops, median(late))[0, 1] ** 2
    holds = factor.value ** (len(late) - 1) <= 0.1 and r_squared >= 0.9
    return bool(holds), f"factor {factor:.3f} a loop over {len(late)} loops, R² {r_squared:.3f}"
