"""The compiled core of every mixture. It knows the weights, and leaves the rest to the terms.

A statistic is the g masses, padded to whole vectors, and then the terms' own. θ is the logarithms
of the weights, and then the terms' own.
"""

from math import log
from typing import Any, NamedTuple, Protocol

import numpy as np

from emtool.kernels.cells import Cells
from emtool.kernels.jit import compiled_methods, inlined, kernel, subroutine
from emtool.kernels.prefetch import enqueue_range, enqueue_rows, new_queue, work_off_the_rest
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import LANES, lane, lane_sum, load, load_first, padded, splat, store
from emtool.kernels.softmax import softmax
from emtool.kernels.system import take_ticket
from emtool.kernels.transposes import write_transposed
from emtool.kernels.vectors import clear, clear_rows
from emtool.models.base import BAD_MASS, CE_COUNT, M_STEPS
from emtool.support.arrays import NO_INDICES, NO_ROWS, NO_VALUES, Floats, Indices, aligned_zeros


class TermKernels(Protocol):
    """A term's compiled part: a NamedTuple with `@compiled_methods`, and one thread's scratch.

    `theta` and `s` are flat, and the term's own. `logits` and `responsibilities` have a row for
    each component and a column for each of the `count` loaded rows, both padded to whole vectors.
    """

    def load(self, cells: Cells, rows: Indices) -> None:
        """Fetch its columns of these rows."""

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        """logits[k, r] += ln p(row r | component k)."""

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        """s += Σ_r responsibilities[k, r] · (row r's statistic given component k), for each k."""

    def flush(self, s: Floats, theta: Floats) -> None:
        """Add to s whatever `add_statistics` has kept in its scratch."""

    def m_step(self, theta: Floats, s: Floats) -> int:
        """theta ← T(s). Returns IN_DOMAIN, or why T is undefined at s."""


