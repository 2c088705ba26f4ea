"""Converging on rows that lie on Dask's workers, in a few exact passes.

Between passes, EM runs on a sample that is held in this process, with sEM-vr's correction:
s̄(θ) ≈ s̄_sample(θ) + s̄(θ₀) − s̄_sample(θ₀), where θ₀ is the last point of an exact pass.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.base import FullPass, PassesOnly, Theta
from emtool.models.mixture.summed import SummedModel
from emtool.support.arrays import Floats, Parameters

_MOST_SAMPLE_STEPS = 40
_SETTLED_SHARE = 0.03
"""EM on the sample stops when a step gains this share of what its first step gained, because the
sample's own error is of that order."""


class ExactPoint(NamedTuple):
    """A value of θ, the model that suits it, and the pass over all rows that was made there."""

    model: SummedModel
    theta: Theta
    full: FullPass


def corrected_passes(
    build: Callable[[Parameters], SummedModel], start: Parameters, tol: float
) -> Iterator[tuple[ExactPoint, float]]:
    """After each exact pass, yield the best point so far and the likely gain of an EM step there.

    The gain is infinite while it is unknown. The caller decides when to stop.
    """
    model = build(start)
    theta = model.theta_of(start)
    best = ExactPoint(model, theta, model.full_pass(theta))
    gain = np.inf
    sample_steps = _MOST_SAMPLE_STEPS
    while True:
        yield best, gain
        model = best.model
        can_predict_gain = not isinstance(model.local, PassesOnly)
        negligible_gain = tol / 4 if can_predict_gain else 0.0
        s = _run_on_sample(best, sample_steps, negligible_gain)

        theta = model.T(s)
        keeps_digits = model.keeps_digits(theta.parameters)
        if not keeps_digits:
            model = build(theta.parameters)
            theta = model.theta_of(theta.parameters)
        full = model.full_pass(theta)

        gain = full.neg_w() - best.full.neg_w()
        is_plain_em_step = s is best.full.s_bar
        if gain < 0 and not is_plain_em_step:
            # The sample has misled us, so trust it for fewer steps. With none, this is batch EM.
            sample_steps //= 4
            gain = np.inf
            continue
        if keeps_digits and can_predict_gain:
            gain = model.local.gain((theta, s), (model.T(full.s_bar), full.s_bar))
        gain = abs(gain)
        best = ExactPoint(model, theta, full)


def _run_on_sample(anchor: ExactPoint, max_steps: int, negligible_gain: float) -> Floats:
    """Run corrected EM on the sample, and return its last statistic in the domain of T.

    The anchor is θ₀. If no step is made, the result is the anchor's own array s̄(θ₀).
    """
    model = anchor.model
    s = anchor.full.s_bar
    correction = s - model.local.full_pass(anchor.theta).s_bar if max_steps else 0.0
    first_gain = 0.0
    with suppress(OutsideDomain):
        theta = model.T(s)
        for _ in range(max_steps):
            next_s = model.local.full_pass(theta).s_bar + correction
            next_theta = model.T(next_s)
            gain = model.local.gain((theta, s), (next_theta, next_s))
            theta = next_theta
            s = next_s
            first_gain = first_gain or gain
            if gain <= max(negligible_gain, _SETTLED_SHARE * first_gain):
                break
    return s
