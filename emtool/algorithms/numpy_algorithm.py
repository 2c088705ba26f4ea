"""A user's generator function as an algorithm. The protocol is in docs/plugins.md."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from emtool.algorithms.path import Path
from emtool.arrays import Floats, Indices
from emtool.kernels.jit import work_clock
from emtool.models.base import CE_COUNT, M_STEPS, Theta
from emtool.plugins import Plugin

_FORM = "a generator function (problem, s) that yields Ŝ after each update"


class Problem:
    """All that a plug-in algorithm sees. Statistics are in the paper's coordinates."""

    def __init__(self, path: Path, plugin: Plugin) -> None:
        self._path, self._model, self._plugin = path, path.model, plugin
        self._selected = 0
        self._size = len(path.model.to_paper(path.s))
        self.n, self.rng = path.model.n, path.rng
        self.batch_size, self.inner_steps = path.tuning.batch_size, path.tuning.inner_steps

    @property
    def step_size(self) -> float:
        """γ for the coming update."""
        return self._path.next_step_size()

    def sample(self) -> Indices:
        """The next mini-batch's row indices: the same ones that the built-in algorithms get."""
        first, _ = self._path.batches.peek(1, False)
        self._path.batches.consume(1, False)
        self._selected += self.batch_size
        return first[0]

    def T(self, s: Floats) -> Theta:
        self._model.core.counts[M_STEPS] += 1
        return self._model.T(self._internal(s, "T was given"))

    def s_bar(self, theta: Theta, rows: Any = None) -> Floats:
        """The mean of s̄_i(θ) over these row indices, or over all rows."""
        if not isinstance(theta, Theta):
            raise self._plugin.broken("s_bar's first argument must be a result of problem.T")
        if rows is None:
            if self._path.ce_count:  # as in the paper, an opening pass is not an epoch
                self._selected += self.n
            self._model.core.counts[CE_COUNT] += self.n
            return self._model.to_paper(self._model.full_pass(theta).s_bar)
        batch = np.atleast_1d(rows)
        valid = batch.ndim == 1 and len(batch) and batch.dtype.kind in "iu"
        if not (valid and batch.min() >= 0 and batch.max() < self.n):
            raise self._plugin.broken(f"s_bar's rows must be integers from 0 to {self.n - 1}")
        mean = np.zeros(len(self._path.s))
        self._model.core.add_s_bar(mean, theta.packed, batch.astype(np.int64))
        return self._model.to_paper(mean)

    def _accept(self, s: Any, ce_count: int) -> None:
        """Take a yielded Ŝ, for which `ce_count` conditional expectations were spent."""
        path = self._path
        path.s[:] = self._internal(s, "it yielded")
        path.iteration += 1
        # An update that picks its own rows is charged those. It is never free, so budgets end.
        path.rows_selected += self._selected or max(1, ce_count)
        self._selected = 0

    def _internal(self, s: Any, action: str) -> Floats:
        if not isinstance(s, np.ndarray) or s.shape != (self._size,):
            found = f"shape {s.shape}" if isinstance(s, np.ndarray) else type(s).__name__
            raise self._plugin.broken(f"{action} {found}; Ŝ is an array of shape ({self._size},)")
        return self._model.from_paper(s.astype(np.float64))


def numpy_algorithm(plugin: Plugin, path: Path) -> Iterator[None]:
    function = plugin.load()
    if not inspect.isgeneratorfunction(function):
        raise plugin.broken(f"an algorithm must be {_FORM}")
    problem = Problem(path, plugin)
    with plugin.blamed("calling it with (problem, s)"):
        updates = function(problem, path.model.to_paper(path.s))
    yield
    while True:
        started, ce_before = work_clock(), path.ce_count
        with plugin.blamed(f"update {path.iteration + 1}"):
            s = next(updates, updates)
        if s is updates:
            raise plugin.broken("it returned; it must yield for ever, and emtool stops it")
        problem._accept(s, path.ce_count - ce_before)
        path.seconds += work_clock() - started
        yield
