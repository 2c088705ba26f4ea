"""From a start to convergence on all rows: the core that `fit` and the estimator share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emtool.algorithms.auto import batch_size
from emtool.algorithms.catalogue import traits_of
from emtool.errors import OutsideDomain
from emtool.fitting.climb import Climb
from emtool.fitting.engines import (
    Engine,
    engine_for,
    expansion_holds,
    is_small,
    precision_diagonals,
)
from emtool.fitting.schedule import choose_tuning
from emtool.models.centred.model import CentredModel
from emtool.models.families import FAMILIES
from emtool.models.gaussian import GaussianModel
from emtool.models.rows import WeightedData
from emtool.models.safeguards import Safeguards
from emtool.models.wide import WideModel
from emtool.support.arrays import Parameters

_FAR = 1e7
_GROWTH, _LEAST_STAGE, _STAGE_CELLS = 10, 40_000, 20_000_000


@dataclass(frozen=True)
class Plan:
    algo: str
    tol: float
    max_passes: int
    seed: int = 0
    threads: int = 1
    near: bool = False
    """The start has converged on a sample."""
    before: float | None = None
    """The likelihood one EM step before the start, if a fit is being resumed."""
    on_pass: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Summit:
    parameters: Parameters
    history: list[float]
    """The mean log-likelihood after each full pass. The last is that of `parameters`."""
    converged: bool
    algo: str
    retreats: list[str]
    stepped: Callable[[], Parameters]
    """θ after one more M-step."""


def ascend(
    family: str, summary: WeightedData, start: Parameters, guards: Safeguards, plan: Plan
) -> Summit:
    """Raises OutsideDomain if batch EM itself fails."""
    if is_small(summary) and plan.algo in ("em", "auto") and plan.before is None:
        model = CentredModel(family, summary, len(start["weights"]), guards)
        theta, history, *_ = model.ascend(start, plan.tol, min(plan.max_passes, 1_000_000))
        converged = len(history) > 1 and bool(abs(history[-1] - history[-2]) < plan.tol)
        return Summit(
            theta.parameters,
            list(history),
            converged,
            "em",
            [],
            lambda: model.next_theta().parameters,
        )
    if plan.algo == "auto" and (stage := _stage(summary, start, plan.seed)):
        start = ascend(family, stage, start, guards, plan).parameters
        plan = replace(plan, near=True)
    sampling = traits_of(plan.algo).samples
    engine = engine_for(family, summary, start, guards, plan.threads, sampling=sampling)
    if isinstance(engine, GaussianModel):
        with suppress(OutsideDomain):
            summit = _climb(engine, start, plan)
            if expansion_holds(family, summit.parameters, summary.centre, guards):
                # To first order, what the centred kernels charge for blur.
                precisions = precision_diagonals(family, summit.parameters)
                cost = (
                    0.5 * (summit.parameters["weights"][:, None] * precisions * guards.blur).sum()
                )
                summit.history[:] = [value - float(cost) for value in summit.history]
                return summit
        engine = engine_for(family, summary, start, guards, plan.threads, False, sampling)
    summit = _climb(engine, start, plan)
    moved = np.square(summit.parameters["means"] - start["means"])
    left = plan.max_passes - len(summit.history)
    if left > 0 and (moved > _FAR * FAMILIES[family].variances(summit.parameters)).any():
        # Moments about the start have lost digits, so go on about the new means.
        further = ascend(
            family, summary, summit.parameters, guards, replace(plan, max_passes=left, near=True)
        )
        return replace(further, history=summit.history + further.history)
    return summit


def _stage(summary: WeightedData, start: Parameters, seed: int) -> WeightedData | None:
    """A part of very many rows, on which to converge before the first pass over all of them."""
    n, p = summary.data.shape
    count = min(n // _GROWTH, _STAGE_CELLS // p)
    if count < _LEAST_STAGE or start["weights"].min() * count < 20 * p:
        return None
    rows, weights = summary.draw(count, np.random.default_rng(seed))
    return WeightedData(summary.data[rows], summary.centre, weights, summary.has_gaps)


def _lean_em(model: WideModel, start: Parameters, plan: Plan) -> Summit:
    """Batch EM that holds one θ and one statistic, as each may take gigabytes."""
    theta, before, history = model.theta_of(start), plan.before, []
    while True:
        s_bar, neg_w = model.full_pass(theta)
        history.append(neg_w())
        plan.on_pass()
        converged = before is not None and abs(history[-1] - before) < plan.tol
        if converged or len(history) >= plan.max_passes:
            break
        del theta
        theta, before = model.T(s_bar), history[-1]
        del s_bar
    after = partial(model.parameters_of, s_bar)
    return Summit(theta.parameters, history, converged, "em", [], after)


def _climb(model: Engine, start: Parameters, plan: Plan) -> Summit:
    if isinstance(model, WideModel) and plan.algo in ("em", "auto"):
        return _lean_em(model, start, plan)
    climb = Climb(model, model.theta_of(start), plan.tol, plan.max_passes, plan.on_pass)
    if plan.before is not None:
        climb.converged = abs(climb.log_likelihood - plan.before) < plan.tol
    algo = plan.algo
    if algo == "auto":
        climb.run_auto(plan.seed, plan.near)
        algo = "spider-em" if batch_size(model.n, model.least_batch) else "em"
    else:
        climb.run(algo, choose_tuning(algo, model.n, model.least_batch), plan.seed)
    return Summit(
        climb.theta.parameters,
        climb.history,
        climb.converged,
        algo,
        climb.retreats,
        lambda: model.T(climb.full.s_bar).parameters,
    )