@compiled_methods
class Both(NamedTuple):
    """Two terms as one, for columns that are independent given the component."""

    first: Any
    second: Any
    theta_at: int
    s_at: int

    def load(self, cells: Cells, rows: Indices) -> None:
        self.first.load(cells, rows)
        self.second.load(cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        self.first.add_logits(theta[: self.theta_at], count, logits)
        self.second.add_logits(theta[self.theta_at :], count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        self.first.add_statistics(s[: self.s_at], theta[: self.theta_at], count, responsibilities)
        self.second.add_statistics(s[self.s_at :], theta[self.theta_at :], count, responsibilities)

    def flush(self, s: Floats, theta: Floats) -> None:
        self.first.flush(s[: self.s_at], theta[: self.theta_at])
        self.second.flush(s[self.s_at :], theta[self.theta_at :])

    def m_step(self, theta: Floats, s: Floats) -> int:
        status = self.first.m_step(theta[: self.theta_at], s[: self.s_at])
        return status or self.second.m_step(theta[self.theta_at :], s[self.s_at :])


class Block(NamedTuple):
    """One thread's scratch for the rows that are worked on together."""

    rows: Indices
    responsibilities: Floats  # (padded g, BLOCK)
    earlier: Floats  # the same at another θ
    normalisers: Floats  # see `softmax`; a third row holds the rows' weights
    prefetch_queue: Indices

    @classmethod
    def of(cls, g: int, rows_at_once: int) -> "Block":
        height = padded(g)
        space = aligned_zeros(2 * height + 3, BLOCK)
        parts = space[:height], space[height:-3], space[-3:]
        return cls(np.zeros(rows_at_once, np.int64), *parts, new_queue())


class ByRow(NamedTuple):
    """What a pass reads and writes for each row. An empty array is left out."""

    weights: Floats = NO_VALUES
    order: Indices = NO_INDICES  # in which the rows are visited
    given: Floats = NO_ROWS  # (n, g): responsibilities to use in place of θ's
    responsibilities: Floats = NO_ROWS  # (n, g)
    log_densities: Floats = NO_VALUES


@compiled_methods
class MixtureCore(NamedTuple):
    """Implements `Core`."""

    term: Any
    cells: Cells
    block: Block
    g: int
    # Whether s̄_i is the responsibilities times features of the row alone. If so, they are the row's
    # code, and a difference of two E-steps needs only one product. If not, the code is s̄_i itself.
    linear: bool
    fixed_weights: bool
    mass_floor: float
    work_done: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        return maximise(self, theta, s)

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += len(batch)
        add_batch(self, out, 1 / len(batch), theta, theta[:0], batch)

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += 2 * len(batch)
        add_batch(self, out, 1 / len(batch), theta, earlier if self.linear else theta[:0], batch)
        if not self.linear:
            add_batch(self, out, -1 / len(batch), earlier, theta[:0], batch)

    def expect_rows(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += len(batch)
        if self.linear:
            _write_responsibilities(self, out, theta, batch)
        else:
            write_statistics(self, out, theta, batch)

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        if self.linear:
            _add_from_responsibilities(self, out, weight, codes, batch)
        else:
            for j in range(len(batch)):
                for k in range(len(out)):
                    out[k] += weight * codes[j, k]

    def add_changes(
        self,
        out: Floats,
        weight: float,
        theta: Any,
        stored: Floats,
        batch: Indices,
        overwrite: bool,
    ) -> bool:
        if self.linear:
            self.work_done[CE_COUNT] += len(batch)
            _add_changes(self, out, weight, theta, stored, batch, overwrite)
        return self.linear

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        """Of its first block. Each further block is fetched while the one before is computed."""
        _fetch(self, batch[: len(self.block.rows)], stored)


@inlined
def _fetch(core: MixtureCore, rows: Indices, stored: Floats) -> None:
    if not len(rows):
        return
    queue = core.block.prefetch_queue
    # A masked load waits for its whole vector, even where that reaches into the next row.
    loaded = -(-core.cells.double.shape[1] // LANES) * LANES
    enqueue_rows(queue, core.cells.single, rows, loaded)
    enqueue_rows(queue, core.cells.double, rows, loaded)
    enqueue_rows(queue, stored, rows, stored.shape[1])


@kernel
def maximise(core: MixtureCore, theta: Floats, s: Floats) -> int:
    """theta ← T(s). The weights are α_ℓ = s_ℓ / Σ s_u."""
    total = 0.0
    at = len(core.block.earlier)
    for k in range(core.g):
        if not 0.0 < s[k] + core.mass_floor < 1e300:
            return BAD_MASS
        total += s[k] + core.mass_floor
    for k in range(0 if core.fixed_weights else core.g):
        theta[k] = log((s[k] + core.mass_floor) / total)
    return core.term.m_step(theta[at:], s[at:])


@inlined
def _expect(core: MixtureCore, theta: Floats, count: int, weight: float, out: Floats) -> None:
    """out[k, r] ← weight · p(k | row r; θ) for the loaded rows."""
    for k in range(core.g):
        for r in range(0, count, LANES):
            store(out, k, r, splat(theta[k]))
    core.term.add_logits(theta[len(out) :], count, out)
    softmax(out, core.g, count, weight, core.block.normalisers, core.block.prefetch_queue)
    for k in range(core.g, len(out)):
        for r in range(0, count, LANES):
            store(out, k, r, splat(0.0))


@inlined
def _accumulate(core: MixtureCore, s: Floats, theta: Floats, count: int) -> None:
    """s += the statistic of the block's responsibilities, once `_flush` has followed."""
    each = core.block.responsibilities
    last = (count - 1) & -LANES
    for k in range(core.g):
        mass = load_first(each, k, last, count - last)
        store(each, k, last, mass)  # the terms may read whole vectors
        for r in range(0, last, LANES):
            mass = mass + load(each, k, r)
        s[k] += lane_sum(mass)
    core.term.add_statistics(s[len(each) :], theta[len(each) :], count, each)


@inlined
def _flush(core: MixtureCore, s: Floats, theta: Floats) -> None:
    at = len(core.block.earlier)
    core.term.flush(s[at:], theta[at:])


@kernel
def add_batch(
    core: MixtureCore, out: Floats, weight: float, theta: Floats, earlier: Floats, batch: Indices
) -> None:
    """out += weight · Σ_{i in batch} (s̄_i(θ) − s̄_i(θ_earlier)). `earlier` may be empty."""
    new = core.block.responsibilities
    old = core.block.earlier
    step = len(core.block.rows)
    for start in range(0, len(batch), step):
        rows = batch[start : start + step]
        core.term.load(core.cells, rows)
        _fetch(core, batch[start + step : start + 2 * step], new[:0])
        _expect(core, theta, len(rows), weight, new)
        if len(earlier):
            _expect(core, earlier, len(rows), weight, old)
            for k in range(core.g):
                for r in range(0, len(rows), LANES):
                    store(new, k, r, load(new, k, r) - load(old, k, r))
        work_off_the_rest(core.block.prefetch_queue)
        _accumulate(core, out, theta, len(rows))
    _flush(core, out, theta)


@kernel
def write_statistics(core: MixtureCore, out: Floats, theta: Floats, batch: Indices) -> None:
    """out[j] ← s̄_i(θ) for i = batch[j]."""
    clear_rows(out[: len(batch)])
    for j in range(len(batch)):
        core.term.load(core.cells, batch[j : j + 1])
        _expect(core, theta, 1, 1.0, core.block.responsibilities)
        _accumulate(core, out[j], theta, 1)
        _flush(core, out[j], theta)


@subroutine
def _write_responsibilities(core: MixtureCore, out: Floats, theta: Floats, batch: Indices) -> None:
    """out[j, k] ← p(k | row batch[j]; θ). Both axes of `out` are padded to whole vectors."""
    each = core.block.responsibilities
    step = len(core.block.rows)
    for start in range(0, len(batch), step):
        rows = batch[start : start + step]
        core.term.load(core.cells, rows)
        _expect(core, theta, len(rows), 1.0, each)
        write_transposed(out[start:], each, core.g, len(rows))


@subroutine
def _add_from_responsibilities(
    core: MixtureCore, out: Floats, weight: float, codes: Floats, batch: Indices
) -> None:
    """The batch is that of the last E-step, so a short one is still loaded."""
    each = core.block.responsibilities
    step = len(core.block.rows)
    for start in range(0, len(batch), step):
        rows = batch[start : start + step]
        if len(batch) > step:
            core.term.load(core.cells, rows)
        write_transposed(each, codes[start:], len(rows), core.g)
        for k in range(core.g):
            for r in range(0, len(rows), LANES):
                store(each, k, r, load(each, k, r) * splat(weight))
        _accumulate(core, out, out[:0], len(rows))
    _flush(core, out, out[:0])


@subroutine
def _add_changes(
    core: MixtureCore,
    out: Floats,
    weight: float,
    theta: Floats,
    stored: Floats,
    batch: Indices,
    overwrite: bool,
) -> None:
    """Rows are exchanged one after another, so a repeated row changes only once."""
    each = core.block.responsibilities
    step = len(core.block.rows)
    for start in range(0, len(batch), step):
        rows = batch[start : start + step]
        core.term.load(core.cells, rows)
        _fetch(core, batch[start + step : start + 2 * step], stored)
        _expect(core, theta, len(rows), 1.0, each)
        for k in range(core.g):
            responsibilities = each[k]
            for r in range(len(rows)):
                row = np.uint64(rows[r])
                fresh = responsibilities[r]
                responsibilities[r] = (fresh - stored[row, k]) * weight
                if overwrite:
                    stored[row, k] = fresh
        work_off_the_rest(core.block.prefetch_queue)
        _accumulate(core, out, out[:0], len(rows))
    _flush(core, out, out[:0])


@inlined
def _sum_of_log_densities(normalisers: Floats, count: int) -> float:
    # Each factor lies in [1, g], so a lane's product is safe, and few logarithms are needed.
    whole = count - count % LANES
    peaks = splat(0.0)
    totals = splat(1.0)
    for r in range(0, whole, LANES):
        peaks = peaks + load(normalisers, 0, r)
        totals = totals * load(normalisers, 1, r)
    result = lane_sum(peaks)
    product = 1.0
    for r in range(whole, count):
        result = result + normalisers[0, r]
        product = product * normalisers[1, r]
    for k in range(LANES):
        if product > 1e100:
            result = result + log(product)
            product = 1.0
        product *= lane(totals, k)
    return result + log(product)


@subroutine
def sum_rows(
    core: MixtureCore, s: Floats, theta: Floats, start: int, stop: int, by_row: ByRow
) -> float:
    """s ← the weighted sum of s̄_i(θ), unless s is empty. Returns that of the log-densities."""
    rows, each, _, normalisers, queue = core.block
    clear(s)
    log_sum = 0.0
    for first in range(start, stop, len(rows)):
        count = min(len(rows), stop - first)
        for r in range(count):
            rows[r] = by_row.order[first + r] if len(by_row.order) else first + r
        core.term.load(core.cells, rows[:count])
        enqueue_range(queue, core.cells.single, first + count, first + 2 * count)
        enqueue_range(queue, core.cells.double, first + count, first + 2 * count)
        if not (core.linear and len(by_row.given)):
            _expect(core, theta, count, 1.0, each)
        for r in range(count if len(by_row.given) else 0):
            for k in range(core.g):
                each[k, r] = by_row.given[rows[r], k]
        for r in range(count if len(by_row.responsibilities) else 0):
            for k in range(core.g):
                by_row.responsibilities[rows[r], k] = each[k, r]
        for r in range(count if len(by_row.log_densities) else 0):
            by_row.log_densities[rows[r]] = normalisers[0, r] + log(normalisers[1, r])
        if len(by_row.weights):
            for r in range(count):
                normalisers[2, r] = by_row.weights[rows[r]]
                log_sum += normalisers[2, r] * (normalisers[0, r] + log(normalisers[1, r]))
            for k in range(core.g):
                for r in range(0, count, LANES):
                    store(each, k, r, load(each, k, r) * load(normalisers, 2, r))
        else:
            log_sum += _sum_of_log_densities(normalisers, count)
        if len(s):
            _accumulate(core, s, theta, count)
    if len(s):
        _flush(core, s, theta)
    return log_sum


@kernel
def sum_segments(
    core: MixtureCore,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    theta: Floats,
    by_row: ByRow,
) -> None:
    """`sum_rows` for a `Sweep`."""
    for _ in bounds:
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        log_sums[k] = sum_rows(core, sums[k], theta, bounds[k], bounds[k + 1], by_row)
