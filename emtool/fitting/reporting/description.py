"""Tables and sentences that describe a fitted mixture in the file's own units."""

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
from emtool.fitting.reporting.remarks import format_groups
from emtool.fitting.rules import RESAMPLES
from emtool.models.gaussian.regression import regression_lines
from emtool.models.mixture.term import Profile
from emtool.support.wording import counted

TextTable = tuple[list[str], list[list[str]]]
"""A header, and the rows below it."""

_SURE = 0.9
"""A row is sure of its component from this responsibility on."""


def criterion_label(name: str) -> str:
    return "criterion" if name == GROUPS else name.upper()


def candidate_table(candidates: Sequence[Candidate], options: FitOptions) -> TextTable:
    """Make a table with a row for each number of components that was tried."""
    best = min(candidates, key=lambda candidate: candidate.criterion)
    variants = policy_for(best.family).candidates(options.model == "auto")
    variant_was_chosen = bool(variants.preferred)

    header = ["components", "log-likelihood", criterion_label(options.criterion)]
    if variant_was_chosen:
        header.append("covariances")
    header += ["algorithm", "passes", "converged", ""]

    rows = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.g):
        row = [str(candidate.g), f"{candidate.log_likelihood:.5f}", f"{candidate.criterion:,.1f}"]
        if variant_was_chosen:
            row.append(policy_for(candidate.family).covariance_name)
        row += _convergence_cells(candidate.fit)
        row.append("best" if candidate is best and len(candidates) > 1 else "")
        rows.append(row)
    return header, rows


def _convergence_cells(fit: FitResult | None) -> list[str]:
    if fit is None:
        # The candidate was judged on the sample, and has had no passes over all rows.
        return ["-", "-", "-"]
    return [label_of(fit.algo), str(len(fit.history)), "yes" if fit.converged else "no"]


def profiles(model: SavedModel) -> list[Profile]:
    """Collect the profiles of all terms, with their columns numbered among all the model's.

    The profile of a column that is modelled by its logarithm stays on that scale.
    """
    collected: list[Profile] = []
    for term in model.family.fittable_terms:
        first_column = collected[-1].column + 1 if collected else 0
        for profile in term.profiles(model.parameters, model.transform):
            collected.append(profile._replace(column=first_column + profile.column))
    return collected


def telling_columns(model: SavedModel) -> list[int]:
    """Order the columns by how well they tell the components apart, the best first.

    The measure is the variance between components, divided by the variance within them.
    """
    weights = model.parameters["weights"]
    variances = np.zeros((len(model.layout.columns), 2))
    for profile in profiles(model):
        offsets = profile.means - weights @ profile.means
        # A categorical column has a profile for each level, and these add up.
        variances[profile.column] += np.square([offsets, profile.deviations]) @ weights
    between, within = variances.T
    return np.argsort(-between / (within + 1e-300), kind="stable").tolist()


def column_name(model: SavedModel, column: int) -> str:
    name = model.layout.columns[column]
    return name if model.layout.named else f"column {name}"


def level_label(column: str, level: Profile) -> str:
    printable_name = "".join(filter(str.isprintable, level.level or ""))
    return f"{column}: {printable_name}"


def commonest_levels(levels: list[Profile], count: int) -> list[Profile]:
    """Pick the `count` levels with the highest shares in any component, and keep their order."""
    commonest_first = np.argsort([-level.means.max() for level in levels], kind="stable")
    return [levels[k] for k in sorted(commonest_first[:count])]


def profile_table(outcome: FitOutcome, most_columns: int) -> TextTable:
    """Make a table with a column for each component, and rows that describe the data's columns.

    Only the `most_columns` most telling columns are described, and as many levels of each.
    """
    model = outcome.model
    g = len(model.parameters["weights"])
    header = ["component", *map(str, range(g))]
    rows = _size_rows(outcome) + _regression_rows(model) + _column_rows(model, most_columns)
    return header, rows


def _size_rows(outcome: FitOutcome) -> list[list[str]]:
    """Make the rows that give each component's size, and how sure its rows are of it."""
    shares = outcome.model.parameters["weights"]
    g = len(shares)
    size_cells = [f"{size:,.0f}" for size in shares * outcome.data.total]
    share_cells = [f"{share:.1%}" if share >= 0.001 else f"{share:.2g}" for share in shares]

    assignments = outcome.chosen.assignments
    row_weights = assignments.data.weights_of()
    counts = np.bincount(assignments.labels, row_weights, minlength=g)
    certainties = np.bincount(assignments.labels, row_weights * assignments.certainty, minlength=g)
    certainty_cells = [
        f"{certainty / count:.3f}" if count else "-"
        for certainty, count in zip(certainties, counts, strict=True)
    ]
    return [["rows", *size_cells], ["share", *share_cells], ["mean probability", *certainty_cells]]


def _regression_rows(model: SavedModel) -> list[list[str]]:
    """Make the rows of a regression's coefficients and noise; none for another mixture."""
    if not model.family.has_target:
        return []
    *regressors, target = model.logs.names(model.layout.columns)
    fitted = regression_lines(model.parameters)
    labels = ["intercept", *(f"slope on {name}" for name in regressors)]
    rows = []
    for label, coefficients in zip(labels, fitted["coefficients"].T, strict=True):
        rows.append([label, *(f"{value:z.5g}" for value in coefficients)])
    deviations = [f"{variance**0.5:.3g}" for variance in fitted["variances"]]
    return [*rows, [f"noise sd of {target}", *deviations]]


