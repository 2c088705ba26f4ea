"""A user's generator function as an algorithm. The protocol is in docs/plugins.md."""

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emtool.algorithms.path import SamplePath
from emtool.algorithms.rows_selected import RowsSelected
from emtool.errors import InputError, OutsideDomain
from emtool.models.base import CE_COUNT, FullPass, Theta
from emtool.support.arrays import Floats, Indices, Parameters
from emtool.support.plugins import Plugin

_REQUIRED_FORM = "a generator function (problem, s) that yields Ŝ after each update"
# The math module, NumPy and SciPy report a bad number as a plain ValueError, with such words.
_BAD_NUMBER = re.compile(
    r"\bnans?\b|\binf(s|inity)?\b|\bfinite\b|math domain|expected a (positive|nonnegative) input",
    re.IGNORECASE,
)
# Stands for the next Ŝ of a generator that has returned.
_RETURNED = object()


class Maximiser(NamedTuple):
    """θ = T(s), as `problem.T` returns it. Pass it to `s_bar`, `s_rows` or `objective`.

    Attributes
    ----------
    parameters : dict of str to ndarray
        θ by name, such as "weights". This is your own copy, and an edit takes effect in the next
        `s_bar`, `s_rows` or `objective`. It must keep its entries, their shapes, and whatever the
        model holds fixed.
    s : ndarray
        For emtool's use: s in the model's own coordinates, so that a monitor can share a pass.
    unedited : Theta
        For emtool's use: θ as T gave it, by which edits are noticed.
    """

    parameters: Parameters
    s: Floats
    unedited: Theta


class _PaidPass(NamedTuple):
    """A full pass that has served one of `s_bar` and `objective`, and is free for the other."""

    theta: Maximiser
    method: str  # the one that it has served
    edited: Theta  # θ as it was then
    full: FullPass


def _changed_entries(theta: Maximiser | Theta, before: Theta) -> list[str]:
    """The names of the parameters in which `theta` differs from `before`."""
    entries = before.parameters.items()
    return [name for name, old in entries if not np.array_equal(theta.parameters[name], old)]


