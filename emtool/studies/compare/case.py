"""One problem of a comparison, at one size, with its starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.models.base import Model, Theta
from emtool.models.numpy_model import NumpyModel
from emtool.options.values import Formula
from emtool.running.problem import Problem
from emtool.running.recipes import random_start
from emtool.support.arrays import Parameters
from emtool.support.identity import fingerprint


@dataclass(frozen=True)
class Case:
    """A problem at one size, from which each seed gives a start and a model."""

    name: str
    problem: Problem
    draws_means: bool = False
    """Whether a start draws only the means. The paper's scalar mixture keeps its known weights and
    variance."""
    epsilon: float | Formula | None = None
    """The problem's own ε, in its units. It applies to its own `score`, or else to ‖h‖²."""
    score: str | None = None
    shares_starts_of: "Case | None" = None
    """The same problem at its usual size, so that all sizes begin at the same θ."""

    @cached_property
    def data(self) -> WeightedData:
        return WeightedData(self.problem.dataset.data, has_gaps=self.problem.dataset.has_gaps)

    @cached_property
    def identity(self) -> str:
        """A fingerprint of the data, the model and the way in which starts are drawn."""
        starts = self.shares_starts_of.identity if self.shares_starts_of else self.draws_means
        return fingerprint(self.problem.dataset.digest, self.problem.settings, starts)

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What one task has computed, and another in the same process may use."""
        return {}

    @property
    def n(self) -> int:
        return self.problem.n

    @property
    def key(self) -> str:
        """A name that tells the sizes of one problem apart."""
        return f"{self.name} at {self.n}"

    @property
    def has_one_start(self) -> bool:
        """Whether the user gave a start, which then serves every seed."""
        return not (self.problem.settings["start"] or self.draws_means)

    @property
    def caption(self) -> str:
        return self.problem.caption

    def start(self, seed: int) -> Parameters:
        """The parameters at which every algorithm's run with this seed begins."""
        recipe = self.problem.model
        if self.has_one_start:
            return recipe.start
        if self.shares_starts_of:
            return self.shares_starts_of.start(seed)
        key = ("start", seed)
        if key not in self.remembered:
            kind = self.problem.settings["start"] or "rows"
            drawn = random_start(self.data.values, recipe.family, recipe.components, kind, seed)
            if self.draws_means:
                drawn = {**recipe.start, "means": drawn["means"]}
            self.remembered[key] = drawn
        return self.remembered[key]

    def build(self, seed: int, cancel: Event) -> tuple[Model, Theta]:
        """Build the model and this seed's θ. The model uses one thread, so that seconds compare."""
        recipe = replace(self.problem.model, start=self.start(seed))
        return recipe.build(self.data, 1, cancel)

    def require_valid_start(self) -> None:
        """Try one pass now, so that a broken plug-in or a singular start stops nothing midway."""
        try:
            model, start = self.build(0, Event())
            model.full_pass(start).neg_w()
        except OutsideDomain as error:
            raise InputError(
                f"the start is not valid: {error}; check the data, or use --init"
            ) from None

    def require_exact_map(self) -> None:
        """Refuse a plug-in without an exact E-step: on its noisy ‖h‖², luck would decide."""
        model, start = self.build(0, Event())
        if not isinstance(model, NumpyModel):
            return
        first = model.full_pass(start).s_bar
        second = model.full_pass(start).s_bar
        scale = abs(first).max()
        is_repeatable = np.allclose(first, second, rtol=1e-10, atol=1e-13 * scale, equal_nan=True)
        if not is_repeatable or not model.has_exact_map:
            raise InputError(
                f"problem {self.name}: the model's E-step is random, so its ‖h‖² cannot be "
                "measured; add a method s_exact(self, theta, rows) without noise, or use "
                "--score likelihood"
            )
