"""Keeping the part of a results folder that has certain algorithms and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isclose
from typing import Any

import pandas as pd

from emtool.algorithms.lookup import stem_of
from emtool.errors import InputError, unknown_name
from emtool.options.values import literal
from emtool.store.results import Results


def filtered(
    results: Results, algos: Sequence[str], settings: Mapping[str, Sequence[Any]]
) -> Results:
    """A run that does not use a setting is not removed by it."""
    runs = results.runs
    trials = results.complexity
    own = runs.get("algo_parameters", pd.Series(index=runs.index, dtype=object))
    parameters = pd.DataFrame([x if isinstance(x, dict) else {} for x in own], runs.index)
    described = pd.concat([parameters.drop(columns=runs.columns, errors="ignore"), runs], axis=1)
    titles = sorted({*runs.algo, *trials.algo})
    for algo in algos:
        if algo not in (*titles, *map(stem_of, titles)):
            raise unknown_name("algorithm in this folder", algo, titles)
    wanted = {name.replace("-", "_"): values for name, values in settings.items()}
    for name in wanted:
        if name not in described and name not in trials:
            raise unknown_name("setting", name, described.columns)
    runs = runs[_kept(described, algos, wanted)]
    trials = trials[_kept(trials, algos, wanted)]
    if runs.empty and trials.empty:
        raise InputError("nothing in the folder passes --algo and --setting; loosen them")
    metrics = results.metrics[results.metrics.run_id.isin(runs.run_id)]
    return replace(results, metrics=metrics, runs=runs, complexity=trials)


def _kept(
    table: pd.DataFrame, algos: Sequence[str], settings: Mapping[str, Sequence[Any]]
) -> pd.Series:
    kept = pd.Series(True, table.index)
    if algos:
        kept &= table.algo.isin(algos) | table.algo.map(stem_of).isin(algos)
    for name in settings.keys() & set(table.columns):
        matching = [any(_same(x, literal(v)) for v in settings[name]) for x in table[name]]
        kept &= table[name].isna() | pd.Series(matching, table.index, bool)
    return kept


def _same(stored: Any, typed: Any) -> bool:
    if isinstance(stored, int | float) and isinstance(typed, int | float):
        return isclose(stored, typed, rel_tol=1e-5)  # as a legend prints it
    return str(stored) == str(typed)
