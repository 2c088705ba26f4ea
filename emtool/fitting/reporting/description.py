"""A fitted mixture in the file's own units, as tables."""

from collections.abc import Sequence
from itertools import groupby
from math import floor, log10

import numpy as np

from emtool.algorithms.lookup import label_of
from emtool.fitting.choosing.candidates import Candidate
from emtool.fitting.choosing.criterion import GROUPS
from emtool.fitting.convergence.converge import FitResult
from emtool.fitting.job import FitOutcome
from emtool.fitting.model_file import SavedModel
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.reporting.remarks import listed
from emtool.fitting.rules import RESAMPLES
from emtool.models.gaussian.regression import lines
from emtool.models.mixture.term import Profile

TextTable = tuple[list[str], list[list[str]]]
SURE = 0.9


def criterion_label(name: str) -> str:
    return "criterion" if name == GROUPS else name.upper()


def candidate_table(candidates: Sequence[Candidate], options: FitOptions) -> TextTable:
    """A candidate that was judged on the sample has had no passes over all rows."""
    best = min(candidates, key=lambda x: x.criterion)
    automatic = bool(policy_for(best.family).candidates(options.model == "auto").preferred)
    header = ["components", "log-likelihood", criterion_label(options.criterion)]
    header += [*["covariances"] * automatic, "algorithm", "passes", "converged", ""]
    rows = [
        [
            str(each.g),
            f"{each.log_likelihood:.5f}",
            f"{each.criterion:,.1f}",
            *[policy_for(each.family).covariance_name] * automatic,
            *_how_it_went(each.fit),
            "best" if each is best and len(candidates) > 1 else "",
        ]
        for each in sorted(candidates, key=lambda x: x.g)
    ]
    return header, rows


def _how_it_went(fit: FitResult | None) -> list[str]:
    if fit is None:
        return ["-"] * 3
    return [label_of(fit.algo), str(len(fit.history)), "yes" if fit.converged else "no"]


def profiles(model: SavedModel) -> list[Profile]:
    """Those of all terms. Their columns count from the model's first, and logarithms stay so."""
    found: list[Profile] = []
    for term in model.family.fittable_terms:
        first = found[-1].column + 1 if found else 0
        own = term.profiles(model.parameters, model.transform)
        found += [profile._replace(column=first + profile.column) for profile in own]
    return found


def column_name(model: SavedModel, column: int) -> str:
    name = model.layout.columns[column]
    return name if model.layout.named else f"column {name}"


def _log_row(name: str, profile: Profile, offset: float) -> list[str]:
    """A lognormal's mean and deviation would be ruled by its far tail."""
    ends = np.exp(profile.means + np.outer([0, -1, 1], profile.deviations)) - offset
    texts = (map(_three_digits, each) for each in ends.T)
    return [f"{name}, median (±1 sd in logs)", *("{} ({} to {})".format(*x) for x in texts)]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e9 else f"{value:z.3g}"


def _with_deviation(mean: float, deviation: float) -> str:
    """The mean is given to the deviation's second digit."""
    if not deviation > 0:
        return f"{mean:.6g}"
    places = 1 - floor(log10(deviation))
    if -9 < places < 9 and abs(mean) < 1e15:
        return f"{mean:z.{max(0, places)}f} ± {deviation:.{max(0, places)}f}"
    digits = min(15, max(1, floor(log10(abs(mean) or deviation)) + places))
    return f"{mean:.{digits}e} ± {deviation:.1e}"


def level_label(column: str, level: Profile) -> str:
    return f"{column}: {''.join(filter(str.isprintable, level.level or ''))}"


def commonest(levels: list[Profile], count: int) -> list[Profile]:
    """Those with the highest shares in any component, in their own order."""
    highest = np.argsort([-level.means.max() for level in levels], kind="stable")
    return [levels[k] for k in sorted(highest[:count])]


def _rows_of(name: str, own: list[Profile], most_levels: int) -> list[list[str]]:
    if own[0].level is None:
        return [[name, *map(_with_deviation, own[0].means, own[0].deviations)]]
    shown = commonest(own, most_levels)
    rows = [[level_label(name, x), *(f"{share:.1%}" for share in x.means)] for x in shown]
    if len(shown) < len(own):
        rest = 1 - np.sum([x.means for x in shown], axis=0)
        rows.append([f"{name} ({len(own) - len(shown)} more levels)", *(f"{x:z.1%}" for x in rest)])
    return rows


