"""A pass over all rows, shared among threads. The result does not depend on how many.

The rows are cut into segments, and each segment gets a sum of its own. The threads work through
one wave of segments at a time, and that wave's sums are then added in order.
"""

from collections.abc import Callable
from functools import partial
from threading import Event

import numpy as np

from emtool.support.arrays import Floats, Indices, aligned_zeros
from emtool.support.threads import run_together

SegmentKernel = Callable[..., None]
"""A function of (bounds, next_segment, sums, scalars, …), with its own scratch space bound.

It claims segments bounds[k]:bounds[k + 1] until none is left, and fills sums[k] and scalars[k].
`next_segment` is the counter from which all threads claim.
"""

BLOCK = 120
"""The most rows that a kernel works on together."""

_MOST_SEGMENTS_PER_WAVE = 64
_MOST_SUM_CELLS = 1 << 22  # in the sums of all a wave's segments

# Work is the number of rows times a row's cost, which is usually the size of the statistic.
_WORK_PER_WAVE = 2e9  # A wave lasts well under a second, so Ctrl-C is answered.
_LEAST_WORK_PER_THREAD = 1e6
_LEAST_WORK_PER_SUM_CELL = 100  # Clearing and adding the segments' sums then costs little.


def segments_per_wave(size: int) -> int:
    """The most segments in a wave, if the sum of each has `size` numbers."""
    return max(2, min(_MOST_SEGMENTS_PER_WAVE, _MOST_SUM_CELLS // size))


def _cut_into_waves(n: int, size: int, cost: int) -> list[Indices]:
    """Cut n rows into segments of whole blocks, and return the segments' bounds for each wave."""
    worthwhile_segments = n * cost // (_LEAST_WORK_PER_SUM_CELL * size)
    per_wave = max(2, min(segments_per_wave(size), worthwhile_segments))
    wave_rows = min(n, _WORK_PER_WAVE / cost)
    segment_blocks = int(wave_rows / per_wave // BLOCK + 1)
    segment_rows = BLOCK * segment_blocks
    bounds = np.minimum(np.arange(0, n + segment_rows, segment_rows), n)
    n_segments = len(bounds) - 1
    return [bounds[first : first + per_wave + 1] for first in range(0, n_segments, per_wave)]


class SegmentedPass:
    """Cuts the rows into segments by the problem's size alone, and adds their sums in order."""

    def __init__(
        self,
        new_kernel: Callable[[], SegmentKernel],
        n: int,
        size: int,
        threads: int,
        cancel: Event | None = None,
        summing: bool = True,
        cost: int | None = None,
    ) -> None:
        """Plan a pass over n rows on at most `threads` threads, with a new kernel for each.

        A segment's sum has `size` numbers. That is also a row's `cost`, unless one is given.
        Without `summing`, the sums are empty and only the scalars are added up. Setting `cancel`
        stops a pass before its next wave.
        """
        cost = cost or size
        self._waves = _cut_into_waves(n, size, cost)
        n_segments = len(self._waves[0]) - 1  # No later wave has more.
        worthwhile_threads = int(n * cost / _LEAST_WORK_PER_THREAD)
        n_threads = max(1, min(threads, n_segments, worthwhile_threads))
        self._kernels = [new_kernel() for _ in range(n_threads)]
        self._sums = aligned_zeros(n_segments, size if summing else 0)
        self._scalars = np.zeros(n_segments)
        self._cancel = cancel

    def totals(self, *arguments: object) -> tuple[Floats, float]:
        """Make the pass, and return the totals of the segments' sums, (size,), and scalars.

        The arguments are passed on to the kernel.
        """
        total = np.zeros(self._sums.shape[1])
        scalar_total = 0.0
        for bounds in self._waves:
            if self._cancel and self._cancel.is_set():
                raise KeyboardInterrupt
            next_segment = np.zeros(1, np.int64)
            shared = (bounds, next_segment, self._sums, self._scalars, *arguments)
            run_together([partial(kernel, *shared) for kernel in self._kernels])
            n_segments = len(bounds) - 1
            total += self._sums[:n_segments].sum(axis=0)
            scalar_total += sum(self._scalars[:n_segments].tolist())
        return total, scalar_total
