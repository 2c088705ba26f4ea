"""Where mini-batches come from: seeded streams, or a file to replay."""

from functools import cached_property
from typing import Protocol

import numpy as np

from emtool.errors import BatchesExhausted
from emtool.support.arrays import Floats, Indices
from emtool.support.streams import FIRST_BATCHES, SECOND_BATCHES, stream_of

_PLACES = 1 << 50
_INDICES_PER_DRAW = 1 << 15


class Batches(Protocol):
    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        """B and B′ for between 1 and `count` coming iterations. Unless paired, B′ is B."""

    def consume(self, count: int, paired: bool) -> None: ...


class _Stream:
    """Draws in blocks of a fixed size, so the batches do not depend on how they are read."""

    def __init__(
        self, rng: np.random.Generator, n: int, size: int, replacement: bool, sweep: bool
    ) -> None:
        self._rng, self._n, self._size, self._replacement = rng, n, size, replacement
        self._sweep = sweep
        self._place = 0
        self.waiting: Indices = np.empty((0, size), np.int64)

    @cached_property
    def _order(self) -> Indices:
        """Drawn on first use, so that the shuffle counts in the algorithm's seconds."""
        return self._rng.permutation(self._n)

    def refill(self) -> Indices:
        if not len(self.waiting):
            rng, n, size = self._rng, self._n, self._size
            count = max(1, _INDICES_PER_DRAW // size)
            if self._sweep:
                places = self._place + np.arange(count * size).reshape(count, size)
                self.waiting, self._place = self._order[places % n], self._place + count * size
            elif self._replacement or size == 1:
                self.waiting = rng.integers(n, size=(count, size))
            else:
                self.waiting = np.array([rng.choice(n, size, replace=False) for _ in range(count)])
        return self.waiting


class RandomBatches:
    """For one seed every algorithm sees the same B. FIEM's B′ has a stream of its own.

    A sweep shuffles the rows once, and then goes through them in that order again and again.
    """

    def __init__(
        self, seed: int, n: int, size: int, replacement: bool, sweep: bool = False
    ) -> None:
        self._streams = [
            _Stream(stream_of(seed, purpose), n, size, replacement, sweep)
            for purpose in (FIRST_BATCHES, SECOND_BATCHES)
        ]

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        first = self._streams[0].refill()
        second = self._streams[1].refill() if paired else first
        count = min(count, len(first), len(second))
        return first[:count], second[:count]

    def consume(self, count: int, paired: bool) -> None:
        for stream in self._streams[: 1 + paired]:
            stream.waiting = stream.waiting[count:]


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
