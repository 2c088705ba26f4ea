"""A user's generator function as an algorithm. The protocol is in docs/plugins.md."""

import inspect
import re
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from emtool.algorithms.path import SamplePath
from emtool.algorithms.rows_selected import RowsSelected
from emtool.errors import Idle, InputError, OutsideDomain
from emtool.models.base import CE_COUNT, FullPass, Theta
from emtool.support.arrays import Floats, Indices, Parameters
from emtool.support.plugins import Plugin

_FORM = "a generator function (problem, s) that yields Ŝ after each update"
_IDLE_UPDATES = 100_000
# The math module, NumPy and SciPy report these as a plain ValueError.
_BAD_NUMBER = re.compile(
    r"\bnans?\b|\binf(s|inity)?\b|\bfinite\b|math domain|expected a (positive|nonnegative) input",
    re.IGNORECASE,
)


class Maximiser(NamedTuple):
    """T(s), which remembers s so that a monitor can share its full pass."""

    parameters: Parameters
    """The plug-in's own copy, which it may edit."""
    s: Floats
    unedited: Theta


def _edits(theta: Maximiser | Theta, before: Theta) -> list[str]:
    entries = before.parameters.items()
    return [name for name, old in entries if not np.array_equal(theta.parameters[name], old)]


class ProblemForPlugin:
    """All that a plug-in algorithm sees. Statistics are in the paper's coordinates."""

    def __init__(self, path: SamplePath, plugin: Plugin) -> None:
        self._path = path
        self._model = path.model
        self._plugin = plugin
        self._first = path.model.to_paper(path.s)
        self._first_internal = path.s.copy()
        self._size = len(self._first)
        self._ce_at_start = path.ce_count
        self._selected = RowsSelected()
        self._passes = 0
        self._unclaimed: tuple[Maximiser, str, Theta, FullPass] | None = None
        self.n = path.model.n
        self.rng = path.rng

    @property
    def batch_size(self) -> int:
        self._path.settings_read.add("batch_size")
        return self._path.tuning.batch_size

    @property
    def inner_steps(self) -> int:
        self._path.settings_read.add("inner_steps")
        return self._path.tuning.inner_steps

    @property
    def step_size(self) -> float:
        """γ for the coming update."""
        self._path.settings_read.update(("step_size", "step_decay"))
        return self._path.next_step_size()

    def sample(self) -> Indices:
        """The next mini-batch's row indices: the same ones that the built-in algorithms get."""
        return self._draw(paired=False)[0]

    def sample_pair(self) -> tuple[Indices, Indices]:
        """FIEM's two batches, B and B′. Only B counts towards the epoch."""
        return self._draw(paired=True)

    def _draw(self, paired: bool) -> tuple[Indices, Indices]:
        first, second = self._path.batches.peek(1, paired)
        self._path.batches.consume(1, paired)
        self._path.settings_read.update(("batch_size", "sweep"))
        self._selected.drew(first[0], counted=True)
        if paired:
            self._selected.drew(second[0], counted=False)
        return first[0], second[0]

    def T(self, s: Floats) -> Maximiser:
        """The M-step. Raises `emtool.OutsideDomain` where it is undefined."""
        internal = self._internal(s, "T was given")
        theta = self._path.T(internal)
        return Maximiser({k: np.array(x) for k, x in theta.parameters.items()}, internal, theta)

    def s_bar(self, theta: Maximiser, rows: Any = None) -> Floats:
        """The mean of s̄_i(θ) over these row indices, or over all rows."""
        batch = self._checked("s_bar", theta, rows)
        if batch is None:
            return self._model.to_paper(self._pass(theta, "s_bar").s_bar)
        self._selected.used(batch)
        mean = np.zeros(len(self._path.s))
        self._model.core.add_s_bar(mean, self._as_edited(theta).packed, self._model.rows_of(batch))
        return self._model.to_paper(mean)

    def s_rows(self, theta: Maximiser, rows: Any = None) -> Floats:
        """s̄_i(θ) for each of these row indices, or for all rows: a row for each."""
        batch = self._checked("s_rows", theta, rows)
        packed = self._as_edited(theta).packed
        if batch is None:
            self._count_epoch()
            self._path.charge_pass()
            return self._model.row_statistics(packed, self._model.rows_of(np.arange(self.n)))
        self._selected.used(batch)
        self._model.core.work_done[CE_COUNT] += len(batch) * self._path.draws
        return self._model.row_statistics(packed, self._model.rows_of(batch))

    def objective(self, theta: Maximiser) -> float:
        """F(θ), the negated mean log-likelihood."""
        self._checked("objective", theta, None)
        return -self._pass(theta, "objective").neg_w()

    def _pass(self, theta: Maximiser, wanted: str) -> FullPass:
        """One pass gives both s̄(θ) and F(θ), as it does to the built-in algorithms."""
        held, self._unclaimed, edited = self._unclaimed, None, self._as_edited(theta)
        if held and held[0] is theta and held[1] != wanted and not _edits(edited, held[2]):
            return held[3]
        self._count_epoch()
        if edited is theta.unedited:
            full = self._path.charged_pass(theta.s).full
        else:
            full = self._model.full_pass(edited)
            if self._model.is_random:
                full = full._replace(s_bar=self._model.drawn_mean(edited))
            self._path.charge_pass()
        self._unclaimed = theta, wanted, edited, full
        return full

    def _count_epoch(self) -> None:
        # As in the paper, an opening pass is not an epoch.
        self._passes += self._path.ce_count > self._ce_at_start

    def _as_edited(self, theta: Maximiser) -> Theta:
        """θ as `theta.parameters` now has it."""
        before = theta.unedited.parameters
        if not isinstance(theta.parameters, Mapping) or theta.parameters.keys() != before.keys():
            raise self._plugin.broken(f"theta.parameters must keep the entries {', '.join(before)}")
        if not (names := _edits(theta, theta.unedited)):
            return theta.unedited
        after = before | {name: np.array(theta.parameters[name], np.float64) for name in names}
        for name in names:
            entry = f"theta.parameters[{name!r}]"
            if name in self._model.fixed_parameters:
                raise self._plugin.broken(f"{entry} is fixed in this model; leave it as it is")
            if after[name].shape != np.shape(before[name]):
                raise self._plugin.broken(f"{entry} must keep the shape {np.shape(before[name])}")
            if not np.isfinite(after[name]).all():
                raise OutsideDomain(f"{entry} is not finite")
        self._model.require_valid(after)
        return self._model.theta_of(after)

    def _checked(self, method: str, theta: Any, rows: Any) -> Indices | None:
        """The rows as indices, or None for all rows in order."""
        if not isinstance(theta, Maximiser):
            raise self._plugin.broken(f"{method}'s first argument must be a result of problem.T")
        if rows is None:
            return None
        batch = np.atleast_1d(rows)
        valid = batch.ndim == 1 and len(batch) and batch.dtype.kind in "iu"
        if not (valid and batch.min() >= 0 and batch.max() < self.n):
            raise self._plugin.broken(f"{method}'s rows must be integers from 0 to {self.n - 1}")
        everything = len(batch) == self.n and (batch == np.arange(self.n)).all()
        return None if everything else batch.astype(np.int64)

    def _accept(self, s: Any, ce_count: int, is_update: bool) -> None:
        """Take a yielded Ŝ, for which `ce_count` conditional expectations were spent."""
        path = self._path
        path.s[:] = self._internal(s, "it yielded")
        if is_update:
            path.iteration += 1
            path.outer_loop += self._passes > 0
            # An update is never free, so that budgets end.
            path.rows_selected += self._selected.rows + self._passes * self.n or max(1, ce_count)
        self._selected = RowsSelected()
        self._passes = 0

    def _internal(self, s: Any, action: str) -> Floats:
        if not isinstance(s, np.ndarray) or s.shape != (self._size,):
            found = f"shape {s.shape}" if isinstance(s, np.ndarray) else type(s).__name__
            raise self._plugin.broken(f"{action} {found}; Ŝ is an array of shape ({self._size},)")
        if np.array_equal(s, self._first):  # exactly, so that a guard knows a pass there
            return self._first_internal
        return self._model.from_paper(s.astype(np.float64))


