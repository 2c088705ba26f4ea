"""The compiled core of every mixture. It knows the weights, and leaves the rest to the terms.

A statistic is the g masses, padded to whole vectors, and then the terms' parts. θ is the logarithms
of the weights, padded likewise, and then the terms' parts.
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
from emtool.models.base import BAD_MASS, CE_COUNT, HUGE, IN_DOMAIN, M_STEPS
from emtool.support.arrays import NO_INDICES, NO_ROWS, NO_VALUES, Floats, Indices, aligned_zeros

_PEAK, _TOTAL, _ROW_WEIGHT = range(3)
"""The rows of `Block.normalisers`. `softmax` fills two, and a log-density is peak + ln(total)."""

# A running product above this has its logarithm taken, before further factors can overflow it.
_MOST_PRODUCT = 1e100


class TermKernels(Protocol):
    """A term's compiled part: a NamedTuple with `@compiled_methods`, and one thread's scratch.

    `theta` and `s` are the term's parts only, and are flat. `logits` and `responsibilities` have a
    row for each component and a column for each of the `count` loaded rows, both padded to whole
    vectors.
    """

    def load(self, cells: Cells, rows: Indices) -> None:
        """Fetch the term's columns of these rows into its scratch."""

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
class TermPair(NamedTuple):
    """Two terms as one, for columns that are independent given the component."""

    first: Any
    second: Any
    theta_at: int  # where the second term's part of θ starts
    s_at: int  # where its part of a statistic starts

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
        if status != IN_DOMAIN:
            return status
        return self.second.m_step(theta[self.theta_at :], s[self.s_at :])


class Block(NamedTuple):
    """One thread's scratch for the rows that are worked on together."""

    rows: Indices  # their indices in a pass; its length is the size of a block
    responsibilities: Floats  # (padded g, BLOCK)
    earlier: Floats  # the responsibilities at an earlier θ
    normalisers: Floats  # (3, BLOCK): each row's `_PEAK`, `_TOTAL` and `_ROW_WEIGHT`
    prefetch_queue: Indices

    @classmethod
    def of(cls, g: int, rows_at_once: int) -> "Block":
        """Allocate a block. Its three tables are consecutive slices of one allocation."""
        height = padded(g)
        space = aligned_zeros(2 * height + 3, BLOCK)
        return cls(
            rows=np.zeros(rows_at_once, np.int64),
            responsibilities=space[:height],
            earlier=space[height : 2 * height],
            normalisers=space[2 * height :],
            prefetch_queue=new_queue(),
        )


class ByRow(NamedTuple):
    """What a pass reads and writes for each row. An empty array is left out."""

    weights: Floats = NO_VALUES  # (n,): how many times each row counts
    order: Indices = NO_INDICES  # (n,): the order in which the rows are visited
    given: Floats = NO_ROWS  # (n, g): responsibilities to use in place of θ's
    responsibilities: Floats = NO_ROWS  # (n, g), which the pass writes
    log_densities: Floats = NO_VALUES  # (n,), which the pass writes


@compiled_methods
class MixtureCore(NamedTuple):
    """The `Core` of a mixture."""

    term: Any  # a `TermKernels`; several terms are nested in `TermPair`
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
        no_earlier = theta[:0]
        add_batch(self, out, 1 / len(batch), theta, no_earlier, batch)

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        self.work_done[CE_COUNT] += 2 * len(batch)
        # A linear core subtracts the earlier E-step within the same call. Any other needs a second.
        no_earlier = theta[:0]
        subtracted = earlier if self.linear else no_earlier
        add_batch(self, out, 1 / len(batch), theta, subtracted, batch)
        if not self.linear:
            add_batch(self, out, -1 / len(batch), earlier, no_earlier, batch)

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
        """Take this short cut of `Core` if the core is linear, and otherwise decline it."""
        if self.linear:
            self.work_done[CE_COUNT] += len(batch)
            _add_changes(self, out, weight, theta, stored, batch, overwrite)
        return self.linear

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        """Prefetch the batch's first block. Each further one is fetched during the one before."""
        _queue_prefetch(self, batch[: len(self.block.rows)], stored)


