"""A user's plain NumPy class as a `Model`. The protocol is in docs/plugins.md."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from emtool.errors import OutsideDomain
from emtool.models.base import CE_COUNT, IN_DOMAIN, M_STEPS, REFUSED, FullPass, Model, Theta
from emtool.support.arrays import Data, Floats, Indices, Parameters
from emtool.support.plugins import Plugin

_ROWS_PER_CALL = 8192
_METHODS = {
    "initial": "initial(self, rng) → θ",
    "s_bar": "s_bar(self, theta, rows) → one statistic for each row",
    "T": "T(self, s) → θ",
    "objective": "objective(self, theta) → F(θ)",
}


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
        return constructor(_read_only(data), components)


def checked_theta(plugin: Plugin, theta: Any, method: str) -> Parameters:
    with suppress(TypeError, ValueError):
        if isinstance(theta, Mapping):
            return {str(key): np.array(value, np.float64) for key, value in theta.items()}
    raise plugin.broken(f"{method} must return θ as a dict of numeric arrays")


class NumpyModel(Model):
    """Is its own core. θ is packed as a list of one item, and a row's code is s̄_i itself."""

    def __init__(self, plugin: Plugin, data: Data, components: int) -> None:
        self._plugin, self.n = plugin, len(data)
        self.core, self.counts, self.code_width = self, np.zeros(2, np.int64), 0
        self._refusal = ""
        self._data = _read_only(data)
        self._model = instance_of(plugin, _METHODS, self._data, components)

    def initial(self, seed: int) -> Parameters:
        with self._plugin.blamed("initial(self, rng)"):
            theta = self._model.initial(np.random.default_rng(seed))
        return checked_theta(self._plugin, theta, "initial")

    def _s_bar(self, theta: list[Parameters], rows: Floats) -> Floats:
        with self._plugin.blamed("s_bar(self, theta, rows)"):
            values = np.asarray(self._model.s_bar(theta[0], rows), dtype=np.float64)
        self.code_width = self.code_width or (values.shape[1] if values.ndim == 2 else 0)
        if values.shape != (len(rows), self.code_width) or not self.code_width:
            raise self._plugin.broken(
                f"s_bar returned shape {values.shape} for {len(rows)} rows; it must return one "
                f"statistic for each row, shape ({len(rows)}, {self.code_width or 'q'})"
            )
        return values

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

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        total: Any = 0.0
        for start in range(0, self.n, _ROWS_PER_CALL):
            rows = slice(start, start + _ROWS_PER_CALL)
            values = self._s_bar(theta.packed, self._data[rows])
            total = total + values.sum(axis=0)
            if codes is not None:
                codes[rows] = values
        return FullPass(total / self.n, lambda: -self._objective(theta.parameters))

    def row_statistics(self, packed: Any, batch: Indices) -> Floats:
        return self._s_bar(packed, self._data[batch])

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
        self.counts[M_STEPS] += 1
        try:
            theta[0] = self.T(s).parameters
        except OutsideDomain as error:
            self._refusal = str(error)
            return REFUSED
        return IN_DOMAIN

    def _expect(self, theta: list[Parameters], batch: Indices) -> Floats:
        self.counts[CE_COUNT] += len(batch)
        return self._s_bar(theta, self._data[batch])

    def add_s_bar(self, out: Floats, theta: Any, batch: Indices) -> None:
        out += self._expect(theta, batch).mean(axis=0)

    def add_s_bar_change(self, out: Floats, theta: Any, earlier: Any, batch: Indices) -> None:
        out += self._expect(theta, batch).mean(axis=0) - self._expect(earlier, batch).mean(axis=0)

    def expect_rows(self, out: Floats, theta: Any, batch: Indices) -> None:
        out[: len(batch), : self.code_width] = self._expect(theta, batch)

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        out += weight * codes[: len(batch), : self.code_width].sum(axis=0)

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass
