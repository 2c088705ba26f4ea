"""The retreat that `compare` gives every entrant, and that `fit` runs a named algorithm under."""

from dataclasses import replace
from math import inf

import numpy as np

from emtool.algorithms.path import Evaluation, SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain, Setback
from emtool.models.base import FullPass, Theta

# A relative fall in the log-likelihood of up to this much is put down to rounding.
_ROUNDING = 1e-12


def _with_half_step(tuning: Tuning) -> Tuning:
    return replace(tuning, step_size=tuning.step_size / 2)


def _with_half_warmup_step(tuning: Tuning) -> Tuning:
    warmup_step_size = tuning.warmup_step_size or tuning.step_size
    return replace(tuning, warmup_step_size=warmup_step_size / 2)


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
        """Guard a path that begins at θ_init = `start`, where the full pass gave `at_start`."""
        # No known s has T(s) = θ_init, so Ŝ_init stands in. Only θ and its pass are ever read.
        self.best = Evaluation(at_start.s_bar, start, at_start, seconds=0.0)
        self.tuning = path.tuning
        """The settings for the next launch."""
        self.retreats = 0

        self._path = path
        self._slack = slack
        self._most_retreats = most_retreats
        # The point and the settings to start again from after a collapse.
        self._best_by_em_alone = self.best
        self._opening_tuning = path.tuning
        self._ce_at_review = path.ce_count
        self._iteration_at_launch = path.iteration

    def is_em_step(self, point: Evaluation) -> bool:
        """Whether a point is exactly one EM step on from the best one."""
        return np.array_equal(point.s, self.best.full.s_bar)

    def review(self, point: Evaluation) -> None:
        """Take note of a full pass. Raises Setback if it shows a bad step."""
        if self.retreats >= self._most_retreats:
            return
        self._ce_at_review = self._path.ce_count
        if self.is_em_step(point):
            self._accept_em_step(point)
            return
        fall = self._fall_to(point)
        if fall < 0:
            self.best = point
        elif fall > self._slack:
            # An algorithm's opening pass shows what its warm-up did, so the warm-up gets the blame.
            since_launch = self._path.iteration - self._iteration_at_launch
            if 0 < since_launch <= self._path.warmup_iterations:
                self._path.warming_up = True
            raise Setback(f"the log-likelihood fell by {fall:.2g}")

    def _accept_em_step(self, point: Evaluation) -> None:
        """Make an exact EM step the best point, even if its likelihood is lower."""
        if self.retreats and self._fall_to(point) > _ROUNDING * abs(point.neg_w):
            # EM itself descends here, as with --reg-covar, so a fall proves nothing.
            self._slack = inf
        if self.best is self._best_by_em_alone:
            self._best_by_em_alone = point
        self.best = point

    def _fall_to(self, point: Evaluation) -> float:
        """How far the mean log-likelihood at a point lies below the best one's."""
        return self.best.neg_w - point.neg_w

    def salvage(self, point: Evaluation, ce_count: int) -> None:
        """Pay a pass for an iterate later than the last one reviewed, and keep it if better.

        `ce_count` is the path's count when it was at that iterate. Without this step, an algorithm
        that makes no full passes would lose all its work in a retreat.
        """
        if ce_count > self._ce_at_review and self.retreats < self._most_retreats:
            self._path.charge_pass()
            self._path.seconds += point.seconds
            if self._fall_to(point) < 0:
                self.best = point

    def retreat(self) -> bool:
        """Prepare the path for a new launch. False if the retreats are used up, or EM fails too."""
        if self.retreats >= self._most_retreats:
            return False
        if not self._em_can_go_on():
            # The best point has collapsed. Go all the way back, and halve both step sizes.
            self.best = self._best_by_em_alone
            if not self._em_can_go_on():
                return False
            self._opening_tuning = _with_half_step(_with_half_warmup_step(self._opening_tuning))
            self.tuning = self._opening_tuning
        elif self._path.warming_up:
            # The warm-up failed, and is made again.
            self.tuning = _with_half_warmup_step(self.tuning)
        else:
            # The algorithm itself failed, and gets no second warm-up.
            self.tuning = replace(_with_half_step(self.tuning), warmup_epochs=0.0)
        self.retreats += 1
        self.rewind()
        return True

    def _em_can_go_on(self) -> bool:
        """Whether the EM step from the best point lies in the domain of T. This costs an M-step."""
        try:
            self._path.T(self.best.full.s_bar)
        except OutsideDomain:
            return False
        return True

    def rewind(self) -> None:
        """Put the path at the EM step from the best point, with the guard's present settings."""
        path = self._path
        path.s[:] = self.best.full.s_bar
        path.warming_up = False
        self._ce_at_review = path.ce_count
        self._iteration_at_launch = path.iteration
        path.retune(self.tuning)
