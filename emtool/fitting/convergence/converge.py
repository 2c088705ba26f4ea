"""From a start to convergence on all rows: the core that `fit` and the estimator share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import nan
from typing import cast

import numpy as np

from emtool.algorithms.lookup import traits_of
from emtool.datasets.rows import Rows, WeightedData, nearby_rows
from emtool.errors import OutsideDomain
from emtool.fitting.convergence.corrected import corrected_passes
from emtool.fitting.convergence.guarded_run import GuardedRun
from emtool.fitting.sample import sample_size
from emtool.models.base import IN_DOMAIN, Model, PassesOnly
from emtool.models.batch_em import iterate_em
from emtool.models.mixture.family import Family
from emtool.models.mixture.summed import SummedModel, model_on
from emtool.models.use import Use
from emtool.support.arrays import Parameters
from emtool.support.machine import require_memory

_GROWTH = 10
_LEAST_STAGE = 40_000
_STAGE_CELLS = 20_000_000
_MOST_PASSES = 1_000_000
# Where gaps hide most of the information, an EM step gains as little as a thousandth of what is
# left to gain. So the tolerance shrinks by that much, though not beyond one that is fine anyway.
_GAPS_SLOW = 1e-3
_FINE = 1e-7

Builder = Callable[[Parameters, bool], Model]
"""A model that suits θ, and is careful if asked."""


@dataclass(frozen=True)
class Plan:
    algo: str
    tol: float
    max_passes: int
    seed: int = 0
    threads: int = 1
    near: bool = False
    """The start has converged on a sample."""
    before: float = nan
    """The likelihood one EM step before the start, if a fit is being resumed."""
    on_pass: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class FitResult:
    parameters: Parameters
    history: list[float]
    """The mean log-likelihood after each full pass. The last is that of `parameters`."""
    converged: bool
    stepped: Callable[[], Parameters]
    """θ after one more M-step, to be asked for at most once."""
    algo: str = "em"
    retreats: list[str] = field(default_factory=list)


def require_room(family: Family, algo: str, rows: Rows, g: int) -> None:
    n = rows.n
    p = sum(term.width for term in family.terms)
    traits = traits_of(algo)
    stored = n * (family.statistic_size(g, True) if rows.has_gaps else g) * traits.stores_rows
    start = min(n, sample_size(g, p)) * (8 * p + 12 * g)
    require_memory(
        family.working_bytes(g, True) + 8 * (stored + start),
        f"a {family.name} mixture of {g:,} components on {n:,} × {p:,} values",
        "use fewer components or columns (PCA), or diagonal covariances",
    )


def converge(family: Family, rows: Rows, start: Parameters, plan: Plan) -> FitResult:
    """Raises OutsideDomain if batch EM itself fails."""
    tol = max(_GAPS_SLOW * plan.tol, min(plan.tol, _FINE)) if rows.has_gaps else plan.tol
    return _converged(
        family, rows, start, replace(plan, tol=tol, max_passes=min(plan.max_passes, _MOST_PASSES))
    )


def _converged(family: Family, rows: Rows, start: Parameters, plan: Plan) -> FitResult:
    plain = plan.algo == "em" or (plan.algo == "auto" and not rows.has_gaps)
    if plain and isinstance(rows, WeightedData) and rows.is_small and np.isnan(plan.before):
        theta, history, _, after = family.batch_em(rows, start, plan.tol, plan.max_passes)
        done = _has_converged([nan, *history], plan.tol)
        return FitResult(theta.parameters, history.tolist(), done, lambda: after().parameters)
    # A tenth of very many rows does most of the work, if each component has enough among them.
    is_local = isinstance(rows, WeightedData)
    most = _STAGE_CELLS // rows.width if is_local else nearby_rows(rows.width)
    count = min(rows.n // _GROWTH, most)
    if plan.algo == "auto" and count >= max(_LEAST_STAGE, 20 * rows.width / start["weights"].min()):
        stage = rows.sample(count, np.random.default_rng(plan.seed)).data
        start = _converged(family, stage, start, plan).parameters
        plan = replace(plan, near=True)

    def build(parameters: Parameters, careful: bool) -> Model:
        use = Use(plan.threads, mini_batches=traits_of(plan.algo).samples, careful=careful)
        return model_on(rows, family, parameters, use)

    if plan.algo == "auto" and not is_local:
        return _corrected(
            lambda parameters: cast(SummedModel, build(parameters, True)), start, plan
        )
    model = build(start, False)
    if plan.algo == "em" or (plan.algo == "auto" and isinstance(model, PassesOnly)):
        return _BatchEM(build, model, start, plan).result()
    return _guarded(build, model, start, plan)


def _corrected(
    build: Callable[[Parameters], SummedModel], start: Parameters, plan: Plan
) -> FitResult:
    passes = corrected_passes(build, start, plan.tol)
    history = list[float]()
    while True:
        model, theta, full, gain = next(passes)
        history.append(full.neg_w())
        plan.on_pass()
        if gain < plan.tol or len(history) >= plan.max_passes:
            break
    return FitResult(
        theta.parameters, history, gain < plan.tol, lambda: model.T(full.s_bar).parameters, "sem-vr"
    )


def _has_converged(history: list[float], tol: float) -> bool:
    return bool(abs(history[-1] - history[-2]) < tol)


class _BatchEM:
    """Implements `EMSteps`. Whenever θ has outgrown the model, it goes on with a new one."""

    def __init__(self, build: Builder, model: Model, start: Parameters, plan: Plan) -> None:
        self._build = build
        self._model = model
        self._plan = plan
        self._theta = model.theta_of(start)
        self._retreats = list[str]()

    def expect(self) -> float:
        self._s_bar, neg_w = self._model.full_pass(self._theta)
        self._plan.on_pass()
        return neg_w()

    def maximise(self) -> int:
        try:
            self._theta = self._model.T(self._s_bar)
        except OutsideDomain as error:
            if self._retreats:
                raise
            self._retreats.append(f"{error}; made that pass again, with more careful arithmetic")
            self._rebuild()
            self.expect()
            return self.maximise()
        if not self._model.keeps_digits(self._theta.parameters):
            self._rebuild()
        return IN_DOMAIN

    def _rebuild(self) -> None:
        self._model = self._build(self._theta.parameters, bool(self._retreats))
        self._theta = self._model.theta_of(self._theta.parameters)

    def _stepped(self) -> Parameters:
        self.maximise()
        return self._theta.parameters

    def result(self) -> FitResult:
        room = np.full(1 + self._plan.max_passes, self._plan.before)
        history = room[: iterate_em(self, self._plan.tol, room)[1]].tolist()
        done = _has_converged(history, self._plan.tol)
        last = self._theta.parameters
        return FitResult(last, history[1:], done, self._stepped, retreats=self._retreats)


def _guarded(build: Builder, model: Model, start: Parameters, plan: Plan) -> FitResult:
    """Whenever θ has outgrown the model, it goes on with a new one. Every pass counts."""
    history = list[float]()
    retreats = list[str]()
    careful = False
    while True:
        left = plan.max_passes - len(history)
        run = GuardedRun(model, model.theta_of(start), plan.tol, left, plan.on_pass)
        run.converged = not history and abs(run.log_likelihood - plan.before) < plan.tol
        try:
            run.run(plan.algo, plan.seed, plan.near or bool(history))
        except OutsideDomain:
            if careful:
                raise
            careful = True
        history = history + run.history
        retreats = retreats + run.retreats
        start = run.parameters
        if run.converged or len(history) >= plan.max_passes:
            return FitResult(start, history, run.converged, run.stepped, run.algo, retreats)
        model = build(start, careful)
