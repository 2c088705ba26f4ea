"""`fit`, from a user's options and data to a model and all that is known about it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log
from typing import Any

import numpy as np

from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.fitting.assignments import Assignments, log_likelihood
from emtool.fitting.candidates import Candidate
from emtool.fitting.convergence import require_room
from emtool.fitting.model_file import SavedModel
from emtool.fitting.options import FitOptions, fit_options
from emtool.fitting.remarks import remarks
from emtool.fitting.selection import USUAL_TOP, Selection, TooFewRows
from emtool.models.catalogue import family_for, has_target
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.rows import Rows, WeightedData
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
    facts: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    model: SavedModel
    options: FitOptions
    chosen: Chosen
    original: Dataset  # before any transform
    data: WeightedData  # after it


def fit_source(source: Any, given: Options, found: Callable[[Candidate], None]) -> Outcome:
    """`found` hears of each candidate as it is finished."""
    options, reading = fit_options(given), ReadOptions.among(given)
    original = _with_counts(read_file(source, reading))
    assert original.layout is not None
    # Standardising would change only the units of the coefficients.
    standardize = given.get("standardize", False) and not has_target(options.model)
    with serial_blas():
        dataset, transform = transformed(original, standardize, given.get("pca"))
        data = WeightedData(dataset.data, None, dataset.weights, dataset.has_gaps)
        family = family_for(
            "full" if options.model == "auto" else options.model, data.width, original.layout
        )
        top = options.components[-1] if options.components else USUAL_TOP
        require_room(family, options.algo, data, min(top, data.n))
        names = original.layout.columns
        chosen = fit_rows(
            family, data, options, transform.names(names) if transform else names, found
        )
    facts = chosen.facts | {"warnings": original.warnings + chosen.facts["warnings"]}
    model = SavedModel(
        chosen.best.family, chosen.parameters, original.layout, transform, reading.na_values, facts
    )
    return Outcome(model, options, chosen, original, data)


def fit_rows(
    family: Family,
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    found: Callable[[Candidate], None],
) -> Chosen:
    candidates, notes = _candidates(family, rows, options, found)
    best = min(candidates, key=lambda candidate: candidate.criterion)
    family, fit = best.family, best.fit
    finished = family.terms[0].finished(fit.parameters)
    parameters = family.selected(finished, np.argsort(-finished["weights"].round(9), kind="stable"))
    scorer = Scorer(family, parameters, options.jobs)
    is_known = finished is fit.parameters and rows.n * rows.width > _CHEAP_CELLS
    value = fit.history[-1] if is_known else log_likelihood(scorer, rows)
    assignments, total = Assignments.of(scorer, rows), rows.total
    notes += remarks(family, parameters, assignments, total, names)
    if len(candidates) > 1 and best is candidates[-1]:
        notes.append(
            f"the best number of components, {best.g}, is the top of the range; a higher one may "
            f"be better, so try --components {best.g}..{2 * best.g}"
        )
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
    return Chosen(candidates, best, parameters, assignments, facts)


def _candidates(
    family: Family, rows: Rows, options: FitOptions, found: Callable[[Candidate], None]
) -> tuple[list[Candidate], list[str]]:
    """With a progress bar. Also any warning."""
    candidates: list[Candidate] = []
    with progress_bar("Fitting", len(options.components or range(USUAL_TOP))) as bar:

        def on_step(text: str) -> None:
            bar.total = max(bar.total, len(candidates) + 1)
            bar.n += (len(candidates) + 1 - bar.n) / 6  # how many steps remain is not known
            bar.set_description_str(f"Fitting {text}")

        try:
            for candidate in Selection(family, rows, options, on_step).candidates():
                candidates.append(candidate)
                found(candidate)
                bar.n = len(candidates)
        except TooFewRows:
            if not candidates:
                raise
            return candidates, [
                f"there are too few distinct rows for {candidates[-1].g + 1} components"
            ]
    return candidates, []


def _with_counts(dataset: Dataset) -> Dataset:
    """Weights count rows, so shares that add up to 1 would leave one row to judge by."""
    weights = dataset.weights
    if weights is None or weights.mean() >= 1:
        return dataset
    logger.info("The weights average below 1, so they are scaled to average 1")
    return replace(dataset, weights=weights / weights.mean())
