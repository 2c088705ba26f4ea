"""A user's plain NumPy class as a `Model`. The protocol is in docs/plugins.md."""

from collections.abc import Mapping
from contextlib import suppress
from inspect import signature
from typing import Any

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.base import CE_COUNT, IN_DOMAIN, M_STEPS, REFUSED, FullPass, Model, Theta
from emtool.support.arrays import Data, Floats, Indices, Parameters
from emtool.support.plugins import Plugin

# A full pass hands the user's E-step this many rows at a time.
_ROWS_PER_CALL = 8192
# The class must have these methods. A message shows a missing one in this form.
_METHODS = {
    "initial": "initial(self, rng) → θ",
    "T": "T(self, s) → θ",
    "objective": "objective(self, theta) → F(θ)",
}
# It must also have one of these. If it has both, the first is used for a mean.
_E_STEPS = ("s_mean", "s_bar")


def _takes_rng(method: Any) -> bool:
    return callable(method) and "rng" in signature(method).parameters


def draws_randomly(plugin: Plugin) -> bool:
    """Whether the user's class has a Monte Carlo E-step: one with `rng`, or beside `s_exact`."""
    model_class = plugin.load()
    if hasattr(model_class, "s_exact"):
        return True
    return any(_takes_rng(getattr(model_class, name, None)) for name in _E_STEPS)


