"""What the paper says of its MNIST runs, as tests of the runs from one start.

Each check returns whether its claim holds, and what it measured. claims.py states each criterion
in words, with its thresholds.
"""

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
"""The paper's value of −W(Ŝ_init), which omits the likelihood's constant."""
EPOCHS_SHOWN = (20, 40, 60, 80, 110)
"""The epochs of the paper's box plots."""

_CONVERGING = ("iem", "fiem", "sem-vr", "spider-em")
_FAVOURED = ("sem-vr", "spider-em")
_RIVALS = ("online-em", "iem", "fiem")
_ROUNDING_LEVEL = 1e-24  # ‖h‖² below this is floating-point noise
_TINY = 1e-300  # keeps the logarithm of 0 finite
_LATE_FROM = 2 / 3  # the share of the epochs after which a run's variability is measured


def epochs_read(algo: str, twice: bool, last: int) -> tuple[int, ...] | None:
    """List the epochs at which the checks read a run of `last` epochs, or None if they read all.

    They also read its end and SPIDER-EM-PL's restarts, which are logged in any case.
    """
    if algo == "spider-em-pl":
        return (0,)
    if algo == "online-em":
        late_epochs = range(int(last * _LATE_FROM), last)
        return (0, *EPOCHS_SHOWN, *late_epochs)
    if twice:
        return (0, *EPOCHS_SHOWN)
    return None


def _passes(study: Study, rows: pd.DataFrame) -> pd.Series:
    return rows.ce_count / study.runs.n.iloc[0]


def starting_value_fits(study: Study, column: str) -> CheckResult:
    """Check that the starting log-likelihood in `column` is within 5 % of the paper's."""
    run = study.runs.iloc[0]  # all runs share the start
    value = run[column] + run.p * log(2 * pi) / 2  # without the constant, as in the paper
    relative_error = abs(value / PAPERS_START - 1)
    return bool(relative_error <= 0.05), f"{value:.2f}"


def em_is_trapped(study: Study) -> CheckResult:
    """Check that every converging stochastic method ends at a higher likelihood than batch EM."""
    em_final = study.at("em", "neg_w").mean()

    def smallest_lead(*samples: Floats) -> Any:
        means = [sample.mean(axis=-1) for sample in samples]
        return np.min(means, axis=0) - em_final

    finals = [study.at(algo, "neg_w") for algo in _CONVERGING]
    lead = bootstrap(smallest_lead, *finals)
    return lead.value > 1e-3, f"smallest lead over EM {lead:+z.4f}"


def _jitter(study: Study, algo: str) -> Floats:
    """Return each run's mean change in −W from one late epoch to the next: (runs,)."""
    rows = study.rows(algo)
    late = rows[rows.epoch >= study.metrics.epoch.max() * _LATE_FROM]
    changes = late.groupby("run_id").neg_w.diff().abs()
    mean_changes = changes.groupby(late.run_id).mean()
    return study.per_run(algo, mean_changes, worst=inf)


def online_em_is_more_variable(study: Study) -> CheckResult:
    """Check that Online EM's late likelihood jitters ten times as much as any other method's."""

    def ratio_to_largest(online: Floats, *others: Floats) -> Any:
        medians = [median(sample) for sample in others]
        return median(online) / np.max(medians, axis=0)

    jitters = [_jitter(study, algo) for algo in ("online-em", *_CONVERGING)]
    ratio = bootstrap(ratio_to_largest, *jitters)
    return ratio.value >= 10, f"ratio {ratio:.3g}"


def _epochs_needed(study: Study, algo: str, by_likelihood: bool) -> Floats:
    """Return the epoch at which each run reaches an accuracy that lasts, or inf: (runs,)."""
    rows = study.rows(algo)
    if by_likelihood:
        final_neg_w = rows.groupby("run_id").neg_w.transform("last")
        is_accurate = rows.neg_w >= final_neg_w - 1e-3
    else:
        is_accurate = rows.h_sq <= 1e-5
    rows = rows.assign(passes=_passes(study, rows), is_accurate=is_accurate)

    epochs = {}
    for run_id, run in rows.groupby("run_id"):
        hit = lasting_hit(run.passes, run.is_accurate)
        epochs[run_id] = inf if hit is None else run.epoch[run.passes >= hit].min()
    return study.per_run(algo, pd.Series(epochs, dtype=float), worst=inf)


def iem_is_slower(study: Study, than: tuple[str, ...], by_likelihood: bool = False) -> CheckResult:
    """Check that iEM's median number of epochs to converge exceeds that of each of `than`."""
    epochs = {}
    for algo in (*than, "iem"):
        epochs[algo] = median_estimate(_epochs_needed(study, algo, by_likelihood))
    holds = all(epochs[algo].value < epochs["iem"].value for algo in than)
    parts = [f"{label_of(algo)} {estimate:.0f}" for algo, estimate in epochs.items()]
    return holds, ", ".join(parts) + " epochs"


