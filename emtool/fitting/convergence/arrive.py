"""Taking a fit from where EM's steps became small to where little remains to gain.

A table of ordinary size is climbed on all its rows. On a larger one, or on Dask, the climb runs on
a sample with sEM-vr's correction, and an exact pass is spent only if it finds something to gain.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from emtool.arrival.climb import Arrival, climb, last_step
from emtool.arrival.em_map import EMMap
from emtool.arrival.identification import is_flat, may_be_flat
from emtool.datasets.rows import Rows, WeightedData
from emtool.errors import OutsideDomain
from emtool.fitting.convergence.converge import FitResult, LastPass, Plan
from emtool.models.base import FullPass, Model, PassesOnly, Theta
from emtool.models.mixture.family import Family
from emtool.models.mixture.summed import model_on
from emtool.models.use import Use
from emtool.support.arrays import Floats, Parameters

MOST_EXACT_ROWS = 100_000
"""Up to this many rows, the gain that remains is measured on all of them."""
_DEFAULT_TOL = 1e-5
"""The default tolerance in nats a row. It is the only one on larger tables."""
_MOST_NATS = 0.02
"""The default tolerance in all. It is a fifth of the 0.1 that we promise, as it is an estimate."""

# The longest climb on a sample then costs about as much as one pass over all rows.
_PASSES_ON_A_SAMPLE = 50
_LEAST_SAMPLE_ROWS = 10_000
_PASSES_TO_IDENTIFY = 200
_FAILURES_ALLOWED = 3
"""After so many attempts in a row that gain next to nothing, nothing is taken to remain."""


def step_tolerance(tol: float | None, rows: Rows) -> float:
    """The gain a row of an EM step at which `arrive` takes over. On all rows, it is the quicker."""
    if tol is None:
        return _DEFAULT_TOL
    return max(tol, _DEFAULT_TOL) if _is_exact(rows) else tol


def _tolerance_in_nats(tol: float | None, rows: Rows) -> float:
    """How much of the total log-likelihood may remain, for the user's --tol or by default."""
    if tol is not None:
        return tol * rows.total
    if not _is_exact(rows):
        return _DEFAULT_TOL * rows.total
    return min(_DEFAULT_TOL * rows.total, _MOST_NATS)


def arrive(family: Family, rows: Rows, fit: FitResult, plan: Plan, tol: float | None) -> FitResult:
    """Go on from a fit whose steps have become small, until under `tol` nats a row remain.

    Without a `tol`, a large table gets at most one more pass, and may be left unconverged.
    """
    if not fit.converged:
        return fit
    if tol is None and not _is_exact(rows):
        plan = replace(plan, max_passes=min(plan.max_passes, len(fit.history) + 1))
    tolerance = _tolerance_in_nats(tol, rows)
    # A pass on Dask is dear at any size, so only a user's own `tol` buys many of them.
    may_pass_often = _is_exact(rows) and (isinstance(rows, WeightedData) or tol is not None)
    climber = _climb_on_all_rows if may_pass_often else _climb_on_samples
    try:
        return climber(family, rows, fit, plan, tolerance)
    except (OutsideDomain, np.linalg.LinAlgError):
        # T is undefined right beside this point, so nothing can be learnt beyond EM's own step.
        return fit


def _is_exact(rows: Rows) -> bool:
    return rows.n <= MOST_EXACT_ROWS


def _last_pass_of(family: Family, rows: Rows, fit: FitResult, plan: Plan) -> LastPass:
    if fit.last_pass is not None:
        return fit.last_pass
    model = model_on(rows, family, fit.parameters, Use(plan.threads))
    theta = model.theta_of(fit.parameters)
    return LastPass(model, theta, model.full_pass(theta).s_bar)


def _climb_on_all_rows(
    family: Family, rows: Rows, fit: FitResult, plan: Plan, tolerance: float
) -> FitResult:
    last = _last_pass_of(family, rows, fit, plan)
    passes_left = plan.max_passes - len(fit.history)
    if passes_left < 1:
        return replace(fit, converged=False)
    em_map = EMMap(last.model, rows.total, passes_left, plan.on_pass)
    start = em_map.at(last.s_bar)
    arrival = climb(em_map, start, tolerance)

    converged = arrival.remaining < tolerance
    end = last_step(em_map, arrival) if converged else arrival.point
    history = fit.history + [start.neg_w] * (em_map.passes - 1) + [end.neg_w]
    em_map.most_passes += _PASSES_TO_IDENTIFY
    return replace(
        fit,
        parameters=end.theta.parameters,
        history=history,
        converged=converged,
        last_pass=LastPass(last.model, end.theta, end.s_bar),
        find_rate=arrival.linearisation.find_rate if converged else None,
    )


