"""A fitted mixture's parameters with their standard errors."""

from dataclasses import replace
from functools import partial
from math import nan

import numpy as np

from emtool.arrival.estimates import (
    MOST_WORK,
    TOO_LARGE,
    Estimate,
    estimates_of,
    is_affordable,
    without_errors,
)
from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.fitting.convergence.arrive import MOST_EXACT_ROWS
from emtool.fitting.job import FitOutcome
from emtool.models.base import Model
from emtool.models.mixture.family import Family
from emtool.models.use import Use
from emtool.support.arrays import Parameters
from emtool.support.threads import serial_blas

SHRUNK = "biased by shrinking"
_MOST_BIAS = 0.5
"""With a bias of this many standard errors, a 95 % interval covers the truth 92 % of the time."""
_MOST_WORK_FOR_A_PAGE = 2e9
"""Unless --estimates asks for them too, standard errors may delay a page by about a second."""


def fit_estimates(outcome: FitOutcome) -> list[Estimate]:
    """Make the table of estimates. Of a very large table, a sample gives the errors."""
    saved = outcome.model
    family = saved.family
    rows = outcome.data
    names = saved.logs.names(saved.layout.columns)
    if saved.transform is not None:
        names = saved.transform.names(names)
    parameters = outcome.chosen.limit
    shown = family.public(saved.parameters)
    labeller = partial(family.labels, names=names, total=rows.total)

    most_work = MOST_WORK if outcome.options.estimates else _MOST_WORK_FOR_A_PAGE
    size = family.statistic_size(len(parameters["weights"]), careful=True)
    if not is_affordable(min(rows.n, MOST_EXACT_ROWS), size, most_work):
        note = TOO_LARGE
        if is_affordable(min(rows.n, MOST_EXACT_ROWS), size):
            note = "ask for it with --estimates"
        return without_errors(labeller(parameters), shown, note)

    if isinstance(rows, WeightedData) and rows.n <= MOST_EXACT_ROWS:
        data = rows
    else:
        data = rows.sample(MOST_EXACT_ROWS, np.random.default_rng(0)).data
    # Careful kernels have every moment in their statistic, so its noise is all there too.
    use = Use(outcome.options.jobs, mini_batches=True, careful=True)
    with serial_blas():
        model = family.model(data, parameters, use)
        labeller = partial(family.labels, names=names, total=data.total)
        share = min(1.0, data.total / rows.total)
        estimates = estimates_of(model, parameters, shown, labeller, data.total, share)
        pulls = _pulls_of_shrinking(model, family, data, parameters, use)

    labels = labeller(parameters)
    for k, (label, row) in enumerate(zip(labels, estimates, strict=True)):
        if pulls and pulls[label.parameter][label.place] > _MOST_BIAS * row.standard_error:
            estimates[k] = row._replace(standard_error=nan, note=SHRUNK)
    return estimates


def _pulls_of_shrinking(
    model: Model, family: Family, data: WeightedData, parameters: Parameters, use: Use
) -> Parameters:
    """How far an EM step without shrinking ends from one with it. Empty if it is undefined."""

    def stepped(by: Model) -> Parameters:
        return family.public(by.T(by.full_pass(by.theta_of(parameters)).s_bar).parameters)

    plain = replace(family, terms=tuple(term.unshrunk() for term in family.terms))
    try:
        shrunk = stepped(model)
        unshrunk = stepped(plain.model(data, parameters, use))
    except (OutsideDomain, np.linalg.LinAlgError):
        return {}
    return {key: np.abs(shrunk[key] - unshrunk[key]) for key in shrunk}
