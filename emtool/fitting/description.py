"""A fitted mixture in the file's own units, as tables."""

from collections.abc import Sequence
from math import floor, log10

import numpy as np

from emtool.algorithms.catalogue import label_of
from emtool.fitting.job import Outcome
from emtool.fitting.model_file import SavedModel
from emtool.fitting.selection import Candidate, FitOptions
from emtool.models.families import FAMILIES
from emtool.models.families.family import VARIANCES
from emtool.support.arrays import Floats

Rows = tuple[list[str], list[list[str]]]
SURE = 0.9


def criterion_label(name: str) -> str:
    return "criterion" if name == "blend" else name.upper()


def candidate_table(candidates: Sequence[Candidate], options: FitOptions) -> Rows:
    best, automatic = min(candidates, key=lambda x: x.criterion), options.model == "auto"
    header = ["components", "log-likelihood", criterion_label(options.criterion)]
    header += [*["covariances"] * automatic, "algorithm", "passes", "converged", ""]
    rows = [
        [
            str(each.g),
            f"{each.summit.history[-1]:.5f}",
            f"{each.criterion:,.1f}",
            *[each.structure.name] * automatic,
            label_of(each.summit.algo),
            str(len(each.summit.history)),
            "yes" if each.summit.converged else "no",
            "best" if each is best and len(candidates) > 1 else "",
        ]
        for each in candidates
    ]
    return header, rows


def means_and_deviations(model: SavedModel) -> tuple[Floats, Floats]:
    """(g, the file's columns) each."""
    family, parameters, transform = FAMILIES[model.family], model.parameters, model.transform
    means, variances = parameters["means"], family.variances(parameters)
    if transform is not None:
        if transform.axes is not None:
            each = family.per_component(parameters["covariances"], *means.shape)
            variances = (
                each[..., None] * np.eye(means.shape[1]) if family.layout == VARIANCES else each
            )
        means, variances = transform.restored(means, variances)
    return means, np.sqrt(variances)


def _with_deviation(mean: float, deviation: float) -> str:
    """The mean is given to the deviation's second digit."""
    if not deviation > 0:
        return f"{mean:.6g}"
    places = 1 - floor(log10(deviation))
    if -9 < places < 9 and abs(mean) < 1e15:
        return f"{mean:z.{max(0, places)}f} ± {deviation:.{max(0, places)}f}"
    digits = min(15, max(1, floor(log10(abs(mean) or deviation)) + places))
    return f"{mean:.{digits}e} ± {deviation:.1e}"


def profile_table(outcome: Outcome, most_columns: int) -> Rows:
    """A column for each component. Of a wide file, the columns that tell them apart best."""
    model, assigned = outcome.model, outcome.assignments
    weights, names = model.parameters["weights"], model.layout.columns
    g, family = len(weights), FAMILIES[model.family]
    counts = np.bincount(assigned.labels, assigned.weights, g)
    sure = np.bincount(assigned.labels, assigned.weights * assigned.certainty, g)
    rows = [
        ["rows", *(f"{size:,.0f}" for size in weights * outcome.summary.total)],
        ["share", *(f"{w:.1%}" if w >= 0.001 else f"{w:.2g}" for w in weights)],
        [
            "mean probability",
            *(f"{x / n:.3f}" if n else "-" for x, n in zip(sure, counts, strict=True)),
        ],
    ]
    if family.has_target:
        public = family.public(model.parameters)
        terms = ["intercept", *(f"slope on {name}" for name in names[:-1])]
        pairs = zip(terms, public["coefficients"].T, strict=True)
        rows += [[term, *(f"{x:z.5g}" for x in values)] for term, values in pairs]
        rows.append([f"noise sd of {names[-1]}", *(f"{x**0.5:.3g}" for x in public["variances"])])
    if not family.conditional:
        means, deviations = means_and_deviations(model)
        shown = np.sort(telling_columns(model)[:most_columns])
        labels = [name if model.layout.named else f"column {name}" for name in names]
        rows += [[labels[j], *map(_with_deviation, means[:, j], deviations[:, j])] for j in shown]
        if len(shown) < len(names):
            rows.append([f"({len(names) - len(shown)} more columns)", *[""] * g])
    return ["component", *map(str, range(g))], rows


def telling_columns(model: SavedModel) -> np.ndarray:
    """By the variance between components over that within them, the highest first."""
    weights, (means, deviations) = model.parameters["weights"], means_and_deviations(model)
    between = weights @ np.square(means - weights @ means)
    return np.argsort(-between / (weights @ deviations**2 + 1e-300), kind="stable")


def certainty_text(outcome: Outcome) -> str:
    assigned = outcome.assignments
    share = np.average(assigned.certainty >= SURE, weights=assigned.weights)
    mean = np.average(assigned.certainty, weights=assigned.weights)
    scope = (
        "the rows" if len(assigned.rows) == len(outcome.summary.data) else "a sample of the rows"
    )
    return (
        f"Assignments: {share:.1%} of {scope} are at least {SURE:.0%} sure of their component; the "
        f"mean probability is {mean:.3f}."
    )