def _read_only(data: Data) -> Floats:
    view = np.asarray(data, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def instantiate(plugin: Plugin, methods: Mapping[str, str], data: Data, components: int) -> Any:
    """Check that the user's class has these methods, and construct it on read-only data.

    `methods` maps each name to the form in which a message shows it.
    """
    constructor = plugin.load()
    if not isinstance(constructor, type):
        raise plugin.broken("a model must be a class")
    for name, form in methods.items():
        if not callable(getattr(constructor, name, None)):
            raise plugin.broken(f"it has no method {form}")
    with plugin.blamed("__init__(self, data, components)"):
        return constructor(_read_only(data), components, **dict(plugin.arguments))


def checked_theta(plugin: Plugin, theta: Any, method: str) -> Parameters:
    """Copy the θ that a user's method returned into float arrays, or blame that method."""
    with suppress(TypeError, ValueError):
        if isinstance(theta, Mapping):
            return {str(key): np.array(value, np.float64) for key, value in theta.items()}
    raise plugin.broken(f"{method} must return θ as a dict of numeric arrays")


class NumpyModel(Model):
    """Runs a user's NumPy class. It is its own `Core`, so the algorithms run as plain Python.

    θ is packed as a list of one item, which an M-step can replace in place. A row's code is s̄_i
    itself, so `code_width` is the statistic's length q. That is 0 until the first E-step shows it.
    """

    def __init__(self, plugin: Plugin, data: Data, components: int) -> None:
        self.n = len(data)
        self.core = self
        self.work_done = np.zeros(2, np.int64)
        self.code_width = 0

        self._plugin = plugin
        self._data = _read_only(data)
        self._model = instantiate(plugin, _METHODS, self._data, components)
        self._refusal = ""  # why the last M-step that failed did so

        self._e_steps = [name for name in _E_STEPS if callable(getattr(self._model, name, None))]
        if not self._e_steps:
            raise plugin.broken("it has no method s_bar(self, theta, rows) → a statistic a row")
        self._random_e_steps = {
            name for name in self._e_steps if _takes_rng(getattr(self._model, name))
        }
        self.is_random = draws_randomly(plugin)
        self._has_s_exact = hasattr(self._model, "s_exact")
        self.has_exact_map = self._has_s_exact or not self.is_random
        self._rng = np.random.default_rng(0)
        self._draws = 1

    def initial(self, seed: int) -> Parameters:
        """Ask the user's class for a start."""
        with self._plugin.blamed("initial(self, rng)"):
            theta = self._model.initial(np.random.default_rng(seed))
        return checked_theta(self._plugin, theta, "initial")

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        self._rng = rng
        self._draws = draws

    def _call_e_step(self, name: str, theta: list[Parameters], rows: Floats) -> Floats:
        """Call the user's E-step of this name once, and check the shape of its result."""
        keywords = {"rng": self._rng} if name in self._random_e_steps else {}
        with self._plugin.blamed(f"{name}(self, theta, rows)"):
            e_step = getattr(self._model, name)
            values = np.asarray(e_step(theta[0], rows, **keywords), np.float64)
        self._check_shape(name, values, len(rows))
        return values

    def _check_shape(self, name: str, values: Floats, n_rows: int) -> None:
        """Blame an E-step whose result has the wrong shape. The first result sets `code_width`.

        `s_bar` must give a statistic for each row, (n_rows, q), and `s_mean` their mean, (q,).
        `s_exact` may give either.
        """
        is_per_row = name == "s_bar" or (name == "s_exact" and values.ndim == 2)
        expected_ndim = 2 if is_per_row else 1
        if not self.code_width and values.ndim == expected_ndim:
            self.code_width = values.shape[-1]
        expected_shape = (n_rows, self.code_width) if is_per_row else (self.code_width,)
        if self.code_width and values.shape == expected_shape:
            return

        width = self.code_width or "q"
        if is_per_row:
            wanted = f"one statistic for each row, shape ({n_rows}, {width})"
        else:
            wanted = f"their mean, shape ({width})"
        raise self._plugin.broken(
            f"{name} returned shape {values.shape} for {n_rows} rows; it must return {wanted}"
        )

    def _average_draws(self, name: str, theta: list[Parameters], rows: Floats) -> Floats:
        """Call an E-step once for each Monte Carlo draw, and average the results."""
        if name == "s_exact" or self._draws == 1:
            return self._call_e_step(name, theta, rows)
        total = np.zeros(1)
        for _ in range(self._draws):
            total = total + self._call_e_step(name, theta, rows)
        return total / self._draws

    def _mean_statistic(self, theta: list[Parameters], rows: Floats, exact: bool = False) -> Floats:
        """Compute the rows' mean statistic, (q,). With `exact`, it comes from `s_exact`."""
        name = "s_exact" if exact else self._e_steps[0]
        values = self._average_draws(name, theta, rows)
        return values.mean(axis=0) if values.ndim == 2 else values

    def _statistics_by_row(self, theta: list[Parameters], rows: Floats) -> Floats:
        """Compute each row's statistic, (m, q). Without `s_bar`, that takes a call for each row."""
        if "s_bar" in self._e_steps:
            return self._average_draws("s_bar", theta, rows)
        return np.array([self._mean_statistic(theta, row[None]) for row in rows])

    def T(self, s: Floats) -> Theta:
        """Call the user's T. Numerical errors and values that are not finite mean OutsideDomain."""
        if not np.isfinite(s).all():
            raise OutsideDomain("the statistic is not finite")
        with self._plugin.blamed("T(self, s)"), np.errstate(all="ignore"):
            try:
                theta = self._model.T(s.copy())
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                raise OutsideDomain(str(error) or type(error).__name__) from None
        parameters = checked_theta(self._plugin, theta, "T")
        for name, values in parameters.items():
            if not np.isfinite(values).all():
                raise OutsideDomain(f"T gave a value of {name!r} that is not finite")
        return self.theta_of(parameters)

    def theta_of(self, parameters: Parameters) -> Theta:
        return Theta([parameters], parameters)

    def _mean_over_data(self, theta: Theta, codes: Floats | None, exact: bool = False) -> Floats:
        """Compute the mean statistic of all rows, a chunk at a time.

        If `codes` is given, it receives each row's statistic, and the mean is taken from those.
        """
        total: Any = 0.0
        for start in range(0, self.n, _ROWS_PER_CALL):
            chunk = slice(start, start + _ROWS_PER_CALL)
            rows = self._data[chunk]
            if codes is None:
                mean = self._mean_statistic(theta.packed, rows, exact)
            else:
                codes[chunk] = self._statistics_by_row(theta.packed, rows)
                mean = codes[chunk].mean(axis=0)
            total = total + len(rows) * mean
        return total / self.n

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """Compute s̄(θ) with a generator of its own, so that measuring changes no path."""
        algorithm_rng = self._rng
        self._rng = np.random.default_rng(0)
        try:
            s_bar = self._mean_over_data(theta, codes, exact=self._has_s_exact)
        finally:
            self._rng = algorithm_rng
        return FullPass(s_bar, lambda: -self._objective(theta.parameters))

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        return self._mean_over_data(theta, codes)

    def own_row_statistics(self, packed: Any, batch: Indices) -> Floats:
        rows = self._data[batch]
        if not self._has_s_exact:
            return self._statistics_by_row(packed, rows)
        return np.array([self._mean_statistic(packed, row[None], exact=True) for row in rows])

    def row_statistics(self, packed: Any, batch: Indices) -> Floats:
        return self._statistics_by_row(packed, self._data[batch])

    def _objective(self, parameters: Parameters) -> float:
        with self._plugin.blamed("objective(self, theta)"):
            value = np.asarray(self._model.objective(parameters))
        if value.shape != () or value.dtype.kind not in "fi":
            raise self._plugin.broken("objective must return one number")
        return float(value)

    def require_domain(self, status: int) -> None:
        if status != IN_DOMAIN:
            raise OutsideDomain(self._refusal)

    def m_step(self, theta: list[Parameters], s: Floats) -> int:
        self.work_done[M_STEPS] += 1
        try:
            theta[0] = self.T(s).parameters
        except OutsideDomain as error:
            self._refusal = str(error)
            return REFUSED
        return IN_DOMAIN

    def _charge_rows(self, batch: Indices) -> Floats:
        """Count the work of an E-step on this batch, and return its rows."""
        self.work_done[CE_COUNT] += len(batch) * self._draws
        return self._data[batch]

    def add_s_bar(self, out: Floats, theta: Any, batch: Indices) -> None:
        out += self._mean_statistic(theta, self._charge_rows(batch))

    def add_s_bar_change(self, out: Floats, theta: Any, earlier: Any, batch: Indices) -> None:
        # Rewind the generator in between, so that both E-steps get the same random numbers.
        state = self._rng.bit_generator.state
        s_now = self._mean_statistic(theta, self._charge_rows(batch))
        self._rng.bit_generator.state = state
        s_earlier = self._mean_statistic(earlier, self._charge_rows(batch))
        out += s_now - s_earlier

    def expect_rows(self, out: Floats, theta: Any, batch: Indices) -> None:
        statistics = self._statistics_by_row(theta, self._charge_rows(batch))
        out[: len(batch), : self.code_width] = statistics

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        out += weight * codes[: len(batch), : self.code_width].sum(axis=0)

    def add_changes(
        self,
        out: Floats,
        weight: float,
        theta: Any,
        stored: Floats,
        batch: Indices,
        overwrite: bool,
    ) -> bool:
        """Decline this short cut, so that the caller uses `expect_rows` and `add_rows`."""
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass
