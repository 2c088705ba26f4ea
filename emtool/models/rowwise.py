"""The loops over rows for models that are not mixtures. Each model gives one row's s̄_i, and T."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.segments import SegmentedPass
from emtool.kernels.simd import padded
from emtool.kernels.system import take_ticket
from emtool.kernels.vectors import clear
from emtool.models.base import CE_COUNT, M_STEPS, FullPass, Model, Theta
from emtool.models.use import Use
from emtool.support.arrays import NO_ROWS, NO_VALUES, Floats, Indices, Parameters, aligned_zeros

_KEY, _DRAWS = range(2)
"""A stream holds the next unused key for random numbers, and the number of draws for each row."""

# A run's first key is random and below this, which leaves room in an int64 to count on from it.
_FIRST_KEY_LIMIT = 1 << 61


class Maps(Protocol):
    """A model's compiled part: a NamedTuple with `@compiled_methods`, and one thread's scratch.

    θ and s are tables of the model's `shape`.
    """

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        """codes[j] ← a code for s̄_i(θ), in which s̄_i is linear. Returns row i's log-likelihood.

        A statistic with a part that does not depend on θ needs a 1 in the code, to multiply that.
        With `draws` above 0 it is a Monte Carlo mean, whose random numbers depend on `key` alone.
        """

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        """s += weight · (row i's statistic for codes[j])."""

    def m_step(self, theta: Floats, s: Floats) -> int:
        """theta ← T(s). Returns IN_DOMAIN, or why T is undefined at s."""


@compiled_methods
class RowwiseCore(NamedTuple):
    """The `Core` of a `RowwiseModel`. Each Monte Carlo draw counts as a conditional expectation."""

    maps: Any
    width: int  # of the tables θ and s
    code: Floats  # (1, padded code width): scratch for one row's code
    stream: Indices  # see `_KEY` and `_DRAWS`; with 0 draws, the E-step is exact
    work_done: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        return _maximise(self, theta, s)

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        key = _charge(self, len(batch))
        _add_mean(self, out, 1.0, theta, batch, key)

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        # Both use the same random numbers. Otherwise the noise would not shrink with the step.
        key = _charge(self, 2 * len(batch))
        _add_mean(self, out, 1.0, theta, batch, key)
        _add_mean(self, out, -1.0, earlier, batch, key)

    def expect_rows(self, out: Floats, theta: Floats, batch: Indices) -> None:
        key = _charge(self, len(batch))
        table = theta.reshape(-1, self.width)
        for j in range(len(batch)):
            self.maps.write_code(out, j, table, batch[j], self.stream[_DRAWS], key + j)

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        table = out.reshape(-1, self.width)
        for j in range(len(batch)):
            self.maps.add_code(table, weight, codes, j, batch[j])

    def add_changes(
        self,
        out: Floats,
        weight: float,
        theta: Any,
        stored: Floats,
        batch: Indices,
        overwrite: bool,
    ) -> bool:
        """Decline this short cut, so that the caller uses `expect_rows` and `add_rows`."""
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass


@inlined
def _charge(core: RowwiseCore, count: int) -> int:
    """Count the work of E-steps on `count` rows, reserve a key for each, and return the first."""
    core.work_done[CE_COUNT] += count * max(1, core.stream[_DRAWS])
    core.stream[_KEY] += count
    return core.stream[_KEY] - count


@kernel
def _maximise(core: RowwiseCore, theta: Floats, s: Floats) -> int:
    return core.maps.m_step(theta.reshape(-1, core.width), s.reshape(-1, core.width))


@kernel
def _add_mean(
    core: RowwiseCore, out: Floats, sign: float, theta: Floats, batch: Indices, key: int
) -> None:
    """out += sign · s̄_B(θ). Row batch[j] draws its random numbers with key + j."""
    s = out.reshape(-1, core.width)
    table = theta.reshape(-1, core.width)
    for j in range(len(batch)):
        core.maps.write_code(core.code, 0, table, batch[j], core.stream[_DRAWS], key + j)
        core.maps.add_code(s, sign / len(batch), core.code, 0, batch[j])


@kernel
def _sum_segments(
    core: RowwiseCore,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    theta: Floats,
    row_weights: Floats,
    codes: Floats,
    stream: Indices,
) -> None:
    """Sum the statistics and log-likelihoods of segments of rows, as a `SegmentedPass`'s kernel.

    Row i counts row_weights[i] times, and codes[i] receives its code. Either array may be empty.
    """
    table = theta.reshape(-1, core.width)
    code = core.code
    for _ in bounds:  # Claim segments until none is left.
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        clear(sums[k])
        s = sums[k].reshape(-1, core.width)
        log_sum = 0.0
        for i in range(bounds[k], bounds[k + 1]):
            weight = row_weights[i] if len(row_weights) else 1.0
            key = stream[_KEY] + i
            log_likelihood = core.maps.write_code(code, 0, table, i, stream[_DRAWS], key)
            log_sum += weight * log_likelihood
            core.maps.add_code(s, weight, code, 0, i)
            for j in range(codes.shape[1]):
                codes[i, j] = code[0, j]
        log_sums[k] = log_sum


class RowwiseModel(Model):
    """A model that is given by its compiled `Maps`, and by how it packs θ.

    A subclass sets `n`, `code_width`, `shape`, `places` and `row_cost`, and then calls `__init__`.
    """

    core: RowwiseCore
    shape: tuple[int, int]
    """The shape of the tables that hold θ and a statistic."""
    places: Indices
    """The places in a flat statistic of the paper's entries, in the paper's order."""
    row_cost: int
    """The rough cost of one row's E-step, in multiply-adds."""

    def __init__(self, use: Use) -> None:
        self._use = use
        self.core = self._new_core()

    @abstractmethod
    def new_maps(self) -> Maps:
        """Make the compiled maps for one thread."""

    @abstractmethod
    def pack(self, parameters: Parameters, theta: Floats) -> None:
        """Write the parameters into the table `theta`."""

    @abstractmethod
    def unpack(self, theta: Floats) -> Parameters:
        """Read the parameters from the table `theta`."""

    @abstractmethod
    def rest_of_objective(self, theta: Theta) -> float:
        """Compute what −F(θ) has beyond the mean of the values that `write_code` returns."""

    def _new_core(self) -> RowwiseCore:
        return RowwiseCore(
            maps=self.new_maps(),
            width=self.shape[1],
            code=aligned_zeros(1, padded(self.code_width)),
            stream=np.zeros(2, np.int64),
            work_done=np.zeros(2, np.int64),
        )

    @cached_property
    def _segmented_pass(self) -> SegmentedPass:
        """The threaded pass over all rows, with a core for each thread."""
        n_rows = self.n if self.row_weights is None else len(self.row_weights)
        size = self.shape[0] * self.shape[1]
        use = self._use

        def new_kernel() -> Any:
            return partial(_sum_segments, self._new_core())

        return SegmentedPass(new_kernel, n_rows, size, use.threads, use.cancel, cost=self.row_cost)

    def T(self, s: Floats) -> Theta:
        table = aligned_zeros(*self.shape)
        self.require_domain(_maximise(self.core, table.ravel(), s))
        return Theta(table.ravel(), self.unpack(table))

    def theta_of(self, parameters: Parameters) -> Theta:
        table = aligned_zeros(*self.shape)
        self.pack(parameters, table)
        return Theta(table.ravel(), parameters)

    def _sum_rows(
        self, theta: Theta, codes: Floats | None, stream: Indices
    ) -> tuple[Floats, float]:
        """Sum the statistics and the log-likelihoods of all rows, with this stream's draws."""
        row_weights = NO_VALUES if self.row_weights is None else self.row_weights
        if codes is None:
            codes = NO_ROWS
        return self._segmented_pass.totals(theta.packed, row_weights, codes, stream)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        no_draws = np.zeros(2, np.int64)
        sums, log_sum = self._sum_rows(theta, codes, no_draws)
        return FullPass(sums / self.n, lambda: log_sum / self.n + self.rest_of_objective(theta))

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        self.core.stream[_KEY] = rng.integers(_FIRST_KEY_LIMIT)
        self.core.stream[_DRAWS] = draws

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        stream = self.core.stream.copy()
        self.core.stream[_KEY] += self.n  # The pass takes a key for each row.
        sums, _ = self._sum_rows(theta, codes, stream)
        return sums / self.n

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        statistics = aligned_zeros(len(batch), len(packed))
        self.core.stream[_KEY] += len(batch)
        last_key = self.core.stream[_KEY] - 1
        for j, statistic in enumerate(statistics):
            _add_mean(self.core, statistic, 1.0, packed, batch[j : j + 1], last_key - j)
        return statistics[:, self.places]

    def own_row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        exact_core = self.core._replace(stream=np.zeros(2, np.int64))
        statistics = aligned_zeros(len(batch), len(packed))
        for j, statistic in enumerate(statistics):
            _add_mean(exact_core, statistic, 1.0, packed, batch[j : j + 1], 0)
        return statistics

    def to_paper(self, s: Floats) -> Floats:
        return s[self.places]

    def from_paper(self, s: Floats) -> Floats:
        statistic = aligned_zeros(self.shape[0] * self.shape[1])
        statistic[self.places] = s
        return statistic