def _column_rows(model: SavedModel, most_columns: int) -> list[list[str]]:
    """Make the rows that describe the most telling columns, in the model's order of columns."""
    modelled = [profile for profile in profiles(model) if profile.modelled]
    shown = set(telling_columns(model)[:most_columns])
    log_offsets = dict(zip(model.logs.columns, model.logs.offsets, strict=True))

    rows = []
    for column, group in groupby(modelled, key=lambda profile: profile.column):
        if column not in shown:
            continue
        name = column_name(model, column)
        # A column of numbers has one profile, and a categorical column has one for each level.
        column_profiles = list(group)
        first = column_profiles[0]
        if column in log_offsets:
            rows.append(_log_row(name, first, log_offsets[column]))
        elif first.level is None:
            rows.append([name, *map(format_with_deviation, first.means, first.deviations)])
        else:
            rows += _level_rows(name, column_profiles, most_levels=most_columns)

    n_hidden = len(model.layout.columns) - len(shown)
    if modelled and n_hidden:
        empty_cells = [""] * len(model.parameters["weights"])
        rows.append([f"({counted(n_hidden, 'more column')})", *empty_cells])
    return rows


def _log_row(name: str, profile: Profile, offset: float) -> list[str]:
    """Describe a column that is modelled as ln(y + offset) by a median and a range of y.

    A lognormal's mean and standard deviation would be ruled by its far tail.
    """
    medians = np.exp(profile.means) - offset
    lows = np.exp(profile.means - profile.deviations) - offset
    highs = np.exp(profile.means + profile.deviations) - offset
    row = [f"{name}, median (±1 sd in logs)"]
    for median, low, high in zip(medians, lows, highs, strict=True):
        row.append(f"{_three_digits(median)} ({_three_digits(low)} to {_three_digits(high)})")
    return row


def _level_rows(name: str, levels: list[Profile], most_levels: int) -> list[list[str]]:
    """Make a row of shares for each of a column's commonest levels, and one for all the others."""
    shown = commonest_levels(levels, most_levels)
    rows = []
    for level in shown:
        rows.append([level_label(name, level), *(f"{share:.1%}" for share in level.means)])

    n_hidden = len(levels) - len(shown)
    if n_hidden:
        hidden_shares = 1 - np.sum([level.means for level in shown], axis=0)
        cells = [f"{share:z.1%}" for share in hidden_shares]
        rows.append([f"{name} ({counted(n_hidden, 'more level')})", *cells])
    return rows


def _three_digits(value: float) -> str:
    """Format a value to three significant digits, but write out large whole parts in full."""
    return f"{value:.0f}" if 100 <= value < 1e9 else f"{value:z.3g}"


def format_with_deviation(mean: float, deviation: float) -> str:
    """Format "mean ± deviation", with the mean given to the deviation's second digit."""
    if not deviation > 0:  # zero or NaN
        return f"{mean:.6g}"
    # The decimal place of the deviation's second digit, which is negative from the tens upwards.
    place = 1 - floor(log10(deviation))
    if -9 < place < 9 and abs(mean) < 1e15:
        decimals = max(0, place)
        return f"{mean:z.{decimals}f} ± {deviation:.{decimals}f}"

    # Very large or small numbers get an exponent, and no more digits than a float holds.
    exponent = floor(log10(abs(mean) or deviation))
    decimals = min(15, max(1, exponent + place))
    return f"{mean:.{decimals}e} ± {deviation:.1e}"


def split_wide_table(table: TextTable, most: int) -> list[TextTable]:
    """Cut a wide table into several, each with the first column's labels and `most` others."""
    header, rows = table
    parts = []
    for first in range(1, len(header), most):
        columns = slice(first, first + most)
        part_header = [header[0], *header[columns]]
        part_rows = [[row[0], *row[columns]] for row in rows]
        parts.append((part_header, part_rows))
    return parts


def certainty_text(outcome: FitOutcome) -> str:
    """Say in a sentence how sure the rows are of their components."""
    assignments = outcome.chosen.assignments
    weights = assignments.data.weights
    share_sure = np.average(assignments.certainty >= _SURE, weights=weights)
    mean_certainty = np.average(assignments.certainty, weights=weights)
    scope = "the rows" if assignments.data.n == outcome.data.n else "a sample of the rows"
    return (
        f"Assignments: {share_sure:.1%} of {scope} are at least {_SURE:.0%} sure of their "
        f"component; the mean probability is {mean_certainty:.3f}."
    )


def doubt_texts(outcome: FitOutcome) -> list[str]:
    """Describe the runner-up, the stability of the grouping, and which components are separate."""
    doubts = outcome.chosen.doubts
    texts = []
    runner_up = doubts.runner_up
    if runner_up is not None:
        tie = ", which is a tie" if runner_up.is_tie else ""
        texts.append(
            f"Runner-up: K = {runner_up.g}, {runner_up.behind:,.1f} ± "
            f"{runner_up.standard_error:,.1f} points behind{tie}. Its grouping agrees "
            f"{runner_up.agreement:z.2f} with this one (adjusted Rand index: 1 is the same, 0 is "
            "chance)."
        )
    if doubts.stability is not None:
        texts.append(
            f"Stability: refitted to {RESAMPLES} resamples of the rows, the grouping agrees "
            f"{doubts.stability:z.2f} with itself."
        )
    if doubts.joined:
        texts.append(f"Not separate: components {format_groups(doubts.joined)}.")
    elif outcome.chosen.best.g > 1 and not outcome.model.family.has_target:
        texts.append("All components are separate: the rows thin out between any two.")
    return texts
