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

_RELATIVE_TOLERANCE = 1e-5
"""A typed number need only match a stored one to the digits that a legend prints."""


def filtered(
    results: Results, algos: Sequence[str], settings: Mapping[str, Sequence[Any]]
) -> Results:
    """Keep the runs and trials of `algos` that have one of the listed values for each setting.

    Empty `algos` keep every algorithm. A run that does not use a setting is not removed by it.
    """
    runs = results.runs
    trials = results.complexity
    run_settings = _with_parameter_columns(runs)

    titles = sorted({*runs.algo, *trials.algo})
    stems = [stem_of(title) for title in titles]
    for algo in algos:
        if algo not in titles and algo not in stems:
            raise unknown_name("algorithm in this folder", algo, titles)
    wanted = {name.replace("-", "_"): values for name, values in settings.items()}
    for name in wanted:
        if name not in run_settings and name not in trials:
            raise unknown_name("setting", name, run_settings.columns)

    runs = runs[_matching_rows(run_settings, algos, wanted)]
    trials = trials[_matching_rows(trials, algos, wanted)]
    if runs.empty and trials.empty:
        raise InputError("nothing in the folder passes --algo and --setting; loosen them")
    metrics = results.metrics[results.metrics.run_id.isin(runs.run_id)]
    return replace(results, metrics=metrics, runs=runs, complexity=trials)


def _with_parameter_columns(runs: pd.DataFrame) -> pd.DataFrame:
    """Give each of the algorithms' own parameters a column, unless one has that name already."""
    cells = runs.get("algo_parameters", pd.Series(index=runs.index, dtype=object))
    rows = [cell if isinstance(cell, dict) else {} for cell in cells]
    parameters = pd.DataFrame(rows, runs.index).drop(columns=runs.columns, errors="ignore")
    return pd.concat([parameters, runs], axis=1)


def _matching_rows(
    table: pd.DataFrame, algos: Sequence[str], settings: Mapping[str, Sequence[Any]]
) -> pd.Series:
    """A mask of the rows that pass every filter. An empty cell passes its column's filter."""
    kept = pd.Series(True, table.index)
    if algos:
        kept &= table.algo.isin(algos) | table.algo.map(stem_of).isin(algos)
    for name in settings.keys() & set(table.columns):
        matching = [_is_among(stored, settings[name]) for stored in table[name]]
        kept &= table[name].isna() | pd.Series(matching, table.index, bool)
    return kept


def _is_among(stored: Any, typed_values: Sequence[Any]) -> bool:
    return any(_is_same(stored, literal(typed)) for typed in typed_values)


def _is_same(stored: Any, typed: Any) -> bool:
    if isinstance(stored, int | float) and isinstance(typed, int | float):
        return isclose(stored, typed, rel_tol=_RELATIVE_TOLERANCE)
    return str(stored) == str(typed)