def _is_numerical(error: Exception) -> bool:
    """Whether it comes from the values that a run has met, as a singular matrix or a NaN does."""
    if isinstance(error, InputError | OutsideDomain):
        return False
    if isinstance(error, ArithmeticError | np.linalg.LinAlgError):
        return True
    return isinstance(error, ValueError) and bool(_BAD_NUMBER.search(str(error)))


def numpy_algorithm(
    plugin: Plugin, parameters: Mapping[str, Any], opens: bool, path: SamplePath
) -> Iterator[None]:
    function = plugin.load()
    if not inspect.isgeneratorfunction(function):
        raise plugin.broken(f"an algorithm must be {_FORM}")
    problem = ProblemForPlugin(path, plugin)
    with plugin.blamed("calling it with (problem, s)"):
        updates = function(problem, path.model.to_paper(path.s), **parameters)
    if not opens:
        yield
    is_update = not opens
    idle = 0
    while True:
        ce_before = path.ce_count
        with plugin.blamed(f"update {path.iteration + 1}"):
            try:
                s = next(updates, updates)
            except Exception as error:
                # Before it has touched the data, the fault lies in the code and not in this run.
                if _is_numerical(error) and path.ce_count > problem._ce_at_start:
                    raise OutsideDomain(f"it raised {plugin.described(error)}") from None
                raise
        if s is updates:
            raise plugin.broken("it returned; it must yield for ever, and emtool stops it")
        problem._accept(s, path.ce_count - ce_before, is_update)
        is_update = True
        idle = 0 if path.ce_count > ce_before else idle + 1
        if idle > _IDLE_UPDATES and path.pause_ce < inf:
            endless = "it yields without using the data, so its passes would never end"
            raise Idle(str(plugin.broken(endless)))
        yield
