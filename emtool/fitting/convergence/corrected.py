"""Converging on rows that lie elsewhere, in a few exact passes.

Between passes, EM runs on the sample that is at hand, with sEM-vr's correction:
s̄(θ) ≈ s̄_sample(θ) + s̄(θ₀) − s̄_sample(θ₀), where θ₀ is the last point of an exact pass.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.base import FullPass, PassesOnly, Theta
from emtool.models.mixture.summed import SummedModel
from emtool.support.arrays import Floats, Parameters

_MOST_STEPS = 40
_SETTLED = 0.03  # of the first step's gain; the sample's own error is of that order


def corrected_passes(
    build: Callable[[Parameters], SummedModel], start: Parameters, tol: float
) -> Iterator[tuple[SummedModel, Theta, FullPass, float]]:
    """After each exact pass: the best point so far, and about what an EM step would gain there."""
    model = build(start)
    steps = _MOST_STEPS
    gain = np.inf
    full = model.full_pass(theta := model.theta_of(start))
    while True:
        yield model, theta, full, gain
        knows_gain = not isinstance(model.local, PassesOnly)
        s = _ahead(model, theta, full.s_bar, steps, knows_gain * tol / 4)
        trial = model.T(s)
        if not (is_accurate := model.keeps_digits(trial.parameters)):
            start = trial.parameters
        judge = model if is_accurate else build(start)
        trial = trial if is_accurate else judge.theta_of(start)
        there = judge.full_pass(trial)
        gain = there.neg_w() - full.neg_w()
        if gain < 0 and s is not full.s_bar:  # the sample has misled; in the end this is batch EM
            steps = steps // 4
            gain = np.inf
            continue
        if is_accurate and knows_gain:
            gain = model.local.gain((trial, s), (model.T(there.s_bar), there.s_bar))
        model = judge
        theta = trial
        full = there
        gain = abs(gain)


def _ahead(model: SummedModel, theta: Theta, s_bar: Floats, steps: int, enough: float) -> Floats:
    """The last statistic on that way which lies in the domain of T."""
    reached = s_bar
    first = 0.0
    correction = s_bar - model.local.full_pass(theta).s_bar if steps else 0.0
    with suppress(OutsideDomain):
        theta = model.T(reached)
        for _ in range(steps):
            s = model.local.full_pass(theta).s_bar + correction
            gain = model.local.gain((theta, reached), (theta := model.T(s), s))
            reached = s
            first = first or gain
            if gain <= max(enough, _SETTLED * first):
                break
    return reached
