"""The candidate for a number of components, and the steps that take it to all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import log

import numpy as np

from emtool.datasets.rows import Rows, Sample
from emtool.fitting.assignments import Assignments, mean_over
from emtool.fitting.choosing.criterion import classical_criterion
from emtool.fitting.convergence.arrive import arrive, step_tolerance
from emtool.fitting.convergence.converge import FitResult, Plan, converge
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.rules import FAR_ROWS, TAIL_SCALE, TAIL_SLACK
from emtool.fitting.search.search import Solution
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer


@dataclass(frozen=True)
class Candidate:
    """The best mixture that was found for one number of components."""

    solution: Solution
    """The search's fit: to the sample, and perhaps to its principal components."""
    family: Family
    """The variant of `fit`, or of `solution` if there is no `fit`."""
    log_likelihood: float
    """The mean over the rows by which the candidate was judged."""
    criterion: float
    fit: FitResult | None = None
    """The fit to all rows, if one was made."""

    @property
    def g(self) -> int:
        return self.solution.g


def find_far_rows(scorer: Scorer, rows: Rows) -> Sample | None:
    """Find the rows that the mixture explains worst; None if they are merely its tail."""
    worst, log_densities = rows.worst(scorer.log_densities, FAR_ROWS)
    # Each row's gap in log-density below the likeliest of them, which comes last.
    gaps = log_densities[-1] - log_densities
    # Without outliers these gaps are about exponential, so their sum is near n · median / ln 2.
    mean_gap_in_tail = min(np.median(gaps) / log(2), TAIL_SCALE)
    if gaps.sum() < len(gaps) * mean_gap_in_tail + TAIL_SLACK:
        return None
    return worst


def fit_to_all_rows(
    solution: Solution, rows: Rows, options: FitOptions, on_pass: Callable[[int], None]
) -> tuple[Family, FitResult]:
    """Converge on all rows, starting from a solution on the sample's real columns.

    The family is returned too, as it may drop the shrinking that only the sample needed. `on_pass`
    is called with the number of each full pass, from 1.
    """
    start = solution.parameters
    family = policy_for(solution.family).for_all_rows(start["weights"], rows.total)
    pass_numbers = count(1)
    plan = Plan(
        algo=options.algo,
        tol=step_tolerance(options.tol, rows),
        max_passes=options.max_passes,
        seed=options.seed,
        threads=options.jobs,
        near=True,
        on_pass=lambda: on_pass(next(pass_numbers)),
    )
    fit = converge(family, rows, start, plan)
    return family, arrive(family, rows, fit, plan, options.tol)


def judge_on_all_rows(
    solution: Solution, family: Family, fit: FitResult, rows: Rows, options: FitOptions
) -> Candidate:
    """Make a candidate of a fit to all rows, with a classical criterion that counts every row."""
    log_likelihood = fit.history[-1]
    if family.has_target:
        # The lambda must not refer to `fit`, which cannot be sent to a worker.
        unjudged = partial(policy_for(family).unjudged_log_density, fit.parameters)
        log_likelihood -= mean_over(rows, lambda part: unjudged(part.values))

    label_cost = 0.0
    if options.criterion == "icl":
        scorer = Scorer(family, fit.parameters, options.jobs)
        label_cost = Assignments.of(scorer, rows).label_cost

    criterion = classical_criterion(
        options.criterion, family, fit.parameters, rows.total, log_likelihood, label_cost
    )
    return Candidate(solution, family, log_likelihood, criterion, fit)
