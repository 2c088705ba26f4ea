"""A candidate for each number of components, and its way from the sample to all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import log

import numpy as np

from emtool.datasets.rows import Rows, Sample
from emtool.fitting.assignments import Assignments, mean_over
from emtool.fitting.choosing.criterion import classical
from emtool.fitting.convergence.converge import FitResult, Plan, converge
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.rules import FAR_ROWS, TAIL_SCALE, TAIL_SLACK
from emtool.fitting.search.search import Solution
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer


@dataclass(frozen=True)
class Candidate:
    solution: Solution  # as the search has it
    family: Family
    log_likelihood: float  # on the rows by which it was judged
    criterion: float
    fit: FitResult | None = None  # on all rows

    @property
    def g(self) -> int:
        return self.solution.g


def far_rows(scorer: Scorer, rows: Rows) -> Sample | None:
    """Those that the mixture explains worst, if they are more than its tail."""
    worst, logs = rows.worst(scorer.log_densities, FAR_ROWS)
    # In a light tail these are exponential draws, whose median tells their sum.
    deficits = logs[-1] - logs
    scale = min(np.median(deficits) / log(2), TAIL_SCALE)
    return None if deficits.sum() < len(logs) * scale + TAIL_SLACK else worst


def on_all_rows(
    solution: Solution, rows: Rows, options: FitOptions, on_pass: Callable[[int], None]
) -> tuple[Family, FitResult]:
    family = solution.family
    start = solution.parameters
    passes = count(1)
    family = policy_for(family).for_all_rows(start["weights"], rows.total)
    settings = options.algo, options.tol, options.max_passes, options.seed, options.jobs
    plan = Plan(*settings, near=True, on_pass=lambda: on_pass(next(passes)))
    return family, converge(family, rows, start, plan)


def judged(
    solution: Solution, family: Family, fit: FitResult, rows: Rows, options: FitOptions
) -> Candidate:
    """On all rows, by one of the classical criteria."""
    value = fit.history[-1]
    cost = 0.0
    if family.has_target:
        # `fit` itself cannot be sent to a worker.
        given = partial(policy_for(family).unjudged_log_density, fit.parameters)
        value -= mean_over(rows, lambda part: given(part.values))
    if options.criterion == "icl":
        cost = Assignments.of(Scorer(family, fit.parameters, options.jobs), rows).cost
    criterion = classical(options.criterion, family, fit.parameters, rows.total, value, cost)
    return Candidate(solution, family, value, criterion, fit)
