"""Taking a start to convergence on all rows: the core that `fit` and the estimator share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import nan
from typing import NamedTuple, cast

import numpy as np

from emtool.algorithms.lookup import traits_of
from emtool.datasets.rows import Rows, WeightedData, nearby_rows
from emtool.errors import OutsideDomain
from emtool.fitting.convergence.corrected import corrected_passes
from emtool.fitting.convergence.guarded_run import GuardedRun
from emtool.fitting.sample import sample_size
from emtool.models.base import IN_DOMAIN, Model, PassesOnly, Theta
from emtool.models.batch_em import iterate_em
from emtool.models.mixture.family import Family
from emtool.models.mixture.summed import SummedModel, model_on
from emtool.models.use import Use
from emtool.support.arrays import Floats, Parameters
from emtool.support.machine import require_memory

# On very many rows, `auto` first converges on a sample of them, called a stage, which does most of
# the work. A stage has a tenth of the rows, within a bound on its cells. It is left out if it would
# be small, or would give the lightest component too few rows for each column.
_STAGE_DIVISOR = 10
_MOST_STAGE_CELLS = 20_000_000
_LEAST_STAGE_ROWS = 40_000
_LEAST_ROWS_A_COLUMN = 20

# Where missing cells hide most of the information, an EM step gains as little as a thousandth of
# what is left to gain. So the tolerance shrinks by that factor, but not below one that is fine
# enough anyway.
_TOL_FACTOR_WITH_GAPS = 1e-3
_FINE_TOL = 1e-7

_MOST_PASSES = 1_000_000
"""`max_passes` is capped, because batch EM allocates its whole history in advance."""

ModelBuilder = Callable[[Parameters, bool], Model]
"""Builds a model that suits θ. The flag asks for careful arithmetic."""


@dataclass(frozen=True)
class Plan:
    """Which algorithm `converge` is to run, and when it is to stop."""

    algo: str
    tol: float
    """A fit has converged when an EM step changes the mean log-likelihood by less than this."""
    max_passes: int
    seed: int = 0
    threads: int = 1
    near: bool = False
    """Whether the start is near an optimum, having converged on a sample."""
    previous_log_likelihood: float = nan
    """If a fit is being resumed, the mean log-likelihood one EM step before the start."""
    on_pass: Callable[[], None] = lambda: None
    """Is called after a full pass, to show progress."""


class LastPass(NamedTuple):
    """A fit's final θ on the model that it ended with, and s̄(θ) over all rows."""

    model: Model
    theta: Theta
    s_bar: Floats


@dataclass(frozen=True)
class FitResult:
    """Where `converge` ended, and how it got there."""

    parameters: Parameters
    history: list[float]
    """The mean log-likelihood after each full pass. The last is that of `parameters`."""
    converged: bool
    stepped: Callable[[], Parameters]
    """Returns θ after one more M-step. Call it at most once."""
    algo: str = "em"
    """The algorithm that was used, which `auto` chooses itself."""
    retreats: list[str] = field(default_factory=list)
    """A sentence for each step that was taken back."""
    last_pass: LastPass | None = None
    """None after a fit in one compiled call, whose model cannot be used again."""
    find_rate: Callable[[], float] | None = None
    """Measures EM's rate at `parameters`, once `arrive` has linearised its map there."""


def require_room(family: Family, algo: str, rows: Rows, g: int) -> None:
    """Refuse a fit of g components that would need more memory than the machine has."""
    n = rows.n
    p = sum(term.width for term in family.terms)
    stored_numbers = 0
    if traits_of(algo).stores_rows:
        numbers_a_row = family.statistic_size(g, True) if rows.has_gaps else g
        stored_numbers = n * numbers_a_row
    numbers_for_start = min(n, sample_size(g, p)) * (8 * p + 12 * g)
    require_memory(
        family.working_bytes(g, True) + 8 * (stored_numbers + numbers_for_start),
        f"a {family.name} mixture of {g:,} components on {n:,} × {p:,} values",
        "use fewer components or columns (PCA), or diagonal covariances",
    )


def converge(family: Family, rows: Rows, start: Parameters, plan: Plan) -> FitResult:
    """Run the plan's algorithm from `start`, until it converges or has used up its passes.

    Raises OutsideDomain if batch EM itself fails.
    """
    tol = plan.tol
    if rows.has_gaps:
        tol = max(_TOL_FACTOR_WITH_GAPS * tol, min(tol, _FINE_TOL))
    plan = replace(plan, tol=tol, max_passes=min(plan.max_passes, _MOST_PASSES))
    return _run_plan(family, rows, start, plan)


def _run_plan(family: Family, rows: Rows, start: Parameters, plan: Plan) -> FitResult:
    """Choose the loop that suits the algorithm and the rows, and run it."""
    is_auto = plan.algo == "auto"
    is_local = isinstance(rows, WeightedData)
    is_resumed = not np.isnan(plan.previous_log_likelihood)
    batch_em_will_do = plan.algo == "em" or (is_auto and not rows.has_gaps)
    if batch_em_will_do and isinstance(rows, WeightedData) and rows.is_small and not is_resumed:
        return _run_compiled_em(family, rows, start, plan)

    if is_auto and (stage := _draw_stage(rows, start, plan.seed)):
        start = _run_plan(family, stage, start, plan).parameters
        plan = replace(plan, near=True)

    def build(parameters: Parameters, careful: bool) -> Model:
        use = Use(plan.threads, mini_batches=traits_of(plan.algo).samples, careful=careful)
        return model_on(rows, family, parameters, use)

    if is_auto and not is_local:
        return _run_corrected(build, start, plan)
    model = build(start, False)
    if plan.algo == "em" or (is_auto and isinstance(model, PassesOnly)):
        return _BatchEM(build, model, start, plan).run()
    return _run_guarded(build, model, start, plan)


def _draw_stage(rows: Rows, start: Parameters, seed: int) -> WeightedData | None:
    """Draw a sample on which to converge first, or return None if it would be too small."""
    if isinstance(rows, WeightedData):
        affordable = _MOST_STAGE_CELLS // rows.width
    else:
        affordable = nearby_rows(rows.width)
    count = min(rows.n // _STAGE_DIVISOR, affordable)
    needed_by_lightest = _LEAST_ROWS_A_COLUMN * rows.width / start["weights"].min()
    if count < max(_LEAST_STAGE_ROWS, needed_by_lightest):
        return None
    return rows.sample(count, np.random.default_rng(seed)).data


def _run_compiled_em(
    family: Family, rows: WeightedData, start: Parameters, plan: Plan
) -> FitResult:
    """Run batch EM on a small table, in one compiled call."""
    theta, history, _, m_step = family.batch_em(rows, start, plan.tol, plan.max_passes)
    converged = _has_converged([nan, *history], plan.tol)
    return FitResult(theta.parameters, history.tolist(), converged, lambda: m_step().parameters)


def _run_corrected(build: ModelBuilder, start: Parameters, plan: Plan) -> FitResult:
    """Converge on rows that lie on Dask's workers, in as few exact passes as possible."""

    def build_summed(parameters: Parameters) -> SummedModel:
        return cast(SummedModel, build(parameters, True))

    history: list[float] = []
    for point, gain in corrected_passes(build_summed, start, plan.tol):
        history.append(point.full.neg_w())
        plan.on_pass()
        converged = gain < plan.tol
        if converged or len(history) >= plan.max_passes:
            break

    def stepped() -> Parameters:
        return point.model.T(point.full.s_bar).parameters

    last = LastPass(point.model, point.theta, point.full.s_bar)
    return FitResult(point.theta.parameters, history, converged, stepped, "sem-vr", last_pass=last)


def _run_guarded(build: ModelBuilder, model: Model, start: Parameters, plan: Plan) -> FitResult:
    """Run a `GuardedRun`, and another on a new model whenever the present one would lose digits.

    The passes of all runs count towards `max_passes`. If batch EM itself fails, it gets one more
    try with careful arithmetic.
    """
    history: list[float] = []
    retreats: list[str] = []
    careful = False
    while True:
        is_first_run = not history
        passes_left = plan.max_passes - len(history)
        run = GuardedRun(model, model.theta_of(start), plan.tol, passes_left, plan.on_pass)
        if is_first_run:
            # A resumed fit may have converged with the step that led to its start.
            run.converged = abs(run.log_likelihood - plan.previous_log_likelihood) < plan.tol
        try:
            run.run(plan.algo, plan.seed, near=plan.near or not is_first_run)
        except OutsideDomain:
            if careful:
                raise
            careful = True
        history += run.history
        retreats += run.retreats
        if run.converged or len(history) >= plan.max_passes:
            last = LastPass(model, run.theta, run.full.s_bar)
            return FitResult(
                run.parameters, history, run.converged, run.stepped, run.algo, retreats, last
            )
        start = run.parameters
        model = build(start, careful)


def _has_converged(history: list[float], tol: float) -> bool:
    return bool(abs(history[-1] - history[-2]) < tol)


class _BatchEM:
    """Batch EM as a Python loop around the model's full passes. It implements `EMSteps`.

    Whenever the model would lose digits at the present θ, the loop goes on with a new model. A
    `GuardedRun` of "em" takes the same steps, but its bookkeeping slows fits whose passes are
    short.
    """

    def __init__(self, build: ModelBuilder, model: Model, start: Parameters, plan: Plan) -> None:
        self._build = build
        self._model = model
        self._plan = plan
        self._theta = model.theta_of(start)
        self._retreats: list[str] = []

    def run(self) -> FitResult:
        plan = self._plan
        # The first entry is the likelihood before the start, with which the next is compared.
        likelihoods = np.full(1 + plan.max_passes, plan.previous_log_likelihood)
        _, n_filled = iterate_em(self, plan.tol, likelihoods)
        history = likelihoods[:n_filled].tolist()
        converged = _has_converged(history, plan.tol)
        return FitResult(
            self._theta.parameters,
            history[1:],
            converged,
            self._stepped,
            retreats=self._retreats,
            last_pass=LastPass(self._model, self._theta, self._s_bar),
        )

    def expect(self) -> float:
        """Make the E-step, and return the mean log-likelihood at θ."""
        self._s_bar, neg_w = self._model.full_pass(self._theta)
        self._plan.on_pass()
        return neg_w()

    def maximise(self) -> int:
        """Make the M-step. The first failure is put down to rounding, and a second is raised."""
        try:
            self._theta = self._model.T(self._s_bar)
        except OutsideDomain as error:
            if self._retreats:
                raise
            self._retreats.append(f"{error}; made that pass again, with more careful arithmetic")
            self._rebuild_model()
            self.expect()
            return self.maximise()
        if not self._model.keeps_digits(self._theta.parameters):
            self._rebuild_model()
        return IN_DOMAIN

    def _rebuild_model(self) -> None:
        careful = bool(self._retreats)
        self._model = self._build(self._theta.parameters, careful)
        self._theta = self._model.theta_of(self._theta.parameters)

    def _stepped(self) -> Parameters:
        self.maximise()
        return self._theta.parameters
