"""The scoring runs' paths, as medians and quartiles over the starts at each whole pass."""

from math import ceil

import numpy as np
import pandas as pd

from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.trial import TrialLog
from emtool.support.arrays import Floats

_LEAST = {"h_sq": 1e-300, "neg_w_gap": 1e-16}


def convergence_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each problem, algorithm and pass, until its last run has ended."""
    tables = []
    for entry in comparison.entries:
        best = comparison.best_found(entry.problem)
        passes = np.arange(ceil(max(run["end"]["passes"] for run in entry.outcomes)) + 1)
        table = {"problem": entry.problem, "algo": entry.algo, "passes": passes}
        for name in _LEAST:
            paths = [_path(*run, name, passes) for run in zip(entry.outcomes, best, strict=True)]
            table[name] = np.median(paths, axis=0)
            table[f"{name}_low"] = np.quantile(paths, 0.25, axis=0, method="lower")
            table[f"{name}_high"] = np.quantile(paths, 0.75, axis=0, method="higher")
        table["seconds"] = np.median([_seconds(run, passes) for run in entry.outcomes], axis=0)
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _seconds(run: TrialLog, passes: Floats) -> Floats:
    """What so many passes took. Beyond its end, a run is taken to go on at its average pace."""
    checks = run["checks"]
    end = run["end"]
    taken = np.interp(passes, [0, *checks["passes"]], [0, *checks["seconds"]])
    last = checks["passes"][-1] if checks["passes"] else 0
    return taken + np.maximum(passes - last, 0) * end["seconds"] / max(end["passes"], 1)


def _path(run: TrialLog, best: float, name: str, passes: Floats) -> Floats:
    """A run that was stopped stays at its last value; one that diverged counts as the worst."""
    checks = run["checks"]
    column = "h_sq" if name == "h_sq" else "neg_w"
    if not (run["start"] and checks["passes"]):
        return np.full(len(passes), np.inf)
    values = np.array([run["start"][column], *checks[column]])
    if name == "neg_w_gap":
        values = best - values
    if np.isnan(values).any():
        return np.full(len(passes), np.inf)
    beyond = np.inf if run["end"]["status"].startswith("diverged") else None
    logs = np.log(np.maximum(values, _LEAST[name]))
    return np.exp(np.interp(passes, [0, *checks["passes"]], logs, right=beyond))
