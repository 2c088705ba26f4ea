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
from emtool.fitting.convergence.converge import require_room
from emtool.fitting.model_file import SavedModel
from emtool.fitting.options import FitOptions, fit_options
from emtool.fitting.policy import policy_for
from emtool.fitting.reporting.doubts import Doubts
from emtool.fitting.reporting.remarks import remarks, remarks_on_k, remarks_on_logs
from emtool.fitting.rules import SAMPLED_FOR
from emtool.fitting.source import Source, opened
from emtool.models.families import family_for, has_target
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.options.tables import Options
from emtool.support.arrays import Data, Parameters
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
class FitOutcome:
    model: SavedModel
    options: FitOptions
    chosen: Chosen
    source: Source
    data: Rows  # after any logarithms and transform

    @cached_property
    def assigned_cells(self) -> Data:
        """The rows of the assignments, as they were read."""
        return self.source.cells(self.chosen.assignments.rows)[0]


@contextmanager
def fitted(data: Any, given: Options, found: Callable[[Candidate], None]) -> Iterator[FitOutcome]:
    """`found` hears of each candidate as it is finished. The rows are at hand until the end."""
    options = fit_options(given)
    with opened(data, given) as source:
        with serial_blas():
            outcome = _outcome(source, given, options, found)
        yield outcome


def _outcome(
    source: Source, given: Options, options: FitOptions, found: Callable[[Candidate], None]
) -> FitOutcome:
    layout = source.layout
    is_regression = has_target(options.model)
    logs = _asked_logs(source, layout.n_continuous - is_regression, options.log)
    rows = source.rows(logs or None)
    transform = None
    names = logs.names(layout.columns)
    # Standardising would change only the units of the coefficients.
    standardize = options.standardize and layout.n_continuous > 0 and not is_regression
    if standardize or options.pca:
        transform = learnt = Transform.learn(rows, layout.n_continuous, standardize, options.pca)
        rows = source.rows(lambda cells: learnt(logs(cells)))
        names = learnt.names(names)
    family = family_for("full" if options.model == "auto" else options.model, rows.width, layout)
    top = options.components[-1] if options.components else SAMPLED_FOR
    require_room(family, options.algo, rows, min(top, rows.n))
    chosen = fit_rows(family, rows, options, names, found)
    warnings = source.warnings + chosen.facts["warnings"]
    if not options.log and chosen.doubts.runner_up and chosen.doubts.joined:
        warnings += remarks_on_logs(source, chosen.assignments, chosen.doubts)
    facts = chosen.facts | {"warnings": warnings}
    na_values = ReadOptions.among(given).na_values
    model = SavedModel(
        chosen.best.family, chosen.parameters, layout, transform, na_values, facts, logs
    )
    return FitOutcome(model, options, chosen, source, rows)


def _asked_logs(source: Source, width: int, asked: Sequence[str]) -> Logs:
    """Among the first `width` columns."""
    if not asked:
        return NO_LOGS
    table = source.table
    usable = source.roles.continuous[:width]
    least = source.least()
    if asked == AUTO:
        logs = Logs.of_skewed(least, source.glance, width)
        names = ", ".join(source.layout.columns[j] for j in logs.columns)
        logger.info("Taking logarithms of %s", names or "no column, as none is skewed")
        return logs
    for position in (chosen := sorted(set(positions(table, asked)))):
        if position not in usable:
            raise InputError(
                f"--log names {table.column_label(position)}, but takes only measurements that are "
                "used, and no target; leave it out of --log"
            )
        if (lowest := least[0, usable.index(position)]) < 0:
            raise InputError(
                f"{table.path}: {table.column_label(position)} has the value {lowest:g}, which has "
                "no logarithm; leave that column out of --log"
            )
    return Logs.learn(least, list(map(usable.index, chosen)))


def fit_rows(
    family: Family,
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    found: Callable[[Candidate], None],
) -> Chosen:
    choice = _choice(family, rows, options, found)
    family = choice.best.family
    fit = choice.fit
    finished = policy_for(family).finished(fit.parameters)
    parameters = family.selected(finished, np.argsort(-finished["weights"].round(9), kind="stable"))
    scorer = Scorer(family, parameters, options.jobs)
    is_known = finished is fit.parameters and rows.n * rows.width > _CHEAP_CELLS
    value = fit.history[-1] if is_known else mean_over(rows, scorer.log_densities)
    assignments = Assignments.of(scorer, rows)
    total = rows.total
    doubts = Doubts.of(choice, scorer, options)
    notes = remarks_on_k(choice, doubts, options) + remarks(scorer, assignments, total, names)
    if not fit.converged:
        notes.append(
            f"the fit has not converged after {len(fit.history)} passes; raise --max-passes"
        )
    facts = {
        "log_likelihood": value,
        "bic": sum(family.n_parameters(parameters["weights"], total)) * log(total)
        - 2 * total * value,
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
) -> ChosenMixture:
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
