"""One run, up to the first ‖h‖² ≤ ε or the end of its budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, inf, nan
from typing import Any

from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import Path
from emtool.errors import OutsideDomain
from emtool.kernels.jit import wait_for_compiler
from emtool.options.tables import Options
from emtool.running.choice import tuning_for
from emtool.running.task import Context
from emtool.studies.compare.suite import Case

Outcome = dict[str, Any]
"""status (reached, ran out or diverged), passes, seconds, neg_w, and a curve of ‖h‖² by passes."""


@dataclass(frozen=True)
class Trial:
    case: str
    algo: Algo
    settings: Options
    """For whatever the algorithm's own values leave open."""
    seed: int  # of the start and of the batches
    epsilon: float
    passes: float


def begin(trial: Trial, case: Case, context: Context) -> Path:
    model, start = case.build(trial.seed, context.cancel)
    tuning = tuning_for(trial.algo, trial.settings, case.n)
    return Path(model, start, model.full_pass(start).s_bar, tuning, trial.seed)


def run_trial(trial: Trial, cases: Mapping[str, Case], context: Context) -> Outcome:
    """‖h‖² is checked, free of charge, at the first iterate after each whole pass of work."""
    case = cases[trial.case]
    path = begin(trial, case, context)
    status, latest = "ran out", None
    curve: dict[str, list[float]] = {"passes": [], "h_sq": []}
    path.pause_ce = 0
    try:
        for _ in launch(trial.algo, path):
            if path.ce_count >= path.pause_ce:
                h_sq, latest = path.h_sq(), path.evaluate()
                curve["passes"].append(path.passes)
                curve["h_sq"].append(h_sq if h_sq < inf else 1e300)
                if h_sq <= trial.epsilon and path.passes < trial.passes + 1:
                    status = "reached"
                if status == "reached" or path.passes >= trial.passes:
                    break
                path.pause_ce = (floor(path.passes) + 1) * case.n
            context.checkpoint(context.progress)
            wait_for_compiler()
    except OutsideDomain:
        status = "diverged in the warm-up" if path.warming_up else "diverged"
    return {
        "status": status,
        "passes": path.passes,
        "seconds": path.seconds,
        "neg_w": latest.neg_w if latest else nan,
        "curve": curve,
    }
