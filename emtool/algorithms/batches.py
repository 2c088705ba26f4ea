"""Where mini-batches come from: seeded streams, a sweep, or a file to replay."""

from collections.abc import Callable
from functools import partial
from itertools import count
from math import ceil, gcd
from typing import Protocol

import numpy as np

from emtool.errors import BatchesExhausted
from emtool.kernels.jit import kernel
from emtool.kernels.shuffle import Shuffle
from emtool.support.arrays import Floats, Indices
from emtool.support.streams import FIRST_BATCHES, SECOND_BATCHES, stream_of

_PLACES = 1 << 50
_INDICES_PER_DRAW = 1 << 15
_LONGEST_RUN = 120
_LEAST_RUNS = 16  # in one batch B′
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Batches(Protocol):
    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        """B and B′ for between 1 and `count` coming iterations. Unless paired, B′ is B."""

    def consume(self, count: int, paired: bool) -> None: ...


class _Stream:
    """Makes batches in blocks of a fixed size, so they do not depend on how they are read."""

    def __init__(self, make: Callable[[int], Indices], size: int) -> None:
        """`make(count)` gives the next so many batches, (count, size)."""
        self._make = make
        self._count = max(1, _INDICES_PER_DRAW // size)
        self.waiting: Indices = np.empty((0, size), np.int64)

    def refill(self) -> Indices:
        if not len(self.waiting):
            self.waiting = self._make(self._count)
        return self.waiting


class _TwoStreams:
    """Implements `Batches`, with one stream for B and one for FIEM's B′."""

    def __init__(self, first: _Stream, second: _Stream) -> None:
        self._streams = first, second

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        first = self._streams[0].refill()
        second = self._streams[1].refill() if paired else first
        count = min(count, len(first), len(second))
        return first[:count], second[:count]

    def consume(self, count: int, paired: bool) -> None:
        for stream in self._streams[: 1 + paired]:
            stream.waiting = stream.waiting[count:]


class RandomBatches(_TwoStreams):
    """For one seed every algorithm sees the same B."""

    def __init__(self, seed: int, n: int, size: int, replacement: bool) -> None:
        def draw(rng: np.random.Generator, count: int) -> Indices:
            if replacement or size == 1:
                return rng.integers(n, size=(count, size))
            return np.array([rng.choice(n, size, replace=False) for _ in range(count)])

        rngs = (stream_of(seed, purpose) for purpose in (FIRST_BATCHES, SECOND_BATCHES))
        super().__init__(*(_Stream(partial(draw, rng), size) for rng in rngs))


class SweptBatches(_TwoStreams):
    """B goes through the shuffled rows in turn, again and again. So does B′, in another order.

    B′ must meet stored values of all ages. It takes short runs of neighbours, which are quick to
    read, from places that are spread evenly over the whole.
    """

    def __init__(self, n: int, size: int, shuffle: Shuffle | None) -> None:
        """Without a `shuffle`, the rows already lie in shuffled order."""
        run_length = max(1, min(_LONGEST_RUN, size // _LEAST_RUNS))
        first = _in_runs(n, size, shuffle, run_length=n)
        super().__init__(first, _in_runs(n, size, shuffle, run_length))


def _in_runs(n: int, size: int, shuffle: Shuffle | None, run_length: int) -> _Stream:
    """Each run lies a golden section of the whole beyond the last, which spreads them evenly.

    That stride shares no factor with the number of runs, so an epoch meets each run once.
    """
    n_runs = ceil(n / run_length)
    stride = next(k for k in count(round(n_runs * _GOLDEN_SECTION)) if gcd(k, n_runs) == 1)
    cursor = np.array([stride % n_runs * run_length, 0])

    def make(n_batches: int) -> Indices:
        places = np.empty((n_batches, size), np.int64)
        _write_runs(places.ravel(), cursor, n, run_length, stride * run_length)
        return shuffle.rows_at(places) if shuffle else places

    return _Stream(make, size)


@kernel
def _write_runs(places: Indices, cursor: Indices, n: int, run_length: int, stride: int) -> None:
    """`cursor` holds the first place of the current run, and how much of that run is used."""
    circle = -(-n // run_length) * run_length
    written = 0
    while written < len(places):
        start = cursor[0] + cursor[1]
        left_in_run = min(cursor[0] + run_length, n) - start
        taken = min(left_in_run, len(places) - written)
        run = places[written : written + taken]
        for j in range(taken):
            run[j] = start + j
        written += taken
        cursor[1] += taken
        if taken == left_in_run:
            cursor[0] = (cursor[0] + stride) % circle
            cursor[1] = 0


class ReplayedBatches:
    """One batch a row, in order. A paired iteration takes two rows: B, then B′."""

    def __init__(self, rows: Indices) -> None:
        self._waiting = rows

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        each = 1 + paired
        count = min(count, len(self._waiting) // each)
        if not count:
            raise BatchesExhausted
        rows = self._waiting[: count * each]
        return rows[::each].copy(), rows[each - 1 :: each].copy()

    def consume(self, count: int, paired: bool) -> None:
        self._waiting = self._waiting[count * (1 + paired) :]


class WeightedBatches:
    """Rows in proportion to their weights, so that a batch's plain mean estimates s̄."""

    def __init__(self, seed: int, weights: Floats, size: int) -> None:
        self._ends = np.cumsum(weights)
        self._places = RandomBatches(seed, _PLACES, size, True)

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        first, second = (
            np.searchsorted(self._ends, places * (self._ends[-1] / _PLACES), "right")
            for places in self._places.peek(count, paired)
        )
        return first, second

    def consume(self, count: int, paired: bool) -> None:
        self._places.consume(count, paired)
