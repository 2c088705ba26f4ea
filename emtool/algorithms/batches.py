"""Where mini-batches come from: seeded streams, a sweep, or a file to replay.

An iteration takes one batch B of row indices. A *paired* iteration, as in FIEM, also takes a
second batch B′.
"""

import itertools
from collections.abc import Callable
from functools import partial
from math import ceil, gcd
from typing import Protocol

import numpy as np

from emtool.errors import BatchesExhausted
from emtool.kernels.jit import kernel
from emtool.kernels.shuffle import Shuffle
from emtool.support.arrays import Floats, Indices
from emtool.support.streams import FIRST_BATCHES, SECOND_BATCHES, stream_of

# A stream makes about this many row indices at a time.
_INDICES_PER_BLOCK = 1 << 15

# In a sweep, B′ is made of runs of neighbouring rows.
_LONGEST_RUN = 120
_LEAST_RUNS_PER_BATCH = 16
_GOLDEN_SECTION = (5**0.5 - 1) / 2

# A weighted draw picks one of this many evenly spaced points along the rows' total weight.
_WEIGHT_POINTS = 1 << 50


class Batches(Protocol):
    """A source of mini-batches, which lets its reader look ahead before using them up."""

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        """Return B and B′ for between 1 and `count` coming iterations, each as (iterations, b).

        Unless `paired`, B′ is B.
        """

    def consume(self, count: int, paired: bool) -> None:
        """Move on past the batches of `count` iterations, which `peek` has returned."""


class _Stream:
    """Makes batches in blocks of a fixed size, so they do not depend on how they are read."""

    def __init__(self, make: Callable[[int], Indices], size: int) -> None:
        """`make(count)` gives the next so many batches, (count, size)."""
        self._make = make
        self._batches_per_block = max(1, _INDICES_PER_BLOCK // size)
        self._waiting: Indices = np.empty((0, size), np.int64)

    def peek(self) -> Indices:
        """The unused batches of the current block, or a new block if there are none."""
        if not len(self._waiting):
            self._waiting = self._make(self._batches_per_block)
        return self._waiting

    def consume(self, count: int) -> None:
        self._waiting = self._waiting[count:]


class _TwoStreams:
    """Implements `Batches`, with one stream for B and one for FIEM's B′."""

    def __init__(self, first: _Stream, second: _Stream) -> None:
        self._first = first
        self._second = second

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        first = self._first.peek()
        second = self._second.peek() if paired else first
        count = min(count, len(first), len(second))
        return first[:count], second[:count]

    def consume(self, count: int, paired: bool) -> None:
        self._first.consume(count)
        if paired:
            self._second.consume(count)


class RandomBatches(_TwoStreams):
    """Batches of rows drawn uniformly. For one seed, every algorithm sees the same B."""

    def __init__(self, seed: int, n: int, size: int, replacement: bool) -> None:
        def draw(rng: np.random.Generator, count: int) -> Indices:
            if replacement or size == 1:
                return rng.integers(n, size=(count, size))
            return np.array([rng.choice(n, size, replace=False) for _ in range(count)])

        first = _Stream(partial(draw, stream_of(seed, FIRST_BATCHES)), size)
        second = _Stream(partial(draw, stream_of(seed, SECOND_BATCHES)), size)
        super().__init__(first, second)


class SweptBatches(_TwoStreams):
    """B goes through the shuffled rows in turn, again and again. So does B′, in another order.

    B′ must meet stored values of all ages. It takes short runs of neighbours, which are quick to
    read, from places that are spread evenly over the whole.
    """

    def __init__(self, n: int, size: int, shuffle: Shuffle | None) -> None:
        """Without a `shuffle`, the rows already lie in shuffled order."""
        short_run = max(1, min(_LONGEST_RUN, size // _LEAST_RUNS_PER_BATCH))
        first = _sweep_in_runs(n, size, shuffle, run_length=n)
        second = _sweep_in_runs(n, size, shuffle, run_length=short_run)
        super().__init__(first, second)


def _sweep_in_runs(n: int, size: int, shuffle: Shuffle | None, run_length: int) -> _Stream:
    """A stream of batches that goes through all n places, in runs of `run_length` neighbours.

    Each run lies a golden section of the whole beyond the last, which spreads them evenly. That
    stride shares no factor with the number of runs, so an epoch meets each run once.
    """
    n_runs = ceil(n / run_length)
    candidates = itertools.count(round(n_runs * _GOLDEN_SECTION))
    stride = next(k for k in candidates if gcd(k, n_runs) == 1)  # in runs
    first_run = stride % n_runs
    cursor = np.array([first_run * run_length, 0])

    def make(n_batches: int) -> Indices:
        places = np.empty((n_batches, size), np.int64)
        _write_runs(places.ravel(), cursor, n, run_length, stride * run_length)
        return shuffle.rows_at(places) if shuffle else places

    return _Stream(make, size)


# Positions in a sweep's cursor: the current run's first place, and how much of that run is used.
_RUN_START = 0
_RUN_USED = 1


@kernel
def _write_runs(places: Indices, cursor: Indices, n: int, run_length: int, stride: int) -> None:
    """Fill `places` with the next places of a sweep, and move `cursor` on past them.

    Each run starts `stride` places after the last one's start. The run that reaches n is cut short.
    """
    period = -(-n // run_length) * run_length  # n, rounded up to whole runs
    written = 0
    while written < len(places):
        start = cursor[_RUN_START] + cursor[_RUN_USED]
        left_in_run = min(cursor[_RUN_START] + run_length, n) - start
        taken = min(left_in_run, len(places) - written)
        run = places[written : written + taken]
        for j in range(taken):
            run[j] = start + j
        written += taken
        cursor[_RUN_USED] += taken
        if taken == left_in_run:
            cursor[_RUN_START] = (cursor[_RUN_START] + stride) % period
            cursor[_RUN_USED] = 0


class ReplayedBatches:
    """Replays the rows of a (batches, b) array in order. A paired iteration takes B, then B′."""

    def __init__(self, rows: Indices) -> None:
        self._waiting = rows

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        per_iteration = 2 if paired else 1
        count = min(count, len(self._waiting) // per_iteration)
        if not count:
            raise BatchesExhausted
        batches = self._waiting[: count * per_iteration]
        first = batches[::per_iteration]
        second = batches[1::per_iteration] if paired else first
        return first.copy(), second.copy()

    def consume(self, count: int, paired: bool) -> None:
        per_iteration = 2 if paired else 1
        self._waiting = self._waiting[count * per_iteration :]


class WeightedBatches:
    """Draws rows in proportion to their weights, so that a batch's plain mean estimates s̄."""

    def __init__(self, seed: int, weights: Floats, size: int) -> None:
        self._cumulative_weights = np.cumsum(weights)
        self._points = RandomBatches(seed, _WEIGHT_POINTS, size, replacement=True)

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        first, second = self._points.peek(count, paired)
        return self._rows_at(first), self._rows_at(second)

    def consume(self, count: int, paired: bool) -> None:
        self._points.consume(count, paired)

    def _rows_at(self, points: Indices) -> Indices:
        """The row in whose share of the total weight each point falls."""
        spacing = self._cumulative_weights[-1] / _WEIGHT_POINTS
        return np.searchsorted(self._cumulative_weights, points * spacing, "right")
