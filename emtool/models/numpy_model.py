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

_ROWS_PER_CALL = 8192
_METHODS = {
    "initial": "initial(self, rng) → θ",
    "T": "T(self, s) → θ",
    "objective": "objective(self, theta) → F(θ)",
}
_E_STEPS = ("s_mean", "s_bar")


def _takes_rng(method: Any) -> bool:
    return callable(method) and "rng" in signature(method).parameters


def draws_randomly(plugin: Plugin) -> bool:
    loaded = plugin.load()
    return hasattr(loaded, "s_exact") or any(_takes_rng(getattr(loaded, x, 0)) for x in _E_STEPS)


def _read_only(data: Data) -> Floats:
    view = np.asarray(data, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def instance_of(plugin: Plugin, methods: Mapping[str, str], data: Data, components: int) -> Any:
    constructor = plugin.load()
    if not isinstance(constructor, type):
        raise plugin.broken("a model must be a class")
    for name, form in methods.items():
        if not callable(getattr(constructor, name, None)):
            raise plugin.broken(f"it has no method {form}")
    with plugin.blamed("__init__(self, data, components)"):
        return constructor(_read_only(data), components, **dict(plugin.arguments))


def checked_theta(plugin: Plugin, theta: Any, method: str) -> Parameters:
    with suppress(TypeError, ValueError):
        if isinstance(theta, Mapping):
            return {str(key): np.array(value, np.float64) for key, value in theta.items()}
    raise plugin.broken(f"{method} must return θ as a dict of numeric arrays")


class NumpyModel(Model):
    """Is its own core. θ is packed as a list of one item, and a row's code is s̄_i itself."""

    def __init__(self, plugin: Plugin, data: Data, components: int) -> None:
        self._plugin = plugin
        self.n = len(data)
        self.core = self
        self.work_done = np.zeros(2, np.int64)
        self.code_width = 0
        self._refusal = ""
        self._data = _read_only(data)
        self._model = instance_of(plugin, _METHODS, self._data, components)
        self._e_steps = [name for name in _E_STEPS if callable(getattr(self._model, name, None))]
        if not self._e_steps:
            raise plugin.broken("it has no method s_bar(self, theta, rows) → a statistic a row")
        self._drawing = {x for x in self._e_steps if _takes_rng(getattr(self._model, x))}
        self.is_random, self.has_exact_map = draws_randomly(plugin), hasattr(self._model, "s_exact")
        self._rng = np.random.default_rng(0)
        self._draws = 1

    def initial(self, seed: int) -> Parameters:
        with self._plugin.blamed("initial(self, rng)"):
            theta = self._model.initial(np.random.default_rng(seed))
        return checked_theta(self._plugin, theta, "initial")

    def seed_draws(self, rng: np.random.Generator, draws: int) -> None:
        self._rng = rng
        self._draws = draws

    def _call(self, name: str, theta: list[Parameters], rows: Floats, **more: Any) -> Floats:
        """s_bar gives a statistic for each row, s_mean their mean, and s_exact either."""
        with self._plugin.blamed(f"{name}(self, theta, rows)"):
            values = np.asarray(getattr(self._model, name)(theta[0], rows, **more), np.float64)
        each = name == "s_bar" or (name == "s_exact" and values.ndim == 2)
        self.code_width = self.code_width or (values.shape[-1] if values.ndim == 1 + each else 0)
        if values.shape != (len(rows), self.code_width)[1 - each :] or not self.code_width:
            wanted = (
                f"one statistic for each row, shape ({len(rows)}, "
                if each
                else "their mean, shape ("
            )
            raise self._plugin.broken(
                f"{name} returned shape {values.shape} for {len(rows)} rows; it must return "
                f"{wanted}{self.code_width or 'q'})"
            )
        return values

    def _averaged(self, name: str, theta: list[Parameters], rows: Floats) -> Floats:
        more = {"rng": self._rng} if name in self._drawing else {}
        if name == "s_exact" or self._draws == 1:
            return self._call(name, theta, rows, **more)
        calls = (self._call(name, theta, rows, **more) for _ in range(self._draws))
        return sum(calls, np.zeros(1)) / self._draws

    def _mean(self, theta: list[Parameters], rows: Floats, name: str = "") -> Floats:
        values = self._averaged(name or self._e_steps[0], theta, rows)
        return values.mean(axis=0) if values.ndim == 2 else values

    def _each(self, theta: list[Parameters], rows: Floats) -> Floats:
        if "s_bar" in self._e_steps:
            return self._averaged("s_bar", theta, rows)
        return np.array([self._mean(theta, row[None]) for row in rows])

    def T(self, s: Floats) -> Theta:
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

    def _over_all(self, theta: Theta, codes: Floats | None, name: str = "") -> Floats:
        total: Any = 0.0
        for start in range(0, self.n, _ROWS_PER_CALL):
            rows = self._data[chunk := slice(start, start + _ROWS_PER_CALL)]
            if codes is not None:
                codes[chunk] = self._each(theta.packed, rows)
            mean = self._mean(theta.packed, rows, name) if codes is None else codes[chunk].mean(0)
            total = total + len(rows) * mean
        return total / self.n

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """It leaves the algorithm's draws as they are, so that measuring changes no path."""
        rng = self._rng
        self._rng = np.random.default_rng(0)
        try:
            s_bar = self._over_all(theta, codes, "s_exact" * self.has_exact_map)
        finally:
            self._rng = rng
        return FullPass(s_bar, lambda: -self._objective(theta.parameters))

    def drawn_mean(self, theta: Theta, codes: Floats | None = None) -> Floats:
        return self._over_all(theta, codes)

    def row_statistics(self, packed: Any, batch: Indices) -> Floats:
        return self._each(packed, self._data[batch])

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

    def _charged(self, batch: Indices) -> Floats:
        self.work_done[CE_COUNT] += len(batch) * self._draws
        return self._data[batch]

    def add_s_bar(self, out: Floats, theta: Any, batch: Indices) -> None:
        out += self._mean(theta, self._charged(batch))

    def add_s_bar_change(self, out: Floats, theta: Any, earlier: Any, batch: Indices) -> None:
        state = self._rng.bit_generator.state  # both get the same random numbers
        change = self._mean(theta, self._charged(batch))
        self._rng.bit_generator.state = state
        out += change - self._mean(earlier, self._charged(batch))

    def expect_rows(self, out: Floats, theta: Any, batch: Indices) -> None:
        out[: len(batch), : self.code_width] = self._each(theta, self._charged(batch))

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
        return False

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass
