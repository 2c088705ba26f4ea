"""A pass over all rows, shared among threads. The result does not depend on how many."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from emtool.arrays import Floats, aligned_zeros
from emtool.kernels.blocks import BLOCK, Block, Features
from emtool.kernels.e_step import sum_segments
from emtool.machine import core_count

_SEGMENTS_PER_WAVE = 64
_SUM_CELLS = 1 << 22
# Work is rows × size of the statistic. A wave lasts well under a second, so Ctrl-C is answered.
_WORK_PER_WAVE = 2e9
_WORK_PER_THREAD = 1e6

_helpers = ThreadPoolExecutor(core_count(), "emtool-pass")


def segments_per_wave(size: int) -> int:
    return max(2, min(_SEGMENTS_PER_WAVE, _SUM_CELLS // size))


class Sweep:
    """Cuts the rows into segments by the problem's size alone, and adds their sums in order."""

    def __init__(
        self, features: Features, n: int, shape: tuple[int, int], threads: int, cancel: Event
    ) -> None:
        size = shape[0] * shape[1]
        segments = segments_per_wave(size)
        rows = min(n, _WORK_PER_WAVE / size) / segments
        bounds = np.append(np.arange(0, n, BLOCK * int(rows // BLOCK + 1)), n)
        self._waves = [bounds[k : k + segments + 1] for k in range(0, len(bounds) - 1, segments)]
        threads = max(1, min(threads, segments, int(n * size / _WORK_PER_THREAD)))
        self._blocks = [Block.of(features) for _ in range(threads)]
        self._sums, self._log_sums = aligned_zeros(segments, *shape), np.zeros(segments)
        self._features, self._n, self._cancel = features, n, cancel

    def means(
        self, theta: Floats, row_posteriors: Floats | None = None, row_logs: Floats | None = None
    ) -> tuple[Floats, float]:
        """The mean statistic and the mean log-sum-exp of the logits; optionally each row's own."""
        total, log_total = np.zeros(theta.shape), 0.0
        outputs = (
            self._sums,
            self._log_sums,
            np.empty((0, 0)) if row_posteriors is None else row_posteriors,
            np.empty(0) if row_logs is None else row_logs,
        )
        for bounds in self._waves:
            if self._cancel.is_set():
                raise KeyboardInterrupt
            shared = (theta, bounds, np.zeros(1, np.int64), *outputs)
            helping = [
                _helpers.submit(sum_segments, self._features, block, *shared)
                for block in self._blocks[1:]
            ]
            sum_segments(self._features, self._blocks[0], *shared)
            for helper in helping:
                if not helper.cancel():
                    helper.result()
            total += self._sums[: len(bounds) - 1].sum(axis=0)
            log_total += self._log_sums[: len(bounds) - 1].sum()
        return total / self._n, float(log_total / self._n)