def _line_rows(model: SavedModel) -> list[list[str]]:
    """The rows of a regression's coefficients and noise; none for another mixture."""
    if not model.family.has_target:
        return []
    *regressors, target = model.logs.names(model.layout.columns)
    fitted = lines(model.parameters)
    labels = ["intercept", *(f"slope on {name}" for name in regressors)]
    rows = []
    for label, coefficients in zip(labels, fitted["coefficients"].T, strict=True):
        rows.append([label, *(f"{value:z.5g}" for value in coefficients)])
    deviations = [f"{variance**0.5:.3g}" for variance in fitted["variances"]]
    return [*rows, [f"noise sd of {target}", *deviations]]


def profile_table(outcome: FitOutcome, most_columns: int) -> TextTable:
    """A column for each component. It keeps to so many of the most telling columns, and levels."""
    model = outcome.model
    assigned = outcome.chosen.assignments
    weights = model.parameters["weights"]
    names = model.layout.columns
    g = len(weights)
    row_weights = assigned.data.weights_of()
    counts = np.bincount(assigned.labels, row_weights, g)
    sure = np.bincount(assigned.labels, row_weights * assigned.certainty, g)
    rows = [
        ["rows", *(f"{size:,.0f}" for size in weights * outcome.data.total)],
        ["share", *(f"{w:.1%}" if w >= 0.001 else f"{w:.2g}" for w in weights)],
        [
            "mean probability",
            *(f"{x / n:.3f}" if n else "-" for x, n in zip(sure, counts, strict=True)),
        ],
        *_line_rows(model),
    ]
    shown = set(telling_columns(model)[:most_columns])
    modelled = [profile for profile in profiles(model) if profile.modelled]
    offsets = dict(zip(model.logs.columns, model.logs.offsets, strict=True))
    for column, own in groupby((x for x in modelled if x.column in shown), lambda x: x.column):
        if column in offsets:
            rows.append(_log_row(column_name(model, column), next(own), offsets[column]))
        else:
            rows += _rows_of(column_name(model, column), list(own), most_columns)
    if modelled and len(shown) < len(names):
        rows.append([f"({len(names) - len(shown)} more columns)", *[""] * g])
    return ["component", *map(str, range(g))], rows


def cut_across(table: TextTable, most: int) -> list[TextTable]:
    """Into tables of so many columns, each with the labels of the first."""
    rows = [table[0], *table[1]]
    starts = range(1, len(table[0]), most)
    parts = ([[row[0], *row[first : first + most]] for row in rows] for first in starts)
    return [(top, body) for top, *body in parts]


def telling_columns(model: SavedModel) -> list[int]:
    """By the variance between components over that within them, the highest first."""
    weights = model.parameters["weights"]
    spreads = np.zeros((len(model.layout.columns), 2))
    for column, means, deviations, *_ in profiles(model):
        spreads[column] += np.square([means - weights @ means, deviations]) @ weights
    return np.argsort(-spreads[:, 0] / (spreads[:, 1] + 1e-300), kind="stable").tolist()


def certainty_text(outcome: FitOutcome) -> str:
    data, _, _, certainty = outcome.chosen.assignments
    share, mean = (np.average(x, weights=data.weights) for x in (certainty >= SURE, certainty))
    scope = "the rows" if data.n == outcome.data.n else "a sample of the rows"
    return (
        f"Assignments: {share:.1%} of {scope} are at least {SURE:.0%} sure of their component; the "
        f"mean probability is {mean:.3f}."
    )


def doubt_texts(outcome: FitOutcome) -> list[str]:
    """On the runner-up, the stability of the grouping, and components that are not separate."""
    (second, stability, joined) = outcome.chosen.doubts
    texts = []
    if second:
        texts.append(
            f"Runner-up: K = {second.g}, {second.behind:,.1f} ± {second.noise:,.1f} points behind"
            f"{', which is a tie' * second.ties}. Its grouping agrees {second.agreement:z.2f} with "
            "this one (adjusted Rand index: 1 is the same, 0 is chance)."
        )
    if stability is not None:
        texts.append(
            f"Stability: refitted to {RESAMPLES} resamples of the rows, the grouping agrees "
            f"{stability:z.2f} with itself."
        )
    if joined:
        texts.append(f"Not separate: components {listed(joined)}.")
    elif outcome.chosen.best.g > 1 and not outcome.model.family.has_target:
        texts.append("All components are separate: the rows thin out between any two.")
    return texts