@inlined
def _queue_prefetch(core: MixtureCore, rows: Indices, stored: Floats) -> None:
    """Queue these rows of the data and of `stored`, which may be empty, for prefetching."""
    if not len(rows):
        return
    queue = core.block.prefetch_queue
    # A masked load waits for its whole vector, even where that reaches into the next row. So the
    # width is rounded up to whole vectors.
    width = core.cells.double.shape[1]
    padded_width = -(-width // LANES) * LANES
    enqueue_rows(queue, core.cells.single, rows, padded_width)
    enqueue_rows(queue, core.cells.double, rows, padded_width)
    enqueue_rows(queue, stored, rows, stored.shape[1])


@kernel
def maximise(core: MixtureCore, theta: Floats, s: Floats) -> int:
    """theta ← T(s), with the weights α_ℓ = s_ℓ / Σ s_u. Returns IN_DOMAIN, or why T fails."""
    total_mass = 0.0
    for k in range(core.g):
        mass = s[k] + core.mass_floor
        if not 0.0 < mass < HUGE:
            return BAD_MASS
        total_mass += mass
    if not core.fixed_weights:
        for k in range(core.g):
            theta[k] = log((s[k] + core.mass_floor) / total_mass)
    padded_g = len(core.block.earlier)
    return core.term.m_step(theta[padded_g:], s[padded_g:])


@inlined
def _expect(core: MixtureCore, theta: Floats, count: int, weight: float, out: Floats) -> None:
    """out[k, r] ← weight · p(k | row r; θ) for the loaded rows, and 0 for k in the padding."""
    padded_g = len(out)
    for k in range(core.g):
        for r in range(0, count, LANES):
            store(out, k, r, splat(theta[k]))
    core.term.add_logits(theta[padded_g:], count, out)
    softmax(out, core.g, count, weight, core.block.normalisers, core.block.prefetch_queue)
    for k in range(core.g, padded_g):
        for r in range(0, count, LANES):
            store(out, k, r, splat(0.0))


@inlined
def _accumulate(core: MixtureCore, s: Floats, theta: Floats, count: int) -> None:
    """s += the statistic of the block's responsibilities. `_flush` must follow to complete it."""
    responsibilities = core.block.responsibilities
    padded_g = len(responsibilities)
    last_vector = (count - 1) & -LANES  # count − 1, rounded down to a multiple of LANES
    for k in range(core.g):
        # Clear the lanes beyond the last row, since the terms may read whole vectors.
        mass = load_first(responsibilities, k, last_vector, count - last_vector)
        store(responsibilities, k, last_vector, mass)
        for r in range(0, last_vector, LANES):
            mass = mass + load(responsibilities, k, r)
        s[k] += lane_sum(mass)
    core.term.add_statistics(s[padded_g:], theta[padded_g:], count, responsibilities)


@inlined
def _flush(core: MixtureCore, s: Floats, theta: Floats) -> None:
    """Add to s whatever the terms have kept in their scratch."""
    padded_g = len(core.block.earlier)
    core.term.flush(s[padded_g:], theta[padded_g:])


@kernel
def add_batch(
    core: MixtureCore, out: Floats, weight: float, theta: Floats, earlier: Floats, batch: Indices
) -> None:
    """out += weight · Σ_{i in batch} (s̄_i(θ) − s̄_i(θ_earlier)).

    If `earlier` is empty, nothing is subtracted. Otherwise the core must be linear.
    """
    new = core.block.responsibilities
    old = core.block.earlier
    nothing_stored = new[:0]
    block_size = len(core.block.rows)
    for start in range(0, len(batch), block_size):
        rows = batch[start : start + block_size]
        core.term.load(core.cells, rows)
        next_rows = batch[start + block_size : start + 2 * block_size]
        _queue_prefetch(core, next_rows, nothing_stored)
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
    responsibilities = core.block.responsibilities
    block_size = len(core.block.rows)
    for start in range(0, len(batch), block_size):
        rows = batch[start : start + block_size]
        core.term.load(core.cells, rows)
        _expect(core, theta, len(rows), 1.0, responsibilities)
        write_transposed(out[start:], responsibilities, core.g, len(rows))


@subroutine
def _add_from_responsibilities(
    core: MixtureCore, out: Floats, weight: float, codes: Floats, batch: Indices
) -> None:
    """Do `Core.add_rows` for a linear core, whose codes are responsibilities."""
    responsibilities = core.block.responsibilities
    no_theta = out[:0]  # A linear term's statistic does not read θ.
    block_size = len(core.block.rows)
    for start in range(0, len(batch), block_size):
        rows = batch[start : start + block_size]
        # The batch is that of the last E-step, so if it fits in one block, it is still loaded.
        if len(batch) > block_size:
            core.term.load(core.cells, rows)
        write_transposed(responsibilities, codes[start:], len(rows), core.g)
        for k in range(core.g):
            for r in range(0, len(rows), LANES):
                store(responsibilities, k, r, load(responsibilities, k, r) * splat(weight))
        _accumulate(core, out, no_theta, len(rows))
    _flush(core, out, no_theta)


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
    """Do `Core.add_changes` for a linear core, whose stored codes are responsibilities, (n, g).

    Rows are overwritten one after another, so a repeated row changes the sum only once.
    """
    responsibilities = core.block.responsibilities
    no_theta = out[:0]  # A linear term's statistic does not read θ.
    block_size = len(core.block.rows)
    for start in range(0, len(batch), block_size):
        rows = batch[start : start + block_size]
        core.term.load(core.cells, rows)
        next_rows = batch[start + block_size : start + 2 * block_size]
        _queue_prefetch(core, next_rows, stored)
        _expect(core, theta, len(rows), 1.0, responsibilities)
        # Replace each responsibility by its weighted change.
        for k in range(core.g):
            of_component = responsibilities[k]
            for r in range(len(rows)):
                row = np.uint64(rows[r])  # An unsigned index needs no test for being negative.
                fresh = of_component[r]
                of_component[r] = (fresh - stored[row, k]) * weight
                if overwrite:
                    stored[row, k] = fresh
        work_off_the_rest(core.block.prefetch_queue)
        _accumulate(core, out, no_theta, len(rows))
    _flush(core, out, no_theta)


@inlined
def _sum_of_log_densities(normalisers: Floats, count: int) -> float:
    """Sum peak + ln(total) over the block's rows.

    Each total lies in [1, g], so a lane's product of them is safe, and few logarithms are needed.
    """
    in_whole_vectors = count - count % LANES
    peaks = splat(0.0)
    totals = splat(1.0)
    for r in range(0, in_whole_vectors, LANES):
        peaks = peaks + load(normalisers, _PEAK, r)
        totals = totals * load(normalisers, _TOTAL, r)
    log_sum = lane_sum(peaks)
    product = 1.0
    for r in range(in_whole_vectors, count):
        log_sum = log_sum + normalisers[_PEAK, r]
        product = product * normalisers[_TOTAL, r]
    for k in range(LANES):
        if product > _MOST_PRODUCT:
            log_sum = log_sum + log(product)
            product = 1.0
        product *= lane(totals, k)
    return log_sum + log(product)


@subroutine
def sum_rows(
    core: MixtureCore, s: Floats, theta: Floats, start: int, stop: int, by_row: ByRow
) -> float:
    """s ← the weighted sum of s̄_i(θ) over the rows from `start` to `stop`, unless s is empty.

    It also fills in the outputs of `by_row`, and returns the weighted sum of the log-densities.
    """
    rows = core.block.rows
    responsibilities = core.block.responsibilities
    normalisers = core.block.normalisers
    queue = core.block.prefetch_queue
    clear(s)
    log_sum = 0.0
    for first in range(start, stop, len(rows)):
        # Load a block, and queue the next one for prefetching.
        count = min(len(rows), stop - first)
        for r in range(count):
            rows[r] = by_row.order[first + r] if len(by_row.order) else first + r
        core.term.load(core.cells, rows[:count])
        enqueue_range(queue, core.cells.single, first + count, first + 2 * count)
        enqueue_range(queue, core.cells.double, first + count, first + 2 * count)

        # Given responsibilities replace the E-step only in a linear core. In any other, the
        # statistic needs what the E-step leaves in the terms' scratch.
        if not (core.linear and len(by_row.given)):
            _expect(core, theta, count, 1.0, responsibilities)
        if len(by_row.given):
            for r in range(count):
                for k in range(core.g):
                    responsibilities[k, r] = by_row.given[rows[r], k]

        if len(by_row.responsibilities):
            for r in range(count):
                for k in range(core.g):
                    by_row.responsibilities[rows[r], k] = responsibilities[k, r]
        if len(by_row.log_densities):
            for r in range(count):
                by_row.log_densities[rows[r]] = normalisers[_PEAK, r] + log(normalisers[_TOTAL, r])

        if len(by_row.weights):
            for r in range(count):
                weight = by_row.weights[rows[r]]
                normalisers[_ROW_WEIGHT, r] = weight
                log_sum += weight * (normalisers[_PEAK, r] + log(normalisers[_TOTAL, r]))
            for k in range(core.g):
                for r in range(0, count, LANES):
                    weighted = load(responsibilities, k, r) * load(normalisers, _ROW_WEIGHT, r)
                    store(responsibilities, k, r, weighted)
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
    """Apply `sum_rows` to segments of rows, as the kernel of a `SegmentedPass`."""
    for _ in bounds:  # Claim segments until none is left.
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        log_sums[k] = sum_rows(core, sums[k], theta, bounds[k], bounds[k + 1], by_row)
