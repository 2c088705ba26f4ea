"""Logistic regression with a random intercept: P(y = 1) = σ(η), with η = x·β + τ b, b ~ N(0, 1).

In β this is no exponential family, so the M-step is one Newton step (Lange 1995). The statistic is
that of mixed_m_step.py, with τ for Λ, and θ is β and τ.

Draws from b's posterior are exact, by rejection, and so the E-step has no bias. Exact passes, which
measure a run, use quadrature instead. logistic_posterior.py has both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp, log, pi
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.datasets.separation import warn_of_separation, warn_of_unanimous_groups
from emtool.errors import InputError
from emtool.kernels.jit import compiled_methods, inlined, subroutine
from emtool.kernels.simd import LANES
from emtool.kernels.vectors import clear
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN, Theta
from emtool.models.grouped import Design, Grouped, GroupedModel
from emtool.models.kind import DataRequest, Loaded
from emtool.models.labels import TOO_FEW_ROWS, Label, noted
from emtool.models.logistic_posterior import (
    EFFECT,
    EFFECT_SQUARED,
    FACTOR_INFORMATION,
    FACTOR_SCORE,
    LARGEST_LOG_ODDS,
    MASS,
    N_TOTALS,
    Posterior,
    Sums,
    add_draws,
    add_quadrature,
    find_mode,
)
from emtool.models.mixed_m_step import MixedLayout, lower, maximise_shared
from emtool.models.use import Use
from emtool.support.arrays import Floats, Indices, Parameters, aligned_zeros

_LEAST_ANSWERS_FOR_ERRORS = 10
"""Fewer rows with the rarer answer say too little about their own spread."""


@compiled_methods
class LogisticMaps(NamedTuple):
    """Implements `Maps` for the logistic mixed model."""

    at: MixedLayout
    rows: Floats  # (all rows, p + 1): each row's (1, x, y)
    starts: Indices  # see `Design.starts`
    # The rest is scratch space.
    by_row: Floats  # (3, rows of the largest group): a `Posterior`'s offsets, odds and answers
    sums: Sums
    centring: Floats  # (p,)
    matrix: Floats

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        rows = self.rows[self.starts[i] : self.starts[i + 1]]
        return _expect(self, rows, theta[0], codes[j], draws, key)

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        for f in range(s.shape[1]):
            s[0, f] += weight * codes[j, f]

    def m_step(self, theta: Floats, s: Floats) -> int:
        is_defined = maximise_shared(self.at, self.matrix, theta[0], s[0]) >= 0.0
        return IN_DOMAIN if is_defined else BAD_COVARIANCE


@inlined
def _posterior_of(maps: LogisticMaps, rows: Floats, theta: Floats) -> Posterior:
    """Describe the posterior of b for the group with these rows."""
    p = maps.at.p
    offsets = maps.by_row[0][: len(rows)]
    odds = maps.by_row[1][: len(rows)]
    answers = maps.by_row[2][: len(rows)]
    successes = 0.0
    for r in range(len(rows)):
        offsets[r] = 0.0
        for a in range(p):
            offsets[r] += rows[r, a] * theta[a]
        odds[r] = exp(min(max(offsets[r], -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
        answers[r] = rows[r, p]
        successes += rows[r, p]
    return Posterior(offsets, odds, answers, successes, theta[p])


@inlined
def _find_centring(
    centring: Floats, rows: Floats, posterior: Posterior, mode: float, deviation: float
) -> None:
    """Write k, by which b's mode falls when β rises.

    The missing datum is b + k·β, whose posterior then hardly depends on β. k must not depend on
    the draws, or the E-step would be biased.
    """
    exp_effect = exp(min(max(posterior.factor * mode, -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
    clear(centring)
    for r in range(len(rows)):
        failure = 1.0 / (1.0 + exp_effect * posterior.odds[r])
        share = posterior.factor * deviation**2 * failure * (1.0 - failure)
        for a in range(len(centring)):
            centring[a] += share * rows[r, a]


@inlined
def _write_statistic(maps: LogisticMaps, rows: Floats, theta: Floats, code: Floats) -> None:
    """Turn `sums` into the group's statistic. β multiplies x − τ k in η, and −k in b."""
    at = maps.at
    p = at.p
    centring = maps.centring
    totals = maps.sums.totals
    scale = 1.0 / totals[MASS]
    for f in range(at.score):
        code[f] = theta[f]
    code[at.score + p] = scale * totals[FACTOR_SCORE]
    code[at.factor_information] = scale * totals[FACTOR_INFORMATION]
    code[at.effect_moments] = scale * totals[EFFECT_SQUARED]

    information = code[at.coefficient_information :]
    for a in range(p):
        code[at.score + a] = scale * totals[EFFECT] * centring[a]
        for c in range(a + 1):
            information[lower(a, c)] = centring[a] * centring[c]
    for r in range(len(rows)):
        residual = scale * maps.sums.residuals[r]
        curvature = scale * maps.sums.curvatures[r]
        for a in range(p):
            regressor = rows[r, a] - theta[p] * centring[a]
            code[at.score + a] += residual * regressor
            for c in range(a + 1):
                other = rows[r, c] - theta[p] * centring[c]
                information[lower(a, c)] += curvature * regressor * other


