"""From a mixture that suits the sample to one that has converged on all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from math import log

import numpy as np

from emtool.fitting.assignments import Assignments
from emtool.fitting.convergence import FitResult, Plan, converge
from emtool.fitting.criterion import criterion_of
from emtool.fitting.options import FitOptions
from emtool.fitting.search import Solution
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.rows import Rows, Sample

_FAR_ROWS = 300


@dataclass(frozen=True)
class Candidate:
    family: Family
    fit: FitResult
    criterion: float

    @property
    def g(self) -> int:
        return len(self.fit.parameters["weights"])


def far_rows(scorer: Scorer, rows: Rows) -> Sample | None:
    """Those that the mixture explains worst, if they are more than its tail."""
    worst, logs = rows.worst(scorer.log_densities, _FAR_ROWS)
    # In a light tail these are exponential draws, whose median tells their sum.
    deficits = logs[-1] - logs
    is_tail = deficits.sum() < len(logs) * min(np.median(deficits) / log(2), 2.5) + 50
    return None if is_tail else worst


def on_all_rows(
    solution: Solution, rows: Rows, options: FitOptions, on_pass: Callable[[int], None]
) -> Candidate:
    family, start, passes = solution.family, solution.parameters, count(1)
    family = family.led_by(family.terms[0].on_all_rows(start["weights"], rows.total))
    settings = options.algo, options.tol, options.max_passes, options.seed, options.jobs
    plan = Plan(*settings, near=True, on_pass=lambda: on_pass(next(passes)))
    fit, cost = converge(family, rows, start, plan), 0.0
    if options.criterion in ("icl", "blend") and len(start["weights"]) > 1:
        cost = Assignments.of(Scorer(family, fit.parameters, options.jobs), rows).cost
    counts = family.counts(fit.parameters["weights"], rows.total)
    value = criterion_of(options.criterion, rows.total, fit.history[-1], cost, counts)
    return Candidate(family, fit, value)