class _Corrected(PassesOnly):
    """A model on a sample, whose s̄ is shifted so that it is exact at the θ of the last pass."""

    knows_natural = True

    def __init__(self, sampled: Model, last: LastPass) -> None:
        super().__init__(sampled.n)
        self._sampled = sampled
        self._correction = last.s_bar - sampled.full_pass(last.theta).s_bar

    def T(self, s: Floats) -> Theta:
        return self._sampled.T(s)

    def theta_of(self, parameters: Parameters) -> Theta:
        return self._sampled.theta_of(parameters)

    def rounding(self, parameters: Parameters) -> float:
        return self._sampled.rounding(parameters)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        return self._sampled.natural(theta, s)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """The likelihood is tilted by ⟨φ, correction⟩, so that its gradient goes with the new s̄."""
        s_bar, neg_w = self._sampled.full_pass(theta)
        tilt = float(self.natural(theta, s_bar) @ self._correction)
        return FullPass(s_bar + self._correction, lambda: neg_w() + tilt)


def _sample_of(rows: Rows, count: int) -> WeightedData:
    return rows.sample(max(count, _LEAST_SAMPLE_ROWS), np.random.default_rng(0)).data


def _climb_corrected(last: LastPass, sample: WeightedData, total: float, tol: float) -> Arrival:
    em_map = EMMap(_Corrected(last.model.on_sample(sample), last), total, _PASSES_ON_A_SAMPLE)
    arrival = climb(em_map, em_map.at(last.s_bar), tol)
    em_map.most_passes += _PASSES_ON_A_SAMPLE
    return arrival


def _climb_on_samples(
    family: Family, rows: Rows, fit: FitResult, plan: Plan, tolerance: float
) -> FitResult:
    """Alternate a climb on a sample with an exact pass at its end, while that promises a gain."""
    last = _last_pass_of(family, rows, fit, plan)
    model = last.model
    history = list(fit.history)
    sample = _sample_of(rows, rows.n if _is_exact(rows) else rows.n // _PASSES_ON_A_SAMPLE)
    failures = 0
    while True:
        arrival = _climb_corrected(last, sample, rows.total, tolerance / 4)
        promised = abs(arrival.gained) + arrival.remaining
        converged = promised < tolerance or failures >= _FAILURES_ALLOWED
        if converged or len(history) >= plan.max_passes:
            break

        # After a failure, only a part of the way is trusted.
        s = last.s_bar + (arrival.point.s - last.s_bar) / 3**failures
        theta = model.T(s)
        s_bar, neg_w = model.full_pass(theta)
        plan.on_pass()
        gain = rows.total * (neg_w() - history[-1])
        if gain > 0:
            last = LastPass(model, theta, s_bar)
        history.append(max(neg_w(), history[-1]))
        failures = failures + 1 if gain < tolerance / 4 else 0
        if gain < promised / 2 and len(history) < plan.max_passes:
            sample = _sample_of(rows, 4 * sample.n)

    return replace(
        fit,
        parameters=last.theta.parameters,
        history=history,
        converged=converged,
        last_pass=last,
        find_rate=arrival.linearisation.find_rate,
    )


def is_unidentified(family: Family, rows: Rows, fit: FitResult, threads: int) -> bool:
    """Whether other parameters fit as well as this fit's. It stops early if EM is fast.

    A large table is judged by a sample, as a model that is not identified has a ridge on any rows.
    """
    if fit.find_rate is None or len(fit.parameters["weights"]) == 1:
        return False
    with suppress(OutsideDomain, np.linalg.LinAlgError):
        is_at_hand = isinstance(rows, WeightedData) and _is_exact(rows)
        rows_behind_rate = rows.total if is_at_hand else min(rows.total, _LEAST_SAMPLE_ROWS)
        if not may_be_flat(fit.find_rate(), rows_behind_rate):
            return False
        data = rows if is_at_hand else _sample_of(rows, _LEAST_SAMPLE_ROWS)
        model = model_on(data, family, fit.parameters, Use(threads))
        em_map = EMMap(model, data.total, _PASSES_TO_IDENTIFY)
        start = em_map.at(model.full_pass(model.theta_of(fit.parameters)).s_bar)
        arrival = climb(em_map, start, _MOST_NATS)
        em_map.most_passes = em_map.passes + _PASSES_TO_IDENTIFY
        return arrival.is_certain and is_flat(em_map, arrival.point)
    return False
