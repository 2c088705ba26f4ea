"""EM's map on one model, within a budget of passes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.base import FullPass, Model, Theta
from emtool.support.arrays import Floats


class Point(NamedTuple):
    """A statistic s, with θ = T(s), F(s) = s̄(θ), and the mean log-likelihood at θ."""

    s: Floats
    theta: Theta
    s_bar: Floats
    neg_w: float

    @property
    def h(self) -> Floats:
        return self.s_bar - self.s


class EMMap:
    """Makes exact passes, and counts them. A Monte Carlo model gives its exact map.

    `total` is the number of observations, which turns a mean log-likelihood into nats.
    """

    def __init__(
        self,
        model: Model,
        total: float,
        most_passes: float,
        on_pass: Callable[[], None] = lambda: None,
    ) -> None:
        self.model = model
        self.total = total
        self.most_passes = most_passes
        self.passes = 0
        self._on_pass = on_pass

    @property
    def passes_left(self) -> float:
        return self.most_passes - self.passes

    def full_pass(self, theta: Theta) -> FullPass:
        """Make the E-step. Raises OutsideDomain if its result is not finite."""
        self.passes += 1
        self._on_pass()
        full = self.model.full_pass(theta)
        if not np.isfinite(full.s_bar).all():
            raise OutsideDomain("s̄ is not finite at T(Ŝ)")
        return full

    def at(self, s: Floats) -> Point:
        """Apply both maps. Raises OutsideDomain where either is undefined."""
        theta = self.model.T(s)
        full = self.full_pass(theta)
        return Point(s, theta, full.s_bar, full.neg_w())

    def step_gain(self, point: Point) -> float:
        """The order of what an EM step from here gains a row. The model must know its φ."""
        stepped = self.model.T(point.s_bar)
        return self.model.gain((point.theta, point.s), (stepped, point.s_bar))