class ProblemForPlugin:
    """The `problem` that a plug-in algorithm is given: EM's two maps, batches and settings.

    An algorithm is a generator function of `(problem, s)`, where `s` is Ŝ_init. It yields Ŝ after
    each update, for ever. emtool stops it, and counts the work of each call that it makes here.

    A statistic is a float array of shape (q,), like `s`, in the paper's coordinates. For the
    built-in mixtures it holds the g masses, then each component's first moments, and then any
    second moments.

    Attributes
    ----------
    n : int
        The number of rows in the data.
    rng : numpy.random.Generator
        A seeded generator for the algorithm's own draws. Using it does not alter the batches.
    batch_size : int
        b, the number of rows in a mini-batch.
    inner_steps : int
        k_in, the setting for the length of an inner loop.
    step_size : float
        γ for the coming update.

    See Also
    --------
    emtool.algorithm : Declares an algorithm's label, and the settings that it uses.

    Examples
    --------
    This is Online EM:

    >>> def online_em(problem, s):
    ...     while True:
    ...         estimate = problem.s_bar(problem.T(s), problem.sample())
    ...         s = s + problem.step_size * (estimate - s)
    ...         yield s
    """

    def __init__(self, path: SamplePath, plugin: Plugin) -> None:
        self.n = path.model.n
        self.rng = path.rng
        self._path = path
        self._model = path.model
        self._plugin = plugin
        self._s_init = path.model.to_paper(path.s)
        self._s_init_internal = path.s.copy()
        self._ce_at_start = path.ce_count
        self._paid_pass: _PaidPass | None = None

        # What the update in progress has used so far.
        self._selected = RowsSelected()
        self._passes = 0

    @property
    def batch_size(self) -> int:
        """b, the number of rows in a mini-batch."""
        self._path.settings_read.add("batch_size")
        return self._path.tuning.batch_size

    @property
    def inner_steps(self) -> int:
        """k_in, the setting for the length of an inner loop."""
        self._path.settings_read.add("inner_steps")
        return self._path.tuning.inner_steps

    @property
    def step_size(self) -> float:
        """γ for the coming update. It may decay, so read it anew for each update."""
        self._path.settings_read.update(("step_size", "step_decay"))
        return self._path.next_step_size()

    def sample(self) -> Indices:
        """Draw the next mini-batch, which counts as b/n epochs.

        Returns
        -------
        ndarray of int, shape (b,)
            Row indices for `s_bar` or `s_rows`: the same ones that the built-in algorithms get.
        """
        batch, _ = self._draw(paired=False)
        return batch

    def sample_pair(self) -> tuple[Indices, Indices]:
        """Draw FIEM's two mini-batches. Only the first counts towards the epoch.

        Returns
        -------
        first : ndarray of int, shape (b,)
            The row indices of B.
        second : ndarray of int, shape (b,)
            The row indices of B′.
        """
        return self._draw(paired=True)

    def T(self, s: Floats) -> Maximiser:
        """Make the M-step, θ = T(s). Each call counts as one M-step.

        Parameters
        ----------
        s : ndarray of shape (q,)
            A statistic.

        Returns
        -------
        Maximiser
            θ, to pass to `s_bar`, `s_rows` or `objective`. Its attribute `parameters` is a dict of
            arrays, which you may read and edit.

        Raises
        ------
        emtool.OutsideDomain
            If T is undefined at `s`, as when a mass is not positive. You may catch this.
        """
        internal = self._to_internal(s, "T was given")
        theta = self._path.T(internal)
        editable = {name: np.array(value) for name, value in theta.parameters.items()}
        return Maximiser(editable, internal, theta)

    def s_bar(self, theta: Maximiser, rows: Any = None) -> Floats:
        """Make the E-step: the mean of s̄_i(θ) over some rows, or over all.

        Each row counts as one conditional expectation, or on a Monte Carlo model as one for each
        draw. A pass over all rows also counts as an epoch, unless it opens the run.

        Parameters
        ----------
        theta : Maximiser
            A result of `T`.
        rows : array_like of int, shape (m,), optional
            Row indices from 0 to n − 1, which may repeat. The default is all rows.

        Returns
        -------
        ndarray of shape (q,)
            The mean statistic.

        Raises
        ------
        emtool.OutsideDomain
            If `theta.parameters` has been edited to invalid values, or a full pass is not finite.
        """
        batch = self._checked_batch("s_bar", theta, rows)
        if batch is None:
            return self._model.to_paper(self._full_pass(theta, "s_bar").s_bar)
        self._selected.note_used(batch)
        mean = np.zeros(len(self._path.s))
        packed = self._as_edited(theta).packed
        self._model.core.add_s_bar(mean, packed, self._model.rows_of(batch))
        return self._model.to_paper(mean)

    def s_rows(self, theta: Maximiser, rows: Any = None) -> Floats:
        """Make the E-step, and return each row's own s̄_i(θ). The work counts as for `s_bar`.

        Parameters
        ----------
        theta : Maximiser
            A result of `T`.
        rows : array_like of int, shape (m,), optional
            Row indices from 0 to n − 1, which may repeat. The default is all rows, so that m = n.

        Returns
        -------
        ndarray of shape (m, q)
            The statistic of each row, in the order of `rows`.

        Raises
        ------
        emtool.OutsideDomain
            If `theta.parameters` has been edited to invalid values.
        """
        batch = self._checked_batch("s_rows", theta, rows)
        packed = self._as_edited(theta).packed
        if batch is None:
            batch = np.arange(self.n)
            self._count_epoch()
            self._path.charge_pass()
        else:
            self._selected.note_used(batch)
            self._model.core.work_done[CE_COUNT] += len(batch) * self._path.draws
        return self._model.row_statistics(packed, self._model.rows_of(batch))

    def objective(self, theta: Maximiser) -> float:
        """Compute F(θ), the objective that EM lowers.

        This counts as a full pass. `s_bar(theta)` on the same θ shares that pass, whichever of the
        two comes first.

        Parameters
        ----------
        theta : Maximiser
            A result of `T`.

        Returns
        -------
        float
            The negated mean log-likelihood of all rows, plus any penalty.

        Raises
        ------
        emtool.OutsideDomain
            If `theta.parameters` has been edited to invalid values, or the pass is not finite.
        """
        self._begin_e_step("objective", theta)
        return -self._full_pass(theta, "objective").neg_w()

    def _draw(self, paired: bool) -> tuple[Indices, Indices]:
        """Take the batches B and B′ of one iteration. Unless `paired`, B′ is B."""
        self._path.watchdog.note_call(self._path.ce_count)
        first, second = self._path.batches.peek(1, paired)
        self._path.batches.consume(1, paired)
        self._path.settings_read.update(("batch_size", "sweep"))
        self._selected.note_drawn(first[0], counted=True)
        if paired:
            self._selected.note_drawn(second[0], counted=False)
        return first[0], second[0]

    def _full_pass(self, theta: Maximiser, method: str) -> FullPass:
        """Make a full pass for `method`, which is "s_bar" or "objective", and charge for it.

        One pass gives both s̄(θ) and F(θ), as it does to the built-in algorithms. So it is free if
        the other method has just paid for it, and θ has not been edited since.
        """
        edited = self._as_edited(theta)
        paid = self._paid_pass
        self._paid_pass = None
        if (
            paid is not None
            and paid.theta is theta
            and paid.method != method
            and not _changed_entries(edited, paid.edited)
        ):
            return paid.full

        self._count_epoch()
        if edited is theta.unedited:
            full = self._path.charged_pass(theta.s).full
        else:
            full = self._model.full_pass(edited)
            if self._model.is_random:
                full = full._replace(s_bar=self._model.drawn_mean(edited))
            self._path.charge_pass()
        self._paid_pass = _PaidPass(theta, method, edited, full)
        return full

    def _has_used_data(self) -> bool:
        return self._path.ce_count > self._ce_at_start

    def _count_epoch(self) -> None:
        """Count the coming full pass as an epoch. As in the paper, an opening pass is not one."""
        if self._has_used_data():
            self._passes += 1

    def _as_edited(self, theta: Maximiser) -> Theta:
        """Return θ as `theta.parameters` now has it, after checking any edits."""
        before = theta.unedited.parameters
        if not isinstance(theta.parameters, Mapping) or theta.parameters.keys() != before.keys():
            raise self._plugin.broken(f"theta.parameters must keep the entries {', '.join(before)}")
        changed = _changed_entries(theta, theta.unedited)
        if not changed:
            return theta.unedited

        after = before | {name: np.array(theta.parameters[name], np.float64) for name in changed}
        for name in changed:
            entry = f"theta.parameters[{name!r}]"
            if name in self._model.fixed_parameters:
                raise self._plugin.broken(f"{entry} is fixed in this model; leave it as it is")
            if after[name].shape != np.shape(before[name]):
                raise self._plugin.broken(f"{entry} must keep the shape {np.shape(before[name])}")
            if not np.isfinite(after[name]).all():
                raise OutsideDomain(f"{entry} is not finite")
        self._model.require_valid(after)
        return self._model.theta_of(after)

    def _begin_e_step(self, method: str, theta: Any) -> None:
        """Check an E-step's θ, and let the watchdog know of the call."""
        self._path.watchdog.note_call(self._path.ce_count)
        if not isinstance(theta, Maximiser):
            raise self._plugin.broken(f"{method}'s first argument must be a result of problem.T")

    def _checked_batch(self, method: str, theta: Any, rows: Any) -> Indices | None:
        """Check a method's arguments. Returns the rows as indices, or None for all in order."""
        self._begin_e_step(method, theta)
        if rows is None:
            return None
        batch = np.atleast_1d(rows)
        is_list_of_integers = batch.ndim == 1 and len(batch) > 0 and batch.dtype.kind in "iu"
        if not (is_list_of_integers and batch.min() >= 0 and batch.max() < self.n):
            raise self._plugin.broken(f"{method}'s rows must be integers from 0 to {self.n - 1}")
        is_all_rows = len(batch) == self.n and (batch == np.arange(self.n)).all()
        return None if is_all_rows else batch.astype(np.int64)

    def _accept(self, s: Any, ce_count: int, is_update: bool) -> None:
        """Take a yielded Ŝ, for which `ce_count` conditional expectations were spent."""
        path = self._path
        path.s[:] = self._to_internal(s, "it yielded")
        if is_update:
            path.iteration += 1
            if self._passes:
                path.outer_loop += 1
            rows = self._selected.rows + self._passes * self.n
            # An update is never free, so that budgets end.
            path.rows_selected += rows or max(1, ce_count)
        self._selected = RowsSelected()
        self._passes = 0

    def _to_internal(self, s: Any, action: str) -> Floats:
        """Check a plug-in's statistic, and convert it to the model's own coordinates.

        `action` opens the message for a bad one, as in "it yielded".
        """
        q = len(self._s_init)
        if not isinstance(s, np.ndarray) or s.shape != (q,):
            found = f"shape {s.shape}" if isinstance(s, np.ndarray) else type(s).__name__
            raise self._plugin.broken(f"{action} {found}; Ŝ is an array of shape ({q},)")
        if np.array_equal(s, self._s_init):
            # Ŝ_init must come back without rounding, so that a guard recognises a pass there.
            return self._s_init_internal
        return self._model.from_paper(s.astype(np.float64))


