"""The scoring runs' paths, as medians and quartiles over the starts at each whole pass."""

from math import ceil

import numpy as np
import pandas as pd

from emtool.studies.compare.ranking import Comparison, Entry
from emtool.studies.compare.trial import TrialLog
from emtool.support.arrays import Floats

_FLOORS = {"h_sq": 1e-300, "neg_w_gap": 1e-16}
"""The measures that have a curve, each with the least value that its logarithm is taken of."""


def convergence_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each problem, algorithm and pass, until the algorithm's last run has ended."""
    tables = [
        _entry_table(entry, comparison.best_found(entry.problem)) for entry in comparison.entries
    ]
    return pd.concat(tables, ignore_index=True)


def _entry_table(entry: Entry, best_by_start: Floats) -> pd.DataFrame:
    """The rows of one algorithm on one problem, given the best likelihood from each start."""
    longest = max(run["end"]["passes"] for run in entry.outcomes)
    passes = np.arange(ceil(longest) + 1)
    table = {"problem": entry.problem, "algo": entry.algo, "passes": passes}
    for measure in _FLOORS:
        curves = [  # (starts, passes)
            _curve(run, best, measure, passes)
            for run, best in zip(entry.outcomes, best_by_start, strict=True)
        ]
        table[measure] = np.median(curves, axis=0)
        table[f"{measure}_low"] = np.quantile(curves, 0.25, axis=0, method="lower")
        table[f"{measure}_high"] = np.quantile(curves, 0.75, axis=0, method="higher")
    table["seconds"] = np.median([_seconds(run, passes) for run in entry.outcomes], axis=0)
    return pd.DataFrame(table)


def _seconds(run: TrialLog, passes: Floats) -> Floats:
    """The run's time up to each of `passes`. Beyond its end, it goes on at its average pace."""
    checks = run["checks"]
    end = run["end"]
    up_to_last_check = np.interp(passes, [0, *checks["passes"]], [0, *checks["seconds"]])
    last_check = checks["passes"][-1] if checks["passes"] else 0
    passes_beyond = np.maximum(passes - last_check, 0)
    return up_to_last_check + passes_beyond * end["seconds"] / max(end["passes"], 1)


def _curve(run: TrialLog, best: float, measure: str, passes: Floats) -> Floats:
    """The run's `measure` at each of `passes`, interpolated between checks on a logarithmic scale.

    A run that was stopped stays at its last value. One that diverged is infinite from then on.
    """
    checks = run["checks"]
    if not (run["start"] and checks["passes"]):
        return np.full(len(passes), np.inf)
    if measure == "h_sq":
        values = np.array([run["start"]["h_sq"], *checks["h_sq"]])
    else:
        values = best - np.array([run["start"]["neg_w"], *checks["neg_w"]])
    if np.isnan(values).any():
        return np.full(len(passes), np.inf)

    after_end = np.inf if run["end"]["status"].startswith("diverged") else None
    logs = np.log(np.maximum(values, _FLOORS[measure]))
    return np.exp(np.interp(passes, [0, *checks["passes"]], logs, right=after_end))
