"""`fit`, from a user's options and data to a model and all that is known about it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import log
from typing import Any

import numpy as np

from emtool.datasets.columns import positions
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.logs import NO_LOGS, Logs
from emtool.datasets.read import read_table
from emtool.datasets.roles import AUTO, left_out
from emtool.datasets.table import Table
from emtool.datasets.transform import transformed
from emtool.errors import InputError
from emtool.fitting.assignments import Assignments, log_likelihood
from emtool.fitting.candidates import Candidate
from emtool.fitting.convergence import require_room
from emtool.fitting.doubts import Doubts
from emtool.fitting.model_file import SavedModel
from emtool.fitting.options import FitOptions, fit_options
from emtool.fitting.remarks import remarks, remarks_on_k, remarks_on_logs
from emtool.fitting.rules import SAMPLED_FOR
from emtool.fitting.selection import Choice, Selection
from emtool.models.catalogue import family_for, has_target
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.rows import Rows, WeightedData, rows_worth
from emtool.options.tables import Options
from emtool.support.arrays import Parameters
from emtool.support.progress import progress_bar
from emtool.support.threads import serial_blas

logger = logging.getLogger("emtool")

_CHEAP_CELLS = 10_000_000


@dataclass(frozen=True)
class Chosen:
    """The best candidate, as users get it."""

    candidates: list[Candidate]
    best: Candidate
    parameters: Parameters  # the largest component first
    assignments: Assignments
    doubts: Doubts
    facts: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    model: SavedModel
    options: FitOptions
    chosen: Chosen
    original: Dataset  # before any transform
    data: WeightedData  # after it
    left_out: list[str]


def fit_source(source: Any, given: Options, found: Callable[[Candidate], None]) -> Outcome:
    """`found` hears of each candidate as it is finished."""
    options, reading = fit_options(given), ReadOptions.among(given)
    table = open_table(source, reading)
    original, roles = read_table(table, reading)
    original, layout = _with_worth(original), original.layout
    assert layout is not None
    # Standardising would change only the units of the coefficients.
    standardize = given.get("standardize", False) and not has_target(options.model)
    loggable = roles.measured[: len(roles.measured) - has_target(options.model)]
    logs = _asked_logs(table, original, loggable, given.get("log", ()))
    with serial_blas():
        dataset = replace(original, data=logs.of_all(original.data))
        dataset, transform = transformed(dataset, standardize, given.get("pca"))
        data = WeightedData(dataset.data, None, dataset.weights, dataset.has_gaps)
        family = family_for(
            "full" if options.model == "auto" else options.model, data.width, layout
        )
        top = options.components[-1] if options.components else SAMPLED_FOR
        require_room(family, options.algo, data, min(top, data.n))
        names = logs.names(layout.columns)
        chosen = fit_rows(
            family, data, options, transform.names(names) if transform else names, found
        )
    warnings = original.warnings + chosen.facts["warnings"]
    if "log" not in given and chosen.doubts.runner_up and chosen.doubts.joined:
        warnings += remarks_on_logs(original, chosen.assignments, chosen.doubts)
    facts, family = chosen.facts | {"warnings": warnings}, chosen.best.family
    model = SavedModel(family, chosen.parameters, layout, transform, reading.na_values, facts, logs)
    return Outcome(model, options, chosen, original, data, left_out(table))


def _asked_logs(table: Table, dataset: Dataset, usable: list[int], asked: Sequence[str]) -> Logs:
    """`usable` are the positions in the file of the matrix's first columns."""
    if asked == AUTO:
        logs = Logs.of_skewed(dataset, len(usable))
        names = ", ".join(table.names[usable[j]] for j in logs.columns)
        logger.info("Taking logarithms of %s", names or "no column, as none is skewed")
        return logs
    chosen = sorted(set(positions(table, asked)))
    for position in (k for k in chosen if k not in usable):
        raise InputError(
            f"--log names {table.column_label(position)}, but takes only measurements that are "
            "used, and no target; leave it out of --log"
        )
    return Logs.learn(dataset, list(map(usable.index, chosen))) if chosen else NO_LOGS


def fit_rows(
    family: Family,
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    found: Callable[[Candidate], None],
) -> Chosen:
    choice = _choice(family, rows, options, found)
    family, fit = choice.best.family, choice.fit
    finished = family.terms[0].finished(fit.parameters)
    parameters = family.selected(finished, np.argsort(-finished["weights"].round(9), kind="stable"))
    scorer = Scorer(family, parameters, options.jobs)
    is_known = finished is fit.parameters and rows.n * rows.width > _CHEAP_CELLS
    value = fit.history[-1] if is_known else log_likelihood(scorer, rows)
    assignments, total = Assignments.of(scorer, rows), rows.total
    doubts = Doubts.of(choice, scorer, options)
    notes = remarks_on_k(choice, doubts, options) + remarks(scorer, assignments, total, names)
    if not fit.converged:
        notes.append(
            f"the fit has not converged after {len(fit.history)} passes; raise --max-passes"
        )
    facts = {
        "log_likelihood": value,
        "bic": sum(family.counts(parameters["weights"], total)) * log(total) - 2 * total * value,
        "converged": fit.converged,
        "rows": int(total) if total.is_integer() else total,
        "algo": fit.algo,
        "retreats": fit.retreats,
        "structure": family.variant,
        "warnings": notes,
    }
    return Chosen(choice.candidates, choice.best, parameters, assignments, doubts, facts)


def _choice(
    family: Family, rows: Rows, options: FitOptions, found: Callable[[Candidate], None]
) -> Choice:
    """With a progress bar."""
    finished = 0
    with progress_bar("Fitting", len(options.components or range(SAMPLED_FOR))) as bar:

        def on_step(text: str) -> None:
            bar.total = max(bar.total, finished + 1)
            bar.n += (finished + 1 - bar.n) / 6  # how many steps remain is not known
            bar.set_description_str(f"Fitting {text}")

        def on_candidate(candidate: Candidate) -> None:
            nonlocal finished
            bar.n = finished = finished + 1
            found(candidate)

        return Selection(family, rows, options, on_step, on_candidate).choice()


def _with_worth(dataset: Dataset) -> Dataset:
    """With weights that add up to the number of rows that they are worth."""
    weights = dataset.weights
    if weights is None or (worth := rows_worth(weights)) == weights.sum():
        return dataset
    logger.info("The weights are not whole, so they count as %s effective rows", f"{worth:,.0f}")
    return replace(dataset, weights=weights * (worth / weights.sum()))