def _is_numerical(error: Exception) -> bool:
    """Whether an error comes from the values that a run has met, such as a singular matrix."""
    if isinstance(error, InputError | OutsideDomain):
        return False
    if isinstance(error, ArithmeticError | np.linalg.LinAlgError):
        return True
    return isinstance(error, ValueError) and bool(_BAD_NUMBER.search(str(error)))


def _next_iterate(updates: Iterator[Any], problem: ProblemForPlugin, plugin: Plugin) -> Any:
    """Run a plug-in to its next yield. A numerical error there ends the run as diverged."""
    try:
        return next(updates, _RETURNED)
    except Exception as error:
        # Before the plug-in has used the data, the fault lies in its code and not in this run.
        if _is_numerical(error) and problem._has_used_data():
            raise OutsideDomain(f"it raised {plugin.described(error)}") from None
        raise


def numpy_algorithm(
    plugin: Plugin, parameters: Mapping[str, Any], opens: bool, path: SamplePath
) -> Iterator[None]:
    """Run a plug-in on a path. Like a built-in algorithm, this yields first at iteration 0.

    It then yields after each update. If the plug-in `opens`, its first Ŝ is that of iteration 0.
    """
    function = plugin.load()
    if not inspect.isgeneratorfunction(function):
        raise plugin.broken(f"an algorithm must be {_REQUIRED_FORM}")
    problem = ProblemForPlugin(path, plugin)
    with plugin.blamed("calling it with (problem, s)"):
        updates = function(problem, path.model.to_paper(path.s), **parameters)
    if not opens:
        yield

    is_update = not opens
    while True:
        ce_before = path.ce_count
        with plugin.blamed(f"update {path.iteration + 1}"):
            s = _next_iterate(updates, problem, plugin)
        if s is _RETURNED:
            raise plugin.broken("it returned; it must yield for ever, and emtool stops it")
        ce_spent = path.ce_count - ce_before
        problem._accept(s, ce_spent, is_update)
        is_update = True
        yield