def three_are_equivalent(study: Study) -> CheckResult:
    """Check that the median likelihoods of FIEM, sEM-vr and SPIDER-EM agree from epoch 25 on."""
    last_epoch = int(study.metrics.epoch.max())
    epochs = range(25, last_epoch + 1, 5)

    def median_path(algo: str) -> list[Floats]:
        return [median(study.at(algo, "neg_w", epoch)) for epoch in epochs]

    paths = np.array([median_path(algo) for algo in ("fiem", *_FAVOURED)])  # (3, epochs)
    with np.errstate(invalid="ignore"):  # runs that diverged count as −inf
        gap = np.ptp(paths, axis=0).max()
        climb = paths.max() - study.runs.neg_w_init.iloc[0]
    return bool(gap <= 0.01 * climb), f"largest gap {gap:.4f}, in a climb of {climb:.2f}"


def incremental_methods_stall(study: Study, twice: bool = False) -> CheckResult:
    """Check that neither iEM's nor FIEM's median final ‖h‖² is below 1e-6."""
    iem = median_estimate(study.at("iem", "h_sq", twice=twice))
    fiem = median_estimate(study.at("fiem", "h_sq", twice=twice))
    return min(iem.value, fiem.value) >= 1e-6, f"iEM {iem:.1e}, FIEM {fiem:.1e}"


def _worst_at_end(study: Study, algo: str, window: float) -> Floats:
    """Return each run's largest ‖h‖² over its last `window` passes: (runs,).

    The window is widened back to the nearest logged row, so that it is never too short.
    """
    rows = study.rows(algo)
    passes = _passes(study, rows)
    passes_left = passes.groupby(rows.run_id).transform("max") - passes
    widened_window = passes_left[passes_left >= window].groupby(rows.run_id).min()
    in_window = passes_left <= rows.run_id.map(widened_window)
    largest = rows.h_sq[in_window].groupby(rows.run_id).max()
    final = study.at(algo, "h_sq")  # inf for a run that diverged
    return np.maximum(study.per_run(algo, largest, worst=inf), final)


def most_paths_are_accurate(study: Study, lasting: bool = False) -> CheckResult:
    """Check that over 75 % of the runs of sEM-vr and SPIDER-EM end with ‖h‖² ≤ 1e-10."""
    window = LASTING_PASSES if lasting else 0
    hits_by_algo = []
    parts = []
    for algo in _FAVOURED:
        hits = _worst_at_end(study, algo, window) <= 1e-10
        hits_by_algo.append(hits)
        low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
        parts.append(f"{label_of(algo)} {hits.mean():.0%} [{low:.0%}, {high:.0%}]")
    holds = np.concatenate(hits_by_algo).mean() > 0.75
    return bool(holds), ", ".join(parts) + " (exact binomial intervals)"


def nested_methods_are_best(study: Study, twice: bool = False) -> CheckResult:
    """Check that sEM-vr and SPIDER-EM both beat every rival's median ‖h‖² at each epoch shown."""

    def worst_favoured_over_best_rival(*samples: Floats) -> Any:
        medians = [median(sample) for sample in samples]
        favoured = medians[: len(_FAVOURED)]
        rivals = medians[len(_FAVOURED) :]
        return np.max(favoured, axis=0) / np.min(rivals, axis=0)

    ratios = {}
    for epoch in EPOCHS_SHOWN:
        samples = []
        for algo in (*_FAVOURED, *_RIVALS):
            counts_twice = twice and traits_of(algo).stores_rows
            samples.append(study.at(algo, "h_sq", epoch, twice=counts_twice))
        ratios[epoch] = bootstrap(worst_favoured_over_best_rival, *samples)
    holds = all(ratio.value < 1 for ratio in ratios.values())
    return holds, "; ".join(f"epoch {epoch}: {ratio:.2g}" for epoch, ratio in ratios.items())


def restarts_converge_linearly(study: Study, skipped_share: float) -> CheckResult:
    """Check that SPIDER-EM-PL's median ‖h‖² falls by a constant factor in each outer loop.

    The loops from the first that reaches rounding noise are left out, and then the first
    `skipped_share` of the others.
    """
    table = outer_loop_table(study.rows("spider-em-pl"))
    table = table[table.median(axis=1).cummin() > _ROUNDING_LEVEL]
    n_skipped = int(len(table) * skipped_share)
    log_h_sq = np.log(table.iloc[n_skipped:].to_numpy() + _TINY)
    n_loops, n_runs = log_h_sq.shape
    if n_loops < 3:
        return False, "too few outer loops"
    centred_loops = np.arange(n_loops) - (n_loops - 1) / 2

    def factor_per_loop(runs: Floats) -> Floats:
        """Fit a line by least squares. The last axis of `runs` holds columns of `log_h_sq`."""
        medians = median(log_h_sq[:, runs.astype(int)])
        slope = centred_loops @ medians / (centred_loops @ centred_loops)
        return np.exp(slope)

    factor = bootstrap(factor_per_loop, np.arange(n_runs))
    with np.errstate(all="ignore"):
        r_squared = np.corrcoef(centred_loops, median(log_h_sq))[0, 1] ** 2
    whole_fall = factor.value ** (n_loops - 1)
    holds = whole_fall <= 0.1 and r_squared >= 0.9
    return bool(holds), f"factor {factor:.3f} a loop over {n_loops} loops, R² {r_squared:.3f}"
