"""What an algorithm may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats, Indices, Parameters

CE_COUNT = 0
M_STEPS = 1
"""Positions in `Core.work_done`."""

IN_DOMAIN, BAD_MASS, BAD_COVARIANCE, REFUSED = range(4)
"""What `Core.m_step` returns."""

_CAUSES = {
    BAD_MASS: "a component's mass is not positive",
    BAD_COVARIANCE: "a covariance is not positive definite",
    REFUSED: "the model's M-step is undefined here",
}


def require_domain(status: int) -> None:
    if status != IN_DOMAIN:
        raise OutsideDomain(_CAUSES[status])


class Core(Protocol):
    """The operations of one stochastic iteration. They write in place and count their own work.

    A NamedTuple of arrays with `@compiled_methods` runs compiled; any other object runs as Python.
    `theta` is θ in whatever form the core finds fastest.
    """

    @property
    def work_done(self) -> Indices: ...

    def m_step(self, theta: Any, s: Floats) -> int:
        """theta ← T(s). Returns IN_DOMAIN, or why T is undefined at s."""

    def add_s_bar(self, out: Floats, theta: Any, batch: Indices) -> None:
        """out += s̄_B(θ)."""

    def add_s_bar_change(self, out: Floats, theta: Any, earlier: Any, batch: Indices) -> None:
        """out += s̄_B(θ) − s̄_B(θ_earlier)."""

    def expect_rows(self, out: Floats, theta: Any, batch: Indices) -> None:
        """out[j] ← a code for s̄_i(θ), i = batch[j], in which s̄_i is linear."""

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        """out += weight · Σ_j (the statistic of codes[j]), on the batch of the last E-step."""

    def add_changes(
        self,
        out: Floats,
        weight: float,
        theta: Any,
        stored: Floats,
        batch: Indices,
        overwrite: bool,
    ) -> bool:
        """out += weight · Σ_{i in batch} (s̄_i(θ) − S_i), where `stored` holds the S_i's codes.

        With `overwrite`, S_i ← s̄_i(θ) too. This is a short cut that reads each row once. A core
        without it returns False, and the two methods above then do the work.
        """

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        """A hint that these rows, of the data and of `stored`, will be read soon."""


class Theta(NamedTuple):
    packed: Any  # as the core takes it
    parameters: Parameters


class FullPass(NamedTuple):
    s_bar: Floats
    # −F(θ): the mean log-likelihood, less any penalty. Computed on demand, as only monitors ask.
    neg_w: Callable[[], float]


class Model(ABC):
    """A model bound to its data, for use by one run. Only `core` counts work."""

    core: Core
    n: int
    code_width: int
    """How many numbers iEM and FIEM store for each row."""
    row_weights: Floats | None = None
    """How many times each row counts. If there are n, mini-batches are drawn in proportion."""
    is_random = False
    """Whether algorithms get s̄ by Monte Carlo. `full_pass` is exact in any case."""
    least_batch = 1
    """Rows in a batch that reaches each component and outweighs an M-step."""
    fixed_parameters: tuple[str, ...] = ()
    """The entries of θ that T leaves as the start has them."""

    @abstractmethod
    def T(self, s: Floats) -> Theta:
        """The M-step. Raises OutsideDomain where it is undefined."""

    @abstractmethod
    def theta_of(self, parameters: Parameters) -> Theta: ...

    @abstractmethod
    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """s̄(θ) over all rows. `codes`, (n, code_width), receives each row's own code."""

    def rows_of(self, batch: Indices) -> Indices:
        """The core's rows for these observations. Equal ones may share a row, with a weight."""
        return batch

    def reorder_rows(self, rows_at: Callable[[Indices], Indices]) -> bool:
        """From now on, row i is the present row `rows_at(i)`. False if it keeps its order."""
        return False

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        """From now on the core's E-steps make so many draws for each row."""
        raise NotImplementedError

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        """s̄(θ) over all rows, as the core's E-steps would give it."""
        raise NotImplementedError

    def row_statistics(self, packed: Any, batch: Indices) -> Floats:
        """s̄_i(θ) for each row of the batch, in the paper's coordinates."""
        raise TypeError(f"{type(self).__name__} makes full passes only")

    def keeps_digits(self, parameters: Parameters) -> bool:
        """False if θ has moved to where a model built for it would be more accurate."""
        return True

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """φ(θ) for θ = T(s), or s if φ is unknown. The gradient of −W along Δs is ⟨Δφ, h⟩."""
        return s

    def gain(self, before: tuple[Theta, Floats], after: tuple[Theta, Floats]) -> float:
        """⟨Δφ, Δs⟩ between two pairs (T(s), s): to second order, the most that an EM step gains."""
        change = self.natural(*after) - self.natural(*before)
        return abs(float(change @ (after[1] - before[1])))

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        """An s with T(s) = θ, if one is known."""
        return None

    def to_paper(self, s: Floats) -> Floats:
        """A statistic in the paper's coordinates, for the data as given. A linear map."""
        return s.copy()

    def from_paper(self, s: Floats) -> Floats:
        return s.copy()

    def eigenvalues(self, parameters: Parameters) -> Floats | None:
        """The covariances' eigenvalues, where the model has covariances."""
        return None

    def public(self, parameters: Parameters) -> Parameters:
        """θ as files hold it."""
        return parameters

    def require_valid(self, parameters: Parameters) -> None:  # noqa: B027
        """Raises OutsideDomain if this θ, which did not come from T, is none of the model's."""

    def require_domain(self, status: int) -> None:
        require_domain(status)


class PassesOnly(Model):
    """A model without mini-batches. Its core only counts."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.least_batch = n
        self.code_width = 0
        self.core: Any = SimpleNamespace(work_done=np.zeros(2, np.int64))
