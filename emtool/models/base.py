"""What an algorithm may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats, Indices, Parameters

CE_COUNT = 0
M_STEPS = 1
"""`Core.work_done` counts conditional expectations and M-steps at these positions."""

IN_DOMAIN, BAD_MASS, BAD_COVARIANCE, REFUSED = range(4)
"""The statuses that `Core.m_step` returns."""

TINY = 1e-300
HUGE = 1e300
"""Limits a little inside float64's range. Checks against them refuse NaN and infinity too."""

_CAUSES = {
    BAD_MASS: "a component's mass is not positive",
    BAD_COVARIANCE: "a covariance is not positive definite",
    REFUSED: "the model's M-step is undefined here",
}


def require_domain(status: int) -> None:
    """Raise OutsideDomain with its cause, unless an M-step's status is IN_DOMAIN."""
    if status != IN_DOMAIN:
        raise OutsideDomain(_CAUSES[status])


class Core(Protocol):
    """The operations of one stochastic iteration. They write in place and count their own work.

    A NamedTuple of arrays with `@compiled_methods` runs compiled; any other object runs as Python.
    `theta` is θ in whatever form the core finds fastest. `batch` lists the rows of a mini-batch B.

    A row's *code* is what iEM and FIEM store for it: a few numbers in which its statistic s̄_i is
    linear, such as its responsibilities.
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
        """out[j] ← the code of s̄_i(θ), for i = batch[j]."""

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
        without it returns False, and the caller then uses `expect_rows` and `add_rows`.
        """

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        """Take a hint that these rows, of the data and of `stored`, will be read soon."""


class Theta(NamedTuple):
    """One value of θ, in two forms."""

    packed: Any  # as the core takes it
    parameters: Parameters  # as people read it


class FullPass(NamedTuple):
    """The result of an E-step on all the rows."""

    s_bar: Floats
    # This gives −F(θ): the mean log-likelihood, less any penalty. It is computed on demand, as only
    # monitors ask for it.
    neg_w: Callable[[], float]


class Model(ABC):
    """A model bound to its data, for use by one run. Only `core` counts work."""

    core: Core
    n: int
    code_width: int
    """How many numbers iEM and FIEM store for each row."""
    row_weights: Floats | None = None
    """How many times each row counts. With n weights, mini-batches are drawn in proportion."""
    is_random = False
    """Whether algorithms get s̄ by Monte Carlo. `full_pass` is still exact."""
    has_exact_map = True
    """Whether `full_pass` is free of noise. Only a plug-in's may not be."""
    knows_natural = False
    """Whether `natural` gives φ."""
    least_batch = 1
    """The size of a batch that reaches each component, and costs more than an M-step."""
    fixed_parameters: tuple[str, ...] = ()
    """The entries of θ that T leaves as the start has them."""

    @abstractmethod
    def T(self, s: Floats) -> Theta:
        """Make the M-step. Raises OutsideDomain where it is undefined."""

    @abstractmethod
    def theta_of(self, parameters: Parameters) -> Theta:
        """Pack these parameters for the core."""

    @abstractmethod
    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """Compute s̄(θ) over all rows. `codes`, (n, code_width), receives each row's own code."""

    def rows_of(self, batch: Indices) -> Indices:
        """Map observations to the core's rows. Equal observations may share one weighted row."""
        return batch

    def reorder_rows(self, rows_at: Callable[[Indices], Indices]) -> bool:
        """Make the present row `rows_at(i)` row i. Returns False if the model keeps its order."""
        return False

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        """Seed the core's Monte Carlo E-steps, and have them make `draws` draws for each row."""
        raise NotImplementedError

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        """Estimate s̄(θ) over all rows by Monte Carlo, as the core's E-steps would."""
        raise NotImplementedError

    def row_statistics(self, packed: Any, batch: Indices) -> Floats:
        """Compute s̄_i(θ) in the paper's coordinates, with a row for each row of the batch."""
        raise TypeError(f"{type(self).__name__} makes full passes only")

    def own_row_statistics(self, packed: Any, batch: Indices) -> Floats:
        """Compute each s̄_i(θ) exactly, in the model's own coordinates."""
        raise TypeError(f"{type(self).__name__} makes full passes only")

    def on_sample(self, sample: WeightedData) -> "Model":
        """Return a model with this one's T and coordinates, whose passes are over other rows."""
        raise NotImplementedError

    def rounding(self, parameters: Parameters) -> float:
        """How coarsely floats hold θ, in standard deviations of a row, if that could matter."""
        return 0.0

    def keeps_digits(self, parameters: Parameters) -> bool:
        """Whether this model is still accurate at θ. If not, one built for θ would do better."""
        return True

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """Return the natural parameter φ(θ) for θ = T(s), or s itself if φ is unknown.

        The gradient of −W along Δs is ⟨Δφ, h⟩.
        """
        return s

    def gain(self, before: tuple[Theta, Floats], after: tuple[Theta, Floats]) -> float:
        """Compute |⟨Δφ, Δs⟩| between two pairs (T(s), s).

        To second order, that is the most that an EM step gains.
        """
        theta_before, s_before = before
        theta_after, s_after = after
        phi_change = self.natural(theta_after, s_after) - self.natural(theta_before, s_before)
        return abs(float(phi_change @ (s_after - s_before)))

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        """Return an s with T(s) = θ, or None if none is known."""
        return None

    def to_paper(self, s: Floats) -> Floats:
        """Map a statistic linearly to the paper's coordinates, for the data as given."""
        return s.copy()

    def from_paper(self, s: Floats) -> Floats:
        """Undo `to_paper`."""
        return s.copy()

    def eigenvalues(self, parameters: Parameters) -> Floats | None:
        """Return the covariances' eigenvalues, or None if the model has no covariances."""
        return None

    def public(self, parameters: Parameters) -> Parameters:
        """Return θ as files hold it."""
        return parameters

    def require_valid(self, parameters: Parameters) -> None:  # noqa: B027
        """Raise OutsideDomain if this θ, which did not come from T, is not valid for the model."""

    def require_domain(self, status: int) -> None:
        """Raise OutsideDomain unless this status from the core's M-step is IN_DOMAIN."""
        require_domain(status)


class PassesOnly(Model):
    """A model without mini-batches. Its core does nothing but hold the counts of work."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.least_batch = n
        self.code_width = 0
        self.core: Any = SimpleNamespace(work_done=np.zeros(2, np.int64))