@subroutine
def _expect(
    maps: LogisticMaps, rows: Floats, theta: Floats, code: Floats, draws: int, key: int
) -> float:
    """Write to `code` the statistic of the group with these rows, (rows, p + 1).

    With `draws` above 0 it is a Monte Carlo mean, and the result means nothing. Otherwise it comes
    from quadrature, and the result is the group's log-likelihood, less `rest_of_objective`.
    """
    posterior = _posterior_of(maps, rows, theta)
    mode, deviation = find_mode(posterior)
    _find_centring(maps.centring, rows, posterior, mode, deviation)

    sums = maps.sums
    clear(sums.totals)
    clear(sums.residuals[: len(rows)])
    clear(sums.curvatures[: len(rows)])
    log_likelihood = 0.0
    if draws:
        add_draws(sums, posterior, mode, deviation, draws, key)
    else:
        log_likelihood = add_quadrature(sums, posterior, mode, deviation)
        for r in range(len(rows)):
            log_likelihood += posterior.answers[r] * posterior.offsets[r]
    _write_statistic(maps, rows, theta, code)
    return log_likelihood


class LogisticMixedModel(GroupedModel):
    """The logistic mixed model on given data."""

    def __init__(self, design: Design, use: Use) -> None:
        self._rows = np.ascontiguousarray(design.columns.T)
        self.row_cost = 2000 + (200 + design.p**2) * len(self._rows) // len(design.starts)
        super().__init__(design, use, n_further=0)

    def new_maps(self) -> LogisticMaps:
        largest_group = np.diff(self.design.starts).max()
        sums = Sums(
            points=aligned_zeros(4, LANES),
            totals=np.zeros(N_TOTALS),
            residuals=np.zeros(largest_group),
            curvatures=np.zeros(largest_group),
        )
        return LogisticMaps(
            at=self.layout,
            rows=self._rows,
            starts=self.design.starts,
            by_row=np.zeros((3, largest_group)),
            sums=sums,
            centring=np.zeros(self.design.p),
            matrix=self.layout.new_scratch(),
        )

    def rest_of_objective(self, theta: Theta) -> float:
        """Return the logarithm of the constant in b's prior density."""
        return -0.5 * log(2 * pi)


@dataclass(frozen=True)
class LogisticMixed(Grouped):
    """The model of a yes-or-no target, with a random intercept."""

    is_random = True
    has_variance = False

    rarer_answers: int = 0
    """The number of rows with the answer that is given less often."""

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        """Read the rows by group, and warn if some parameter has no finite estimate."""
        if request.options.get("random"):
            model = request.options["model"]
            raise InputError(f"--model {model} has a random intercept only; leave --random out")
        loaded = super().load(request)
        assert isinstance(loaded.kind, cls)
        data = loaded.dataset.data
        warn_of_separation(data[:, 1:-1], data[:, -1], loaded.kind.regressors)
        warn_of_unanimous_groups(data[:, 0], data[:, -1])
        n_yes = int(data[:, -1].sum())
        kind = replace(loaded.kind, rarer_answers=min(n_yes, len(data) - n_yes))
        return loaded._replace(kind=kind)

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        labels = super().labels(parameters, names, total)
        is_rare = self.rarer_answers < _LEAST_ANSWERS_FOR_ERRORS
        return [noted(label, TOO_FEW_ROWS, is_rare) for label in labels]

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> LogisticMixedModel:
        return LogisticMixedModel(self.design(data), use)
