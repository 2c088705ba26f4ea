"""`fit`, from a user's options and data to a model and all that is known about it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log
from typing import Any

from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.errors import InputError
from emtool.fitting.engines import Scorer, precision_diagonals, require_room
from emtool.fitting.finish import largest_first, regression_remarks, remarks, sharpened
from emtool.fitting.model_file import SavedModel
from emtool.fitting.selection import USUAL_TOP, Candidate, FitOptions, Selection, TooFewRows
from emtool.fitting.survey import Assignments, survey
from emtool.models.families import FAMILIES
from emtool.models.families.options import require_fitting_options
from emtool.models.rows import WeightedData
from emtool.options.tables import Options
from emtool.support.arrays import Parameters
from emtool.support.progress import progress_bar
from emtool.support.threads import serial_blas

logger = logging.getLogger("emtool")

_CHEAP_CELLS = 10_000_000


@dataclass(frozen=True)
class Outcome:
    model: SavedModel
    options: FitOptions
    candidates: list[Candidate]
    best: Candidate
    original: Dataset  # before any transform
    summary: WeightedData  # after it
    assignments: Assignments


def fit_options(options: Options) -> FitOptions:
    """Given --components, the defaults are full covariances and BIC."""
    implied = {"model": "full", "criterion": "bic"} if "components" in options else {}
    if "target" in options and "model" not in options:
        raise InputError("--target needs --model regression or --model experts")
    chosen = FitOptions.among(implied | options)
    family = FAMILIES["full" if chosen.model == "auto" else chosen.model]
    require_fitting_options(family, options)
    # Lines that cross overlap, however real they are.
    return (
        replace(chosen, criterion=options.get("criterion", "bic")) if family.has_target else chosen
    )


def fit_source(source: Any, given: Options, found: Callable[[Candidate], None]) -> Outcome:
    """`found` hears of each candidate as it is finished."""
    options, reading = fit_options(given), ReadOptions.among(given)
    original = _with_counts(read_file(source, reading))
    (n, p), asked = original.data.shape, options.components
    family = "full" if options.model == "auto" else options.model
    top = min(asked[-1] if asked else USUAL_TOP, n)
    require_room(family, options.algo, n, top, min(p, given.get("pca") or p), original.has_gaps)
    # Standardising would change only the units of the coefficients.
    standardize = given.get("standardize", False) and not FAMILIES[family].has_target
    candidates: list[Candidate] = []
    notes = list(original.warnings)
    with serial_blas(), progress_bar("Fitting", len(asked) if asked else USUAL_TOP) as bar:

        def on_step(text: str) -> None:
            bar.total = max(bar.total, len(candidates) + 1)
            bar.n += (len(candidates) + 1 - bar.n) / 6  # how many steps remain is not known
            bar.set_description_str(f"Fitting {text}")

        dataset, transform = transformed(original, standardize, given.get("pca"))
        summary = WeightedData(dataset.data, None, dataset.weights, dataset.has_gaps)
        selection = Selection(summary, options, on_step)
        try:
            for candidate in selection.candidates():
                candidates.append(candidate)
                found(candidate)
                bar.n = len(candidates)
        except TooFewRows:
            if not candidates:
                raise
            notes.append(f"there are too few distinct rows for {candidates[-1].g + 1} components")
        best = min(candidates, key=lambda candidate: candidate.criterion)
        kind, sharp = FAMILIES[best.structure.family], sharpened(best, selection.resolution)
        parameters = largest_first(kind, sharp)
        scorer = Scorer(kind.name, parameters, options.jobs)
        assignments, value = Assignments.of(scorer, summary), best.summit.history[-1]
        cheap = summary.data.size <= _CHEAP_CELLS
        if cheap or sharp is not best.summit.parameters or not _is_negligible(best, parameters):
            value = survey(scorer, summary, 1).log_likelihood
    assert original.layout is not None
    names = original.layout.columns
    if transform is not None and transform.axes is not None:
        names = tuple(f"PC{k + 1}" for k in range(len(transform.axes)))
    notes += remarks(kind, summary, assignments, parameters["weights"], selection.resolution, names)
    if kind.has_target:
        notes += regression_remarks(parameters, selection.resolution, names)
    if len(candidates) > 1 and best is candidates[-1]:
        notes.append(
            f"the best number of components, {best.g}, is the top of the range; a higher one may "
            f"be better, so try --components {best.g}..{2 * best.g}"
        )
    if not best.summit.converged:
        passes = len(best.summit.history)
        notes.append(f"the fit has not converged after {passes} passes; raise --max-passes")
    count = sum(best.structure.counts(parameters["weights"], len(names), summary.total))
    facts = {
        "log_likelihood": value,
        "bic": count * log(summary.total) - 2 * summary.total * value,
        "converged": best.summit.converged,
        "rows": int(summary.total) if summary.total.is_integer() else summary.total,
        "algo": best.summit.algo,
        "retreats": best.summit.retreats,
        "structure": best.structure.name,
        "warnings": notes,
    }
    model = SavedModel(kind.name, parameters, original.layout, transform, reading.na_values, facts)
    return Outcome(model, options, candidates, best, original, summary, assignments)


def _is_negligible(best: Candidate, parameters: Parameters) -> bool:
    """Whether the blur leaves the likelihood as it is, so that no pass is needed to report it."""
    precisions = precision_diagonals(best.structure.family, parameters)
    return bool((precisions * best.guards.blur).sum(axis=1).max() < 1e-6)


def _with_counts(dataset: Dataset) -> Dataset:
    """Weights count rows, so shares that add up to 1 would leave one row to judge by."""
    weights = dataset.weights
    if weights is None or weights.mean() >= 1:
        return dataset
    logger.info("The weights average below 1, so they are scaled to average 1")
    return replace(dataset, weights=weights / weights.mean())
