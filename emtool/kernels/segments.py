"""A pass over all rows, shared among threads. The result does not depend on how many."""

from collections.abc import Callable
from functools import partial
from threading import Event

import numpy as np

from emtool.support.arrays import Floats, aligned_zeros
from emtool.support.threads import together

SegmentKernel = Callable[..., None]
"""(bounds, next_segment, sums, scalars, …), with its own scratch space bound.

It claims segments bounds[k]:bounds[k + 1] until none is left, and fills sums[k] and scalars[k].
"""

BLOCK = 120
"""The most rows that a kernel works on together."""

_SEGMENTS_PER_WAVE = 64
_SUM_CELLS = 1 << 22
# Work is rows × size of the statistic. A wave lasts well under a second, so Ctrl-C is answered.
_WORK_PER_WAVE = 2e9
_WORK_PER_THREAD = 1e6
_WORK_PER_SUMMED_CELL = 100  # so that clearing and adding the segments' sums costs little


def segments_per_wave(size: int) -> int:
    return max(2, min(_SEGMENTS_PER_WAVE, _SUM_CELLS // size))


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
        """A sum has `size` numbers. That is also a row's `cost`, unless one is given."""
        cost = cost or size
        segments = segments_per_wave(size)
        segments = max(2, min(segments, n * cost // (_WORK_PER_SUMMED_CELL * size)))
        rows = min(n, _WORK_PER_WAVE / cost) / segments
        step = BLOCK * int(rows // BLOCK + 1)
        bounds = np.minimum(np.arange(0, n + step, step), n)
        self._waves = [bounds[k : k + segments + 1] for k in range(0, len(bounds) - 1, segments)]
        segments = len(self._waves[0]) - 1
        threads = max(1, min(threads, segments, int(n * cost / _WORK_PER_THREAD)))
        self._kernels = [new_kernel() for _ in range(threads)]
        self._sums = aligned_zeros(segments, size * summing)
        self._scalars = np.zeros(segments)
        self._cancel = cancel

    def totals(self, *arguments: object) -> tuple[Floats, float]:
        """Of the segments' sums and scalars. The arguments go to the kernel."""
        total = np.zeros(self._sums.shape[1])
        scalar = 0.0
        for bounds in self._waves:
            if self._cancel and self._cancel.is_set():
                raise KeyboardInterrupt
            shared = (bounds, np.zeros(1, np.int64), self._sums, self._scalars, *arguments)
            together([partial(kernel, *shared) for kernel in self._kernels])
            total += self._sums[: len(bounds) - 1].sum(axis=0)
            scalar += sum(self._scalars[: len(bounds) - 1].tolist())
        return total, scalar
