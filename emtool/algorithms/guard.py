"""The retreat that `compare` gives every entrant, and that `fit` runs a named algorithm under."""

from dataclasses import replace
from math import inf

import numpy as np

from emtool.algorithms.path import Evaluation, SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain, Setback
from emtool.models.base import FullPass, Theta

_ROUNDING = 1e-12


def _halved(tuning: Tuning) -> Tuning:
    return replace(tuning, step_size=tuning.step_size / 2)


def _halved_warmup(tuning: Tuning) -> Tuning:
    return replace(tuning, warmup_step_size=(tuning.warmup_step_size or tuning.step_size) / 2)


class Guard:
    """Keeps the best point at which a full pass was made, and goes back there after a bad step.

    A step is bad if Ŝ leaves the domain of T, or if the mean log-likelihood falls by more than
    `slack`. The algorithm then starts again from that point's EM step, with half the step size.
    The path's counters go on, so all lost work stays charged.

    A bold step can also gain likelihood on the way to a collapse that EM cannot undo. Then the
    guard goes all the way back to the last point that EM steps alone had reached.
    """

    def __init__(
        self, path: SamplePath, start: Theta, at_start: FullPass, slack: float, most_retreats: int
    ) -> None:
        # No known s has T(s) = θ_init, so Ŝ_init stands in. Only θ and its pass are ever read.
        self.best = Evaluation(at_start.s_bar, start, at_start, 0.0)
        self._by_em_alone = self.best
        self._first_tuning = path.tuning
        self.tuning = path.tuning
        self.retreats = 0
        self._path = path
        self._slack = slack
        self._most_retreats = most_retreats
        self._reviewed_at = path.ce_count
        self._launched_at = path.iteration

    def is_em_step(self, point: Evaluation) -> bool:
        return np.array_equal(point.s, self.best.full.s_bar)

    def review(self, point: Evaluation) -> None:
        """Take note of a full pass. Raises Setback if it shows a bad step."""
        if self.retreats >= self._most_retreats:
            return
        self._reviewed_at = self._path.ce_count
        if self.is_em_step(point):
            if self.retreats and self._fall_to(point) > _ROUNDING * abs(point.neg_w):
                # EM itself descends here, as with --reg-covar, so a fall proves nothing.
                self._slack = inf
            if self.best is self._by_em_alone:
                self._by_em_alone = point
            self.best = point
        elif (fall := self._fall_to(point)) < 0:
            self.best = point
        elif fall > self._slack:
            path = self._path  # an algorithm's opening pass shows what its warm-up did
            path.warming_up |= 0 < path.iteration - self._launched_at <= path.warmup_iterations
            raise Setback(f"the log-likelihood fell by {fall:.2g}")

    def _fall_to(self, point: Evaluation) -> float:
        return self.best.neg_w - point.neg_w

    def salvage(self, point: Evaluation, ce_count: int) -> None:
        """Pay a pass for an iterate later than the last one reviewed, and keep it if better.

        Otherwise an algorithm that makes no full passes would lose all its work in a retreat.
        """
        if ce_count > self._reviewed_at and self.retreats < self._most_retreats:
            self._path.charge_pass()
            self._path.seconds += point.seconds
            self.best = point if self._fall_to(point) < 0 else self.best

    def retreat(self) -> bool:
        """Prepare the path for a new launch. False if the retreats are used up, or EM fails too."""
        if self.retreats >= self._most_retreats:
            return False
        if not self._em_goes_on():
            self.best = self._by_em_alone
            if not self._em_goes_on():
                return False
            self.tuning = self._first_tuning = _halved(_halved_warmup(self._first_tuning))
        elif self._path.warming_up:
            self.tuning = _halved_warmup(self.tuning)
        else:
            self.tuning = replace(_halved(self.tuning), warmup_epochs=0.0)
        self.retreats += 1
        self.rewind()
        return True

    def _em_goes_on(self) -> bool:
        try:
            self._path.T(self.best.full.s_bar)
        except OutsideDomain:
            return False
        return True

    def rewind(self) -> None:
        path = self._path
        path.s[:] = self.best.full.s_bar
        path.warming_up = False
        self._reviewed_at = path.ce_count
        self._launched_at = path.iteration
        path.retune(self.tuning)
