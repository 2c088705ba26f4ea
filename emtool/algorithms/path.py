"""A run in progress: Ŝ, its clocks, and the operations that algorithms are made of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from emtool.algorithms.average import RunningAverage
from emtool.algorithms.batches import Batches, RandomBatches, SweptBatches, WeightedBatches
from emtool.algorithms.loop import Step, advance, compiled_advance, step_size_at
from emtool.algorithms.tuning import DEFAULT_DRAWS, Tuning
from emtool.algorithms.watchdog import Watchdog
from emtool.errors import OutsideDomain
from emtool.kernels.clock import work_clock
from emtool.kernels.shuffle import Shuffle
from emtool.models.base import CE_COUNT, IN_DOMAIN, M_STEPS, FullPass, Model, Theta
from emtool.support.arrays import NO_VALUES, Floats, aligned_zeros
from emtool.support.streams import FIRST_BATCHES, MONTE_CARLO, OTHER_DRAWS, stream_of

# Come back from compiled code this often, for progress, streaming and Ctrl-C.
_CHUNK_SECONDS = 0.05
# This is added to a chunk's time, which a coarse clock may give as zero.
_CLOCK_TICK = 1e-7
# The per-row store of an algorithm that has none.
_NOTHING_STORED = np.empty((0, 1))


@dataclass(frozen=True)
class Evaluation:
    """A statistic s, with θ = T(s) and the full pass at θ."""

    s: Floats
    theta: Theta
    full: FullPass
    seconds: float  # what the M-step and the pass took
    is_exact: bool = True  # false if s̄ is a Monte Carlo estimate

    @cached_property
    def h(self) -> Floats:
        """The mean field, s̄∘T(s) − s."""
        return self.full.s_bar - self.s

    @cached_property
    def neg_w(self) -> float:
        """−W(s), the mean log-likelihood less any penalty, computed once.

        This is for algorithms. A monitor calls `full.neg_w`, so that it never does their work.
        """
        return self.full.neg_w()


class SamplePath:
    """The state of one run: the statistic Ŝ, the source of batches, and the counts of work.

    An algorithm moves `s` through `iterate`, `full_pass`, `pass_at` and `T`, which charge it for
    their work. A monitor measures between its pauses through `evaluate` and `h_sq`, which are free.
    In names, "ce" stands for conditional expectations: the E-step of one row is one of them.

    Statistics are flat arrays in the model's own coordinates.
    """

    def __init__(
        self,
        model: Model,
        start: Theta,
        s_init: Floats,
        tuning: Tuning,
        seed: int,
        batches: Batches | None = None,
    ) -> None:
        """Begin at `s_init`, which is Ŝ_init = s̄(start). Work is counted from here.

        Unless `batches` are given, they follow from the seed and the settings.
        """
        self.model = model
        self.tuning = tuning

        # Where the run stands.
        self.s = aligned_zeros(len(s_init))
        self.s[:] = s_init
        self.average = RunningAverage(self.s) if tuning.average else None
        self.theta = start.packed.copy()
        """T(Ŝ) as of the latest M-step."""
        self.latest: Evaluation | None = None
        """The latest full pass, which is kept so that it need not be made twice."""
        self.warmup_iterations = 0
        self.warming_up = False

        # Its sources of randomness.
        self._shuffle: Shuffle | None = None
        """The order of a sweep, unless the model holds its rows in that order."""
        if tuning.sweep and batches is None:
            self._shuffle = Shuffle(model.n, stream_of(seed, FIRST_BATCHES))
        self.batches = batches or self._new_batches(seed, tuning)
        self.rng = stream_of(seed, OTHER_DRAWS)
        self.draws = 1
        """What one row's E-step costs, in conditional expectations."""
        if model.is_random:
            self.draws = tuning.draws or DEFAULT_DRAWS
            model.seed_draws(stream_of(seed, MONTE_CARLO), self.draws)

        # The work done so far.
        self.iteration = 0
        self.outer_loop = 0
        self.full_passes = 0
        self.rows_selected = 0
        """n rows selected make an epoch."""
        self.opening_ce = 0
        """The cost of the full pass with which the run opened, or 0 if it has not opened so."""
        self.seconds = 0.0
        """The time of the algorithm's own work, without a monitor's."""
        self._work_done = model.core.work_done
        self._work_done[:] = 0

        # `iterate` yields on reaching any of these three limits, and may yield earlier.
        self.pause_iteration: float = inf
        self.pause_rows: float = inf
        self.pause_ce: float = inf
        self._chunk_length = 1
        """How many iterations take about `_CHUNK_SECONDS`, judging by the latest chunk."""

        # What the run tells its driver.
        self.review: Callable[[Evaluation], None] = lambda point: None
        """A function that is shown each full pass that the algorithm makes at its current Ŝ."""
        self.watch: Any = None
        """If set, `iterate` pauses after any iteration at which `watch.is_triggered`."""
        self.watchdog = Watchdog(model.n)
        self.settings_read: set[str] = set()
        """Which settings a plug-in has looked at."""
        self.retreats: list[str] = []
        """A message for each step that `auto` took back."""

    @property
    def reported(self) -> Floats:
        """What a monitor measures: Ŝ, or the running average of the iterates."""
        return self.average.values if self.average else self.s

    def restart_average(self) -> None:
        if self.average:
            self.average.restart(self.s, self.iteration)

    @property
    def epoch(self) -> float:
        """The rows selected so far, in units of n."""
        return self.rows_selected / self.model.n

    @property
    def passes(self) -> float:
        """The conditional expectations computed so far, in units of n."""
        return self.ce_count / self.model.n

    @property
    def ce_count(self) -> int:
        return int(self._work_done[CE_COUNT])

    @property
    def m_steps(self) -> int:
        return int(self._work_done[M_STEPS])

    def _new_batches(self, seed: int, tuning: Tuning) -> Batches:
        """Choose the source of batches that suits the rows' weights and the settings."""
        weights = self.model.row_weights
        if weights is not None and len(weights) == self.model.n:
            return WeightedBatches(seed, weights, tuning.batch_size)
        if tuning.sweep:
            return SweptBatches(self.model.n, tuning.batch_size, self._shuffle)
        return RandomBatches(seed, self.model.n, tuning.batch_size, tuning.replacement)

    def lay_out_for_sweep(self) -> None:
        """Have the model copy its rows into the sweep's order, where they are quick to read.

        Every batch holds the same rows as it would have, under other numbers.
        """
        if self._shuffle and self.model.reorder_rows(self._shuffle.rows_at):
            self._shuffle = None
            self.batches = SweptBatches(self.model.n, self.tuning.batch_size, shuffle=None)

    def retune(self, tuning: Tuning) -> None:
        """Change the settings in mid-run. A new batch size gets newly seeded batches."""
        if tuning.batch_size != self.tuning.batch_size:
            seed = int(self.rng.integers(2**62))
            self.batches = self._new_batches(seed, tuning)
        self.tuning = tuning

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Charge the time of a `with` block to the algorithm."""
        started = work_clock()
        try:
            yield
        finally:
            self.seconds += work_clock() - started

    def new_statistic(self) -> Floats:
        """Zeros in the shape of Ŝ."""
        return aligned_zeros(len(self.s))

    def evaluate(self, s: Floats | None = None, codes: Floats | None = None) -> Evaluation:
        """Make the exact pass s̄∘T at `s`, or at the reported Ŝ, free of charge.

        The latest pass is reused if it was at the same point, so a monitor and the algorithm share
        one. `codes`, (n, code_width), receives each row's own code, and that needs a new pass.
        """
        s = self.reported if s is None else s
        if codes is not None or not self.has_evaluated(s):
            started = work_clock()
            theta = self.model.T(s)
            full = self.model.full_pass(theta, codes)
            seconds = work_clock() - started
            _require_finite(full.s_bar)
            self.latest = Evaluation(s.copy(), theta, full, seconds)
        assert self.latest is not None
        return self.latest

    def has_evaluated(self, s: Floats) -> bool:
        """Whether the latest pass is an exact one at `s`."""
        latest = self.latest
        return latest is not None and latest.is_exact and np.array_equal(latest.s, s)

    def h_sq(self, s: Floats | None = None) -> float:
        """The exact ‖h‖² at `s` or the reported Ŝ, in the paper's coordinates."""
        h = self.model.to_paper(self.evaluate(s).h)
        return float(np.square(h).sum())

    def T(self, s: Floats) -> Theta:
        """Make an M-step, and charge it to the algorithm."""
        self.watchdog.note_call(self.ce_count)
        self._work_done[M_STEPS] += 1
        return self.model.T(s)

    def charge_pass(self) -> None:
        """Count the work of one full pass."""
        cost = self.model.n * self.draws
        if not self.ce_count:
            self.opening_ce = cost
        self.full_passes += 1
        self._work_done[CE_COUNT] += cost

    def charged_pass(self, s: Floats, codes: Floats | None = None) -> Evaluation:
        """Make the full pass at T(s), and charge the pass, but no M-step, to the algorithm.

        If a monitor has just made that pass it is reused, and its work and time are still charged.
        """
        remembered = self.latest
        evaluation = self._draw_pass(s, codes) if self.model.is_random else self.evaluate(s, codes)
        if evaluation is remembered:
            self.seconds += evaluation.seconds
        self.charge_pass()
        if np.array_equal(s, self.s):
            self.review(evaluation)
        return evaluation

    def _draw_pass(self, s: Floats, codes: Floats | None) -> Evaluation:
        """Make a full pass with Monte Carlo E-steps.

        On such a model an algorithm never sees the exact s̄. The likelihood, if it asks, is exact.
        """
        theta = self.model.T(s)
        s_bar = self.model.drawn_mean(theta, codes)
        _require_finite(s_bar)
        full = FullPass(s_bar, lambda: self.model.full_pass(theta).neg_w())
        return Evaluation(s.copy(), theta, full, seconds=0.0, is_exact=False)

    def pass_at(self, s: Floats, codes: Floats | None = None) -> Evaluation:
        """Make the M-step at `s` and the full pass at T(s), and charge both to the algorithm."""
        self.watchdog.note_call(self.ce_count)
        self._work_done[M_STEPS] += 1
        return self.charged_pass(s, codes)

    def full_pass(self, codes: Floats | None = None) -> Floats:
        """Return s̄∘T(Ŝ), charged as by `pass_at`, and leave T(Ŝ) in `theta`."""
        evaluation = self.pass_at(self.s, codes)
        self.theta[:] = evaluation.theta.packed
        return evaluation.full.s_bar

    def next_step_size(self) -> float:
        """γ for the coming iteration."""
        return step_size_at(self.iteration + 1, self.tuning.step_size, self.tuning.step_decay)

    def count_outer_step(self, passes: int = 1) -> None:
        """Count an update by full passes: one iteration, and an epoch for each pass."""
        self.iteration += 1
        self.outer_loop += 1
        self.rows_selected += passes * self.model.n

    def iterate(
        self, step: Step, count: float = inf, paired: bool = False, stored: Floats = _NOTHING_STORED
    ) -> Iterator[None]:
        """Do `count` iterations of θ ← T(Ŝ) and `step`, in chunks, yielding after each chunk.

        If `paired`, each iteration gets a second batch B′. `stored` is the step's per-row store,
        whose rows are prefetched with the data's. Raises OutsideDomain where T is undefined.
        """
        b = self.tuning.batch_size
        end = self.iteration + count
        # Until a chunk has shown the cost, assume the dearest: two E-steps on each row of a batch.
        ce_per_iteration = 2 * b * self.draws
        while self.iteration < end:
            to_pause = self._iterations_to_pause(b, ce_per_iteration)
            wanted = int(min(self._chunk_length, end - self.iteration, to_pause))
            ce_before = self.ce_count
            done, status, seconds = self._run_chunk(step, wanted, paired, stored)

            self.batches.consume(done, paired)
            self.iteration += done
            self.rows_selected += done * b
            if self.average:
                self.average.note_added(done, self.iteration)
            if status != IN_DOMAIN:
                self.restart_average()  # The average has taken in a point outside the domain.
            self.model.require_domain(status)

            ce_per_iteration = (self.ce_count - ce_before) // done
            self._chunk_length = max(1, int(_CHUNK_SECONDS * done / (seconds + _CLOCK_TICK)))
            yield

    def _iterations_to_pause(self, b: int, ce_per_iteration: int) -> float:
        """How many iterations reach the nearest limit for a pause: at least 1, and perhaps inf."""
        by_iterations = self.pause_iteration - self.iteration
        by_rows = np.ceil((self.pause_rows - self.rows_selected) / b)
        by_ce = np.ceil((self.pause_ce - self.ce_count) / ce_per_iteration)
        return max(1, min(by_iterations, by_rows, by_ce))

    def _run_chunk(
        self, step: Step, count: int, paired: bool, stored: Floats
    ) -> tuple[int, int, float]:
        """Do at most `count` iterations in one call of the loop, compiled if the model's core is.

        Returns the iterations done, T's status, and the seconds spent inside the loop.
        """
        core = self.model.core
        loop = compiled_advance if isinstance(core, tuple) else advance
        first, second = self.batches.peek(count, paired)
        first = self.model.rows_of(first)
        second = self.model.rows_of(second) if paired else first
        schedule = (self.iteration, float(self.tuning.step_size), float(self.tuning.step_decay))
        average = self.average.values if self.average else NO_VALUES
        n_averaged = self.average.count if self.average else 0

        started = work_clock()
        done, status, seconds = loop(
            step,
            core,
            self.s,
            self.theta,
            first,
            second,
            schedule,
            stored,
            average,
            n_averaged,
            self.watch,
        )
        # Only a monitor's pauses make us enter the loop again, so that cost is not charged.
        overhead = work_clock() - started - seconds
        self.seconds -= overhead
        return done, status, seconds


def _require_finite(s_bar: Floats) -> None:
    if not np.isfinite(s_bar).all():
        raise OutsideDomain("s̄ is not finite at T(Ŝ)")
