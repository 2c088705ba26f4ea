"""What the paper says of its MNIST runs, as tests of the runs from one start.

Each check returns whether its criterion holds, and what it measured.
"""

from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy.stats import binomtest

from emtool.algorithms.catalogue import TRAITS
from emtool.arrays import Floats
from emtool.paper.study import Study, outer_loop_table
from emtool.studies.estimates import bootstrap, median

Outcome = tuple[bool, str]

EPOCHS_SHOWN = (20, 40, 60, 80, 110)
_CONVERGING = ("iem", "fiem", "sem-vr", "spider-em")
_FAVOURED, _RIVALS = ("sem-vr", "spider-em"), ("online-em", "iem", "fiem")
_ROUNDING_LEVEL = 1e-24


def em_is_trapped(study: Study) -> Outcome:
    em = study.at("em", "neg_w").mean()
    finals = [study.at(algo, "neg_w") for algo in _CONVERGING]
    lead = bootstrap(lambda *each: np.min([x.mean(axis=-1) for x in each], axis=0) - em, *finals)
    return lead.value > 1e-3, f"smallest lead over EM {lead:+z.4f}"


def online_em_is_more_variable(study: Study) -> Outcome:
    def jitter(algo: str) -> Floats:
        rows = study.rows(algo)
        late = rows[rows.epoch >= study.metrics.epoch.max() * 2 / 3]
        changes = late.groupby("run_id").neg_w.diff().abs()
        return study.per_run(algo, changes.groupby(late.run_id).mean(), inf)

    ratio = bootstrap(
        lambda online, *others: median(online) / np.max([median(x) for x in others], axis=0),
        *map(jitter, ("online-em", *_CONVERGING)),
    )
    return ratio.value >= 10, f"ratio {ratio:.3g}"


def fiem_is_faster_than_iem(study: Study) -> Outcome:
    def epochs_needed(algo: str) -> Floats:
        rows = study.rows(algo)
        return study.per_run(algo, rows[rows.h_sq <= 1e-5].groupby("run_id").epoch.min(), inf)

    fiem, iem = (bootstrap(median, epochs_needed(algo)) for algo in ("fiem", "iem"))
    return fiem.value < iem.value, f"FIEM {fiem:.0f}, iEM {iem:.0f} epochs"


def incremental_methods_stall(study: Study, twice: bool = False) -> Outcome:
    iem, fiem = (bootstrap(median, study.at(algo, "h_sq", twice=twice)) for algo in ("iem", "fiem"))
    return min(iem.value, fiem.value) >= 1e-6, f"iEM {iem:.1e}, FIEM {fiem:.1e}"


def most_paths_are_accurate(study: Study) -> Outcome:
    below = {algo: study.at(algo, "h_sq") <= 1e-10 for algo in _FAVOURED}
    parts = []
    for algo, hits in below.items():
        low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
        parts.append(f"{TRAITS[algo].label} {hits.mean():.0%} [{low:.0%}, {high:.0%}]")
    holds = np.concatenate(list(below.values())).mean() > 0.75
    return bool(holds), ", ".join(parts) + " (exact binomial intervals)"


def nested_methods_are_best(study: Study, twice: bool = False) -> Outcome:
    def ratio(*samples: Floats) -> Any:
        medians = [median(sample) for sample in samples]
        return np.max(medians[: len(_FAVOURED)], axis=0) / np.min(medians[len(_FAVOURED) :], axis=0)

    ratios = {}
    for epoch in EPOCHS_SHOWN:
        at = partial(study.at, column="h_sq", epoch=epoch)
        samples = [
            at(algo, twice=twice and TRAITS[algo].stores_rows) for algo in _FAVOURED + _RIVALS
        ]
        ratios[epoch] = bootstrap(ratio, *samples)
    measured = "; ".join(f"epoch {epoch}: {value:.2g}" for epoch, value in ratios.items())
    return all(value.value < 1 for value in ratios.values()), measured


def restarts_converge_linearly(study: Study) -> Outcome:
    table = outer_loop_table(study.rows("spider-em-pl"))
    table = table[table.median(axis=1).cummin() > _ROUNDING_LEVEL]
    late = np.log(table.iloc[len(table) // 2 :].to_numpy() + 1e-300)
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
