"""The table of --estimates: each parameter by its name, with a standard error or a note."""

import csv
import io
import logging
from collections.abc import Callable, Sequence
from math import isnan, nan, sqrt
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from emtool.arrival.climb import climb
from emtool.arrival.em_map import EMMap, Point
from emtool.arrival.identification import settle
from emtool.arrival.standard_errors import standard_errors
from emtool.errors import OutsideDomain
from emtool.models.base import Model, Theta
from emtool.models.labels import NOT_IDENTIFIED, Label
from emtool.support.arrays import Floats, Parameters
from emtool.support.files import printable, write_text
from emtool.support.spreadsheets import escape_formula_texts

TOO_LARGE = "the model is too large for standard errors"
NOT_ARRIVED = "short of the optimum"
AT_THE_EDGE = "the optimum is at the edge of the model"
TOO_MANY = "more parameters than observations"
FIXED = "fixed by the model"

MOST_WORK = 1e11
"""Standard errors take up to two passes for each entry of the statistic. Their work is
rows × entries², and this much takes about a minute."""
_MOST_ENTRIES = 2000
_MOST_NATS_SHORT = 1.0
"""From further below the optimum, an estimate is over a standard error away from it."""
_TOLERANCE = 0.01
_PASSES_TO_ARRIVE = 300

Labeller = Callable[[Parameters], list[Label]]
"""Names the numbers of a θ that T has given."""


class Estimate(NamedTuple):
    """A row of the table. The standard error is NaN exactly if there is a note."""

    parameter: str
    component: int | None
    column: str
    level: str
    estimate: float
    standard_error: float
    note: str


def is_affordable(n_rows: int, statistic_size: int, most_work: float = MOST_WORK) -> bool:
    return statistic_size <= _MOST_ENTRIES and n_rows * statistic_size**2 <= most_work


def without_errors(labels: Sequence[Label], shown: Parameters, note: str) -> list[Estimate]:
    """Make the table with the same note in place of every standard error."""
    return [_estimate(label, shown, nan, note) for label in labels]


def estimates_of(
    model: Model,
    parameters: Parameters,
    shown: Parameters,
    labeller: Labeller,
    total: float,
    share: float = 1.0,
) -> list[Estimate]:
    """Make the table for a θ at or near the model's limit.

    `shown` is θ as the file holds it. The model's rows count for `total`, and are this `share` of
    all the rows that θ was fitted to.
    """
    labels = labeller(parameters)
    if 2 * total <= len(labels):  # Even with levels, about half of the numbers are free.
        return without_errors(labels, shown, TOO_MANY)

    def numbers(theta: Theta) -> Floats:
        public = model.public(theta.parameters)
        return np.array([np.asarray(public[label.parameter])[label.place] for label in labels])

    em_map = EMMap(model, total, _PASSES_TO_ARRIVE)
    try:
        with np.errstate(all="ignore"):
            limit = _limit_near(em_map, parameters, is_sample=share < 1)
            if limit is None:
                return without_errors(labels, shown, NOT_ARRIVED)
            errors = standard_errors(em_map, limit, numbers)
    except (OutsideDomain, np.linalg.LinAlgError):
        return [_estimate(label, shown, nan, label.note or AT_THE_EDGE) for label in labels]

    if total <= errors.n_free:
        return without_errors(labels, shown, TOO_MANY)

    # A parameter may reach its boundary only at the limit itself.
    labels_at_limit = labeller(limit.theta.parameters)
    table = []
    for k, label in enumerate(labels):
        error = errors.standard_errors[k] * sqrt(share)
        note = label.note or labels_at_limit[k].note
        if not note and errors.is_unidentified[k]:
            note = NOT_IDENTIFIED
        if not note and not error > 0:
            note = FIXED
        table.append(_estimate(label, shown, nan if note else error, note))
    return table


def _limit_near(em_map: EMMap, parameters: Parameters, is_sample: bool) -> Point | None:
    """Find the limit exactly, or return None if θ is not near one. A sample has its own."""
    at_start = em_map.full_pass(em_map.model.theta_of(parameters))
    arrival = climb(em_map, em_map.at(at_start.s_bar), _TOLERANCE)
    gained = em_map.total * (arrival.point.neg_w - at_start.neg_w())
    if not arrival.remaining < _TOLERANCE or (gained > _MOST_NATS_SHORT and not is_sample):
        return None
    em_map.most_passes = em_map.passes + _PASSES_TO_ARRIVE
    return settle(em_map, arrival.point)


def _estimate(label: Label, shown: Parameters, error: float, note: str) -> Estimate:
    value = float(np.asarray(shown[label.parameter])[label.place])
    return Estimate(label.parameter, label.component, label.column, label.level, value, error, note)


def write_estimates(
    path: Path, estimates: Sequence[Estimate], run_ids: Sequence[str] | None = None
) -> None:
    """Write the table as CSV. `run_ids`, if given, has an item for each row, and comes last."""
    header = list(Estimate._fields)
    columns = [[_cell(getattr(row, name)) for row in estimates] for name in header]
    if run_ids is not None:
        header.append("run_id")
        columns.append(list(run_ids))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(zip(*map(escape_formula_texts, columns), strict=True))
    write_text(path, text.getvalue())
    if estimates and all(row.note for row in estimates):
        commonest = mode(row.note for row in estimates)
        logging.getLogger("emtool").warning("no estimate has a standard error: %s", commonest)


def _cell(value: str | float | None) -> str:
    if value is None or (isinstance(value, float) and isnan(value)):
        return ""
    return printable(str(value))
