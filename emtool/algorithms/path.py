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
from emtool.algorithms.tuning import USUAL_DRAWS, Tuning
from emtool.errors import OutsideDomain
from emtool.kernels.clock import work_clock
from emtool.kernels.shuffle import Shuffle
from emtool.models.base import CE_COUNT, IN_DOMAIN, M_STEPS, FullPass, Model, Theta
from emtool.support.arrays import NO_VALUES, Floats, aligned_zeros
from emtool.support.streams import FIRST_BATCHES, MONTE_CARLO, OTHER_DRAWS, stream_of

# Come back from compiled code this often, for progress, streaming and Ctrl-C.
_CHUNK_SECONDS = 0.05
_NOTHING_STORED = np.empty((0, 1))


@dataclass(frozen=True)
class Evaluation:
    """θ = T(s) and the full pass at θ."""

    s: Floats
    theta: Theta
    full: FullPass
    seconds: float
    is_exact: bool = True

    @cached_property
    def h(self) -> Floats:
        """The mean field, s̄∘T(s) − s."""
        return self.full.s_bar - self.s

    @cached_property
    def neg_w(self) -> float:
        """For algorithms. A monitor calls `full.neg_w`, so that it never does their work."""
        return self.full.neg_w()


class SamplePath:
    def __init__(
        self,
        model: Model,
        start: Theta,
        s_init: Floats,
        tuning: Tuning,
        seed: int,
        batches: Batches | None = None,
    ) -> None:
        """`s_init` is Ŝ_init = s̄(start). Work is counted from here."""
        self.model = model
        self.tuning = tuning
        self.s = aligned_zeros(len(s_init))
        self.s[:] = s_init
        self.average = RunningAverage(self.s) if tuning.average else None
        self.theta = start.packed.copy()
        """T(Ŝ) as of the latest M-step."""
        self._shuffle: Shuffle | None = None
        """The order of a sweep, unless the model holds its rows in that order."""
        if tuning.sweep and batches is None:
            self._shuffle = Shuffle(model.n, stream_of(seed, FIRST_BATCHES))
        self.batches = batches or self._random_batches(seed, tuning)
        self.rng = stream_of(seed, OTHER_DRAWS)
        self.iteration = self.outer_loop = self.full_passes = 0
        self.rows_selected = 0
        """n rows selected make an epoch."""
        self.seconds = 0.0
        """The time of the algorithm's own work, without a monitor's."""
        self.pause_iteration: float = inf
        self.pause_rows: float = inf
        self.pause_ce: float = inf
        """`iterate` yields on reaching any of these, and may yield earlier."""
        self.opening_ce = 0
        """n once the run has opened with a full pass."""
        self.warmup_iterations = 0
        self.warming_up = False
        self.settings_read: set[str] = set()
        """Which settings a plug-in has looked at."""
        self.retreats: list[str] = []
        """The steps that `auto` took back."""
        self.review: Callable[[Evaluation], None] = lambda point: None
        """Is shown each full pass that the algorithm makes at its current Ŝ."""
        self.watch: Any = None
        self.latest: Evaluation | None = None
        self.draws = (tuning.draws or USUAL_DRAWS) if model.is_random else 1
        """What one row's E-step costs, in conditional expectations."""
        if model.is_random:
            model.seed_draws(stream_of(seed, MONTE_CARLO), self.draws)
        self._chunk = 1
        self._work_done = model.core.work_done
        self._work_done[:] = 0

    @property
    def reported(self) -> Floats:
        """What a monitor measures: Ŝ, or the running average of the iterates."""
        return self.average.values if self.average else self.s

    def restart_average(self) -> None:
        if self.average:
            self.average.restart(self.s, self.iteration)

    @property
    def epoch(self) -> float:
        return self.rows_selected / self.model.n

    @property
    def passes(self) -> float:
        return self.ce_count / self.model.n

    @property
    def ce_count(self) -> int:
        return int(self._work_done[CE_COUNT])

    @property
    def m_steps(self) -> int:
        return int(self._work_done[M_STEPS])

    def _random_batches(self, seed: int, tuning: Tuning) -> Batches:
        if self.model.row_weights is not None and len(self.model.row_weights) == self.model.n:
            return WeightedBatches(seed, self.model.row_weights, tuning.batch_size)
        if tuning.sweep:
            return SweptBatches(self.model.n, tuning.batch_size, self._shuffle)
        return RandomBatches(seed, self.model.n, tuning.batch_size, tuning.replacement)

    def lay_out_for_sweep(self) -> None:
        """Have the model copy its rows into the sweep's order, where they are quick to read.

        Every batch holds the same rows as it would have, under other numbers.
        """
        if self._shuffle and self.model.reorder_rows(self._shuffle.rows_at):
            self._shuffle = None
            self.batches = SweptBatches(self.model.n, self.tuning.batch_size, None)

    def retune(self, tuning: Tuning) -> None:
        """Change the settings in mid-run."""
        if tuning.batch_size != self.tuning.batch_size:
            self.batches = self._random_batches(int(self.rng.integers(2**62)), tuning)
        self.tuning = tuning

    @contextmanager
    def timed(self) -> Iterator[None]:
        started = work_clock()
        try:
            yield
        finally:
            self.seconds += work_clock() - started

    def new_statistic(self) -> Floats:
        return aligned_zeros(len(self.s))

    def evaluate(self, s: Floats | None = None, codes: Floats | None = None) -> Evaluation:
        """s̄∘T at `s` or the reported Ŝ, free of charge. Monitor and algorithm share one pass."""
        s = self.reported if s is None else s
        if codes is not None or not self.has_evaluated(s):
            started = work_clock()
            theta = self.model.T(s)
            full = self.model.full_pass(theta, codes)
            seconds = work_clock() - started
            if not np.isfinite(full.s_bar).all():
                raise OutsideDomain("s̄ is not finite at T(Ŝ)")
            self.latest = Evaluation(s.copy(), theta, full, seconds)
        assert self.latest is not None
        return self.latest

    def has_evaluated(self, s: Floats) -> bool:
        return bool(self.latest and self.latest.is_exact and np.array_equal(self.latest.s, s))

    def h_sq(self, s: Floats | None = None) -> float:
        """‖h‖² at `s` or the reported Ŝ, exactly."""
        return float(np.square(self.model.to_paper(self.evaluate(s).h)).sum())

    def T(self, s: Floats) -> Theta:
        """An M-step, charged to the algorithm."""
        self._work_done[M_STEPS] += 1
        return self.model.T(s)

    def charge_pass(self) -> None:
        self.opening_ce = self.opening_ce if self.ce_count else self.model.n * self.draws
        self.full_passes += 1
        self._work_done[CE_COUNT] += self.model.n * self.draws

    def charged_pass(self, s: Floats, codes: Floats | None = None) -> Evaluation:
        """s̄∘T(s) and W(s), charged to the algorithm even if a monitor has just computed them."""
        known = self.latest
        evaluation = self._drawn(s, codes) if self.model.is_random else self.evaluate(s, codes)
        if evaluation is known:
            self.seconds += evaluation.seconds
        self.charge_pass()
        if np.array_equal(s, self.s):
            self.review(evaluation)
        return evaluation

    def _drawn(self, s: Floats, codes: Floats | None) -> Evaluation:
        """An algorithm never sees the exact s̄. If it asks for the likelihood, that is exact."""
        theta = self.model.T(s)
        s_bar = self.model.drawn_mean(theta, codes)
        if not np.isfinite(s_bar).all():
            raise OutsideDomain("s̄ is not finite at T(Ŝ)")
        full = FullPass(s_bar, lambda: self.model.full_pass(theta).neg_w())
        return Evaluation(s.copy(), theta, full, 0.0, is_exact=False)

    def pass_at(self, s: Floats, codes: Floats | None = None) -> Evaluation:
        """An M-step and a full pass, both charged."""
        self._work_done[M_STEPS] += 1
        return self.charged_pass(s, codes)

    def full_pass(self, codes: Floats | None = None) -> Floats:
        """s̄∘T(Ŝ), which also leaves T(Ŝ) in `theta`."""
        evaluation = self.pass_at(self.s, codes)
        self.theta[:] = evaluation.theta.packed
        return evaluation.full.s_bar

    def next_step_size(self) -> float:
        return step_size_at(self.iteration + 1, self.tuning.step_size, self.tuning.step_decay)

    def count_outer_step(self, passes: int = 1) -> None:
        """An update by full passes is one iteration, and an epoch for each pass."""
        self.iteration += 1
        self.outer_loop += 1
        self.rows_selected += passes * self.model.n

    def iterate(
        self, step: Step, count: float = inf, paired: bool = False, stored: Floats = _NOTHING_STORED
    ) -> Iterator[None]:
        """Do `count` iterations of θ ← T(Ŝ) and `step`, in chunks, yielding after each chunk."""
        core = self.model.core
        size = self.tuning.batch_size
        loop = compiled_advance if isinstance(core, tuple) else advance
        end = self.iteration + count
        ce_each = 2 * size * self.draws
        while self.iteration < end:
            to_pause = min(
                self.pause_iteration - self.iteration,
                np.ceil((self.pause_rows - self.rows_selected) / size),
                np.ceil((self.pause_ce - self.ce_count) / ce_each),
            )
            wanted = int(min(self._chunk, end - self.iteration, max(1, to_pause)))
            first, second = self.batches.peek(wanted, paired)
            rows = self.model.rows_of(first)
            first = rows
            second = self.model.rows_of(second) if paired else rows
            schedule = (self.iteration, float(self.tuning.step_size), float(self.tuning.step_decay))
            average = (self.average.values, self.average.count) if self.average else (NO_VALUES, 0)
            ce_before = self.ce_count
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
                *average,
                self.watch,
            )
            # Only a monitor's pauses make us enter the loop again, so that cost is not charged.
            self.seconds -= work_clock() - started - seconds
            self.batches.consume(done, paired)
            self.iteration += done
            self.rows_selected += done * size
            if self.average:
                self.average.note_added(done, self.iteration)
            if status != IN_DOMAIN:
                self.restart_average()  # it has taken in a point outside the domain
            self.model.require_domain(status)
            ce_each = (self.ce_count - ce_before) // done
            self._chunk = max(1, int(_CHUNK_SECONDS * done / (seconds + 1e-7)))
            yield
