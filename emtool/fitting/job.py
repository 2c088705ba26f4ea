"""`fit`, from a user's options and data to a model and all that is known about it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import Any

import numpy as np

from emtool.datasets.columns import positions
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.logs import NO_LOGS, Logs
from emtool.datasets.roles import AUTO
from emtool.datasets.rows import Rows
from emtool.datasets.transform import Transform
from emtool.errors import InputError
from emtool.fitting.assignments import Assignments, mean_over
from emtool.fitting.choosing.candidates import Candidate
from emtool.fitting.choosing.selection import ChosenMixture, Selection
from emtool.fitting.convergence.arrive import is_unidentified
from emtool.fitting.convergence.converge import require_room
from emtool.fitting.model_file import SavedModel
from emtool.fitting.options import FitOptions, fit_options
from emtool.fitting.policy import policy_for
from emtool.fitting.reporting.doubts import Doubts
from emtool.fitting.reporting.remarks import remarks_on_components, remarks_on_k, remarks_on_logs
from emtool.fitting.rules import NOMINAL_COMPONENTS
from emtool.fitting.source import Source, open_source
from emtool.models.families import family_for, has_target
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.options.tables import Options
from emtool.support.arrays import Data, Parameters
from emtool.support.progress import progress_bar
from emtool.support.threads import serial_blas

logger = logging.getLogger("emtool")

_CHEAP_CELLS = 10_000_000
"""On a table with no more cells, one more pass to compute the likelihood costs little."""
_WEIGHT_DECIMALS = 9
"""Weights that agree to this many decimals are equal, so that rounding does not order them."""
_PROGRESS_DIVISOR = 6
"""Each step moves the progress bar by the distance to its next mark, divided by this."""

OnCandidate = Callable[[Candidate], None]
"""A function that is given each candidate as it is finished."""


@dataclass(frozen=True)
class FinalMixture:
    """The best candidate in its final form, with its rivals and what is known about it."""

    candidates: list[Candidate]
    best: Candidate
    parameters: Parameters
    """The final parameters, with the largest component first."""
    limit: Parameters
    """The same as EM left them, before any rounding noise was taken off the variances."""
    assignments: Assignments
    doubts: Doubts
    facts: dict[str, Any]
    """The model file's entries on how the fit went."""


@dataclass(frozen=True)
class FitOutcome:
    """A fitted model, and all that is needed to describe it in tables and figures."""

    model: SavedModel
    options: FitOptions
    chosen: FinalMixture
    source: Source
    data: Rows
    """The rows that were fitted, after any logarithms and transform."""

    @cached_property
    def assigned_cells(self) -> Data:
        """The rows of the assignments as they were read, (m, p)."""
        cells, _ = self.source.cells(self.chosen.assignments.rows)
        return cells


@contextmanager
def fitted(data: Any, given: Options, on_candidate: OnCandidate) -> Iterator[FitOutcome]:
    """Fit a mixture to a user's data, and keep the rows available until the block ends."""
    options = fit_options(given)
    with open_source(data, given) as source:
        with serial_blas():
            outcome = _fit_source(source, given, options, on_candidate)
        yield outcome


def _fit_source(
    source: Source, given: Options, options: FitOptions, on_candidate: OnCandidate
) -> FitOutcome:
    """Prepare the source's rows, fit them, and assemble the model that can be saved."""
    layout = source.layout
    logs = _requested_logs(source, options)
    rows, transform = _prepare_rows(source, logs, options)
    names = logs.names(layout.columns)
    if transform is not None:
        names = transform.names(names)

    # For "auto", the search derives the other variants from the full one.
    family_name = "full" if options.model == "auto" else options.model
    family = family_for(family_name, rows.width, layout)
    require_room(family, options.algo, rows, min(options.planned_components, rows.n))
    chosen = fit_rows(family, rows, options, names, on_candidate)

    warnings = source.warnings + chosen.facts["warnings"]
    doubts = chosen.doubts
    k_was_chosen = doubts.runner_up is not None
    if k_was_chosen and doubts.joined and not options.log:
        warnings += remarks_on_logs(source, chosen.assignments, doubts)

    facts = chosen.facts | {"warnings": warnings}
    na_values = ReadOptions.among(given).na_values
    model = SavedModel(
        chosen.best.family, chosen.parameters, layout, transform, na_values, facts, logs
    )
    return FitOutcome(model, options, chosen, source, rows)


def _requested_logs(source: Source, options: FitOptions) -> Logs:
    """Work out the logarithms that --log asks for."""
    if not options.log:
        return NO_LOGS
    layout = source.layout
    # A regression's target is the last continuous column, and never gets a logarithm.
    n_loggable = layout.n_continuous - 1 if has_target(options.model) else layout.n_continuous
    if options.log != AUTO:
        return _named_logs(source, options.log, n_loggable)

    logs = Logs.of_skewed(source.least(), source.local_rows, n_loggable)
    names = ", ".join(layout.columns[j] for j in logs.columns)
    logger.info("Taking logarithms of %s", names or "no column, as none is skewed")
    return logs


