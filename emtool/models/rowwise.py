"""Models that are no mixtures. Each gives s̄_i for one observation, and T; the loops are here."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.segments import SegmentedPass
from emtool.kernels.simd import padded
from emtool.kernels.system import take_ticket
from emtool.kernels.vectors import clear
from emtool.models.base import CE_COUNT, M_STEPS, FullPass, Model, Theta, require_domain
from emtool.models.use import Use
from emtool.support.arrays import NO_ROWS, NO_VALUES, Floats, Indices, Parameters, aligned_zeros

_KEY, _DRAWS = range(2)
"""The entries of `RowwiseCore.stream`."""


class Maps(Protocol):
    """A NamedTuple with `@compiled_methods`, and one thread's scratch. θ and s are tables."""

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        """codes[j] ← a code for s̄_i(θ), in which s̄_i is linear. Returns row i's log-likelihood.

        With `draws` above 0 it is a Monte Carlo mean, whose random numbers depend on `key` alone.
        """

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        """s += weight · (row i's statistic for codes[j])."""

    def m_step(self, theta: Floats, s: Floats) -> int: ...


@compiled_methods
class RowwiseCore(NamedTuple):
    """Implements `Core`. Each Monte Carlo draw counts as a conditional expectation."""

    maps: Any
    width: int  # of the tables
    code: Floats  # scratch for one
    stream: Indices  # the next unused key, and the draws for each row
    work_done: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        return _maximise(self, theta, s)

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        _add_mean(self, out, 1.0, theta, batch, _charge(self, len(batch)))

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
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass


@inlined
def _charge(core: RowwiseCore, count: int) -> int:
    """Returns the first of so many new keys."""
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
    times: Floats,
    codes: Floats,
    stream: Indices,
) -> None:
    """For a `SegmentedPass`. Row i counts times[i] times. `times` and `codes` may be empty."""
    table = theta.reshape(-1, core.width)
    code = core.code
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        clear(sums[k])
        s = sums[k].reshape(-1, core.width)
        log_sum = 0.0
        for i in range(bounds[k], bounds[k + 1]):
            weight = times[i] if len(times) else 1.0
            key = stream[_KEY] + i
            log_sum += weight * core.maps.write_code(code, 0, table, i, stream[_DRAWS], key)
            core.maps.add_code(s, weight, code, 0, i)
            for f in range(codes.shape[1]):
                codes[i, f] = code[0, f]
        log_sums[k] = log_sum


class RowwiseModel(Model):
    """A subclass sets the attributes of `Model` and these, and then calls `__init__`."""

    core: RowwiseCore
    shape: tuple[int, int]
    """Of θ and of a statistic."""
    places: Indices
    """The statistic's entries in the paper's order."""
    row_cost: int
    """Roughly, in multiply-adds."""

    def __init__(self, use: Use) -> None:
        self._use, self.core = use, self._new_core()

    @abstractmethod
    def new_maps(self) -> Maps: ...

    @abstractmethod
    def pack(self, parameters: Parameters, theta: Floats) -> None: ...

    @abstractmethod
    def unpack(self, theta: Floats) -> Parameters: ...

    @abstractmethod
    def rest_of_objective(self, theta: Theta) -> float:
        """What −F(θ) has beyond the mean of the values of `write_code`."""

    def _new_core(self) -> RowwiseCore:
        code = aligned_zeros(1, padded(self.code_width))
        (stream, counts) = np.zeros((2, 2), int)
        return RowwiseCore(self.new_maps(), self.shape[1], code, stream, counts)

    @cached_property
    def _sweep(self) -> SegmentedPass:
        rows = self.n if self.row_weights is None else len(self.row_weights)
        size = self.shape[0] * self.shape[1]
        (threads, cancel, *_) = self._use

        def new_kernel() -> Any:
            return partial(_sum_segments, self._new_core())

        return SegmentedPass(new_kernel, rows, size, threads, cancel, cost=self.row_cost)

    def T(self, s: Floats) -> Theta:
        table = aligned_zeros(*self.shape)
        require_domain(_maximise(self.core, table.ravel(), s))
        return Theta(table.ravel(), self.unpack(table))

    def theta_of(self, parameters: Parameters) -> Theta:
        self.pack(parameters, table := aligned_zeros(*self.shape))
        return Theta(table.ravel(), parameters)

    def _totals(self, theta: Theta, codes: Floats | None, stream: Indices) -> tuple[Floats, float]:
        times = NO_VALUES if self.row_weights is None else self.row_weights
        return self._sweep.totals(theta.packed, times, NO_ROWS if codes is None else codes, stream)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        sums, log_sum = self._totals(theta, codes, np.zeros(2, np.int64))
        return FullPass(sums / self.n, lambda: log_sum / self.n + self.rest_of_objective(theta))

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        self.core.stream[:] = rng.integers(1 << 61), draws

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        stream = self.core.stream.copy()
        self.core.stream[_KEY] += self.n
        return self._totals(theta, codes, stream)[0] / self.n

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        each = aligned_zeros(len(batch), len(packed))
        self.core.stream[_KEY] += len(batch)
        for j, out in enumerate(each):
            _add_mean(self.core, out, 1.0, packed, batch[j : j + 1], self.core.stream[_KEY] - 1 - j)
        return each[:, self.places]

    def to_paper(self, s: Floats) -> Floats:
        return s[self.places]

    def from_paper(self, s: Floats) -> Floats:
        out = aligned_zeros(self.shape[0] * self.shape[1])
        out[self.places] = s
        return out