def _named_logs(source: Source, names: Sequence[str], n_loggable: int) -> Logs:
    """Give the logarithms of the named columns.

    Raises InputError unless each is among the model's first `n_loggable`, and is never negative.
    """
    table = source.table
    # A position counts among the file's columns, and a column among the model's.
    loggable_positions = source.roles.continuous[:n_loggable]
    least = source.least()
    columns = []
    for position in sorted(set(positions(table, names))):
        if position not in loggable_positions:
            raise InputError(
                f"--log names {table.column_label(position)}, but takes only measurements that are "
                "used, and no target; leave it out of --log"
            )
        column = loggable_positions.index(position)
        lowest = least[0, column]
        if lowest < 0:
            raise InputError(
                f"{table.path}: {table.column_label(position)} has the value {lowest:g}, which has "
                "no logarithm; leave that column out of --log"
            )
        columns.append(column)
    return Logs.learn(least, columns)


def _prepare_rows(source: Source, logs: Logs, options: FitOptions) -> tuple[Rows, Transform | None]:
    """Take the logarithms, and then apply --standardize and --pca. Give that transform too."""
    rows = source.rows(logs if logs.columns else None)
    n_continuous = source.layout.n_continuous
    # Standardising a regression would change only the units of its coefficients.
    standardize = options.standardize and n_continuous > 0 and not has_target(options.model)
    if not (standardize or options.pca):
        return rows, None
    transform = Transform.learn(rows, n_continuous, standardize, options.pca)
    return source.rows(lambda cells: transform(logs(cells))), transform


def fit_rows(
    family: Family,
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    on_candidate: OnCandidate,
) -> FinalMixture:
    """Choose a mixture for prepared rows, put it in its final form, and say what is doubtful.

    `names` are those of the rows' columns, for warnings.
    """
    choice = _choose_with_progress_bar(family, rows, options, on_candidate)
    family = choice.best.family
    fit = choice.fit

    finished = policy_for(family).finished(fit.parameters)
    largest_first = np.argsort(-finished["weights"].round(_WEIGHT_DECIMALS), kind="stable")
    parameters = family.selected(finished, largest_first)
    limit = family.selected(fit.parameters, largest_first)
    scorer = Scorer(family, parameters, options.jobs)

    # On a large table, spare a pass if finishing has left the parameters as they were.
    if finished is fit.parameters and rows.n * rows.width > _CHEAP_CELLS:
        log_likelihood = fit.history[-1]
    else:
        log_likelihood = mean_over(rows, scorer.log_densities)

    n_rows = rows.total
    assignments = Assignments.of(scorer, rows)
    doubts = Doubts.of(choice, scorer, options)
    warnings = remarks_on_k(choice, doubts, options)
    warnings += remarks_on_components(scorer, assignments, n_rows, names)
    if not fit.converged:
        # A step takes two passes, so one of the budget may be left over.
        is_spent = len(fit.history) + 1 >= options.max_passes
        remedy = "raise --max-passes" if is_spent else "EM creeps here; to go on, give --tol 1e-5"
        warnings.append(f"the fit has not converged after {len(fit.history)} passes; {remedy}")
    if is_unidentified(family, rows, fit, options.jobs):
        warnings.append(
            "the model is not identified: other parameters fit these rows about as well, so do not "
            "interpret the ones shown; use fewer components, or more columns"
        )

    n_parameters = sum(family.n_parameters(parameters["weights"], n_rows))
    facts = {
        "log_likelihood": log_likelihood,
        "bic": n_parameters * log(n_rows) - 2 * n_rows * log_likelihood,
        "converged": fit.converged,
        "rows": int(n_rows) if n_rows.is_integer() else n_rows,
        "algo": fit.algo,
        "retreats": fit.retreats,
        "structure": family.variant,
        "warnings": warnings,
    }
    return FinalMixture(
        choice.candidates, choice.best, parameters, limit, assignments, doubts, facts
    )


def _choose_with_progress_bar(
    family: Family, rows: Rows, options: FitOptions, on_candidate: OnCandidate
) -> ChosenMixture:
    """Run the selection under a progress bar that counts the finished candidates."""
    n_expected = len(options.components) if options.components else NOMINAL_COMPONENTS
    n_finished = 0
    with progress_bar("Fitting", n_expected) as bar:

        def show_step(text: str) -> None:
            next_mark = n_finished + 1
            bar.total = max(bar.total, next_mark)
            # How many steps remain is not known, so the bar only creeps towards the next mark.
            bar.n += (next_mark - bar.n) / _PROGRESS_DIVISOR
            bar.set_description_str(f"Fitting {text}")

        def count_candidate(candidate: Candidate) -> None:
            nonlocal n_finished
            n_finished += 1
            bar.n = n_finished
            on_candidate(candidate)

        return Selection(family, rows, options, show_step, count_candidate).choice()
