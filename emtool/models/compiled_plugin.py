"""A user's compiled family as a term. The protocol is in docs/families.md.

Our kernels call its functions by their addresses. So they are compiled once for all plug-ins, and
no machine code of the user's is ever kept.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.cells import Cells, gather
from emtool.kernels.jit import compiled_methods, subroutine
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import padded
from emtool.kernels.system import call
from emtool.kernels.vectors import clear
from emtool.models.base import IN_DOMAIN, REFUSED
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.term import Term
from emtool.models.numpy_model import checked_theta, instance_of
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros
from emtool.support.plugins import Plugin

_METHODS = {
    "initial": "initial(self, rng) → parameters",
    "pack": "pack(self, parameters) → theta",
    "unpack": "unpack(self, theta) → parameters",
    "log_densities": "log_densities(theta, columns, memo) → (g, m) values",
    "statistics": "statistics(theta, columns, memo, responsibilities) → (g, q) sums",
    "m_step": "m_step(s, theta) → whether T is defined at s",
}
_COMPILED = _LOG_DENSITIES, _STATISTICS, _M_STEP = "log_densities", "statistics", "m_step"
_G, _P, _THETA, _Q, _ROWS, _FAULT = range(6)
"""The entries of `PluginKernels.sizes`. The last says which function has failed, from 1."""
_TRIAL_ROWS = 5


def is_compiled_family(plugin: Plugin) -> bool:
    loaded = plugin.load()
    return not (hasattr(loaded, "s_bar") or hasattr(loaded, "s_mean")) and any(
        hasattr(loaded, name) for name in _COMPILED
    )


@compiled_methods
class PluginKernels(NamedTuple):
    """Implements `TermKernels`. The user's functions get arrays without padding."""

    addresses: tuple[int, int, int]
    sizes: Indices
    cells: Floats
    space: Floats  # three rows: the columns, the memo, and log-densities or responsibilities

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        columns = self.space[0]
        memo = self.space[1]
        values = self.space[2]
        clear(values)
        call(self.addresses[0], self.sizes, theta, columns, memo, values, values)
        for k in range(self.sizes[_G]):
            for r in range(count):
                logits[k, r] += values[k * count + r]

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        columns = self.space[0]
        memo = self.space[1]
        values = self.space[2]
        for k in range(self.sizes[_G]):
            for r in range(count):
                values[k * count + r] = responsibilities[k, r]
        call(self.addresses[1], self.sizes, theta, columns, memo, values, s)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        return IN_DOMAIN if call(self.addresses[2], self.sizes, theta, s, s, s, s) else REFUSED


@subroutine
def _load(term: PluginKernels, cells: Cells, rows: Indices) -> None:
    term.sizes[_ROWS], columns = len(rows), term.space[0]
    gather(term.cells, cells, rows, 0, term.sizes[_P])
    for j in range(term.sizes[_P]):
        for r in range(len(rows)):
            columns[j * len(rows) + r] = term.cells[r, j]


@numba.njit
def _add(out: Any, height: int, width: int, values: Floats) -> bool:
    """To the table at this pointer. False if the shapes differ."""
    if values.shape != (height, width):
        return False
    for i in range(height):
        for j in range(width):
            out[i * width + j] += values[i, j]
    return True


@cache
def _entry_points(log_densities: Any, statistics: Any, m_step: Any) -> list[Any]:
    """C functions of (sizes, theta, and four arrays). An exception cannot cross them."""
    view = numba.carray

    def logits(at: Any, theta: Any, columns: Any, memo: Any, out: Any, _: Any) -> int:
        g = at[_G]
        p = at[_P]
        m = at[_ROWS]
        own = view(theta, (at[_G], at[_THETA]))
        try:
            done = _add(out, g, m, log_densities(own, view(columns, (p, m)), view(memo, (g, m))))
        except Exception:
            done = False
        at[_FAULT] = at[_FAULT] if done else 1
        return 1

    def sums(at: Any, theta: Any, columns: Any, memo: Any, weights: Any, out: Any) -> int:
        g = at[_G]
        p = at[_P]
        m = at[_ROWS]
        own = view(theta, (at[_G], at[_THETA]))
        block = view(columns, (p, m)), view(memo, (g, m)), view(weights, (g, m))
        try:
            done = _add(out, g, at[_Q], statistics(own, block[0], block[1], block[2]))
        except Exception:
            done = False
        at[_FAULT] = at[_FAULT] if done else 2
        return 1

    def maximise(at: Any, theta: Any, s: Any, _: Any, __: Any, ___: Any) -> int:
        try:
            defined = m_step(view(s, (at[_G], at[_Q])).copy(), view(theta, (at[_G], at[_THETA])))
        except Exception:  # such as a factorisation's
            defined = False
        for i in range(at[_G] * at[_THETA]):
            defined = defined and theta[i] == theta[i]
        return 1 if defined else 0

    numbers = numba.types.CPointer(numba.float64)
    signature = numba.int64(numba.types.CPointer(numba.int64), *[numbers] * 5)
    return [numba.cfunc(signature)(function) for function in (logits, sums, maximise)]


class _Binding(Binding):
    linear = False
    rows_at_once = BLOCK

    def __init__(self, plugin: Plugin, cells: Data, parameters: Parameters) -> None:
        self._plugin = plugin
        self._g = len(parameters["weights"])
        self._p = cells.shape[1]
        self._family = instance_of(plugin, _METHODS, cells, self._g)
        self._all_sizes: list[Indices] = []
        functions = [getattr(self._family, name) for name in _COMPILED]
        for name, function in zip(_COMPILED, functions, strict=True):
            if not hasattr(function, "py_func"):
                raise plugin.broken(f"{name} must be a @staticmethod with @numba.njit")
        theta = self._packed(parameters)
        self._theta_shape, self._q = theta.shape, self._tried(theta, cells[:_TRIAL_ROWS])
        self.theta_size, self.size = padded(theta.size), padded(self._g * self._q)
        try:
            self._entry_points = _entry_points(*functions)
        except numba.core.errors.NumbaError as error:
            plain = re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()
            cause = next(line for line in plain if line.strip() and not line.startswith("Failed"))
            lines = re.findall(rf'{re.escape(plugin.path)}", line (\d+)', str(error))
            where = f" at line {lines[0]}" if lines else ""
            raise plugin.broken(f"Numba cannot compile it{where}: {cause.strip()}") from None

    def _table(self, name: str, arguments: tuple[Any, ...], columns: int | None = None) -> Floats:
        """What one of its functions returns when it is run as plain Python."""
        function = getattr(self._family, name)
        with self._plugin.blamed(name), np.errstate(all="ignore"):
            table = np.array(getattr(function, "py_func", function)(*arguments), float, order="C")
        if table.ndim != 2 or not table.size or table.shape != (self._g, columns or table.shape[1]):
            raise self._plugin.broken(
                f"{name} returned shape {table.shape}; it must return a row for each component, "
                f"shape ({self._g}, {columns or 'any'})"
            )
        return table

    def _packed(self, parameters: Parameters) -> Floats:
        try:
            return self._table("pack", (parameters,))
        except InputError as error:
            if isinstance(error.__cause__, ArithmeticError | np.linalg.LinAlgError):
                raise OutsideDomain(str(error.__cause__)) from None
            raise

    def _tried(self, theta: Floats, rows: Data) -> int:
        """Compiled code checks no bounds and names no lines, so Python goes first. Returns q."""
        columns = np.array(rows.T, float, order="C")
        memo = np.zeros((self._g, len(rows)))
        self._table(_LOG_DENSITIES, (theta, columns, memo), len(rows))
        return self._table(_STATISTICS, (theta, columns, memo, np.ones_like(memo))).shape[1]

    @property
    def places(self) -> Indices:
        return np.arange(self._g * self._q)

    def new_kernels(self) -> PluginKernels:
        g = self._g
        p = self._p
        m = self.rows_at_once
        self._all_sizes.append(sizes := np.array([g, p, self._theta_shape[1], self._q, 0, 0]))
        a, b, c = (function.address for function in self._entry_points)
        space = aligned_zeros(3, max(g, p) * m)
        return PluginKernels((a, b, c), sizes, aligned_zeros(m, padded(p)), space)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        table = self._packed(parameters)
        if table.shape != self._theta_shape:
            raise self._plugin.broken("pack must return the same shape every time")
        theta[: table.size] = table.ravel()

    def unpack(self, theta: Floats) -> Parameters:
        g, width = self._theta_shape
        with self._plugin.blamed("unpack"):
            parameters = self._family.unpack(theta[: g * width].reshape(g, width).copy())
        return checked_theta(self._plugin, parameters, "unpack")

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        return s

    def require_sound(self) -> None:
        if fault := max(sizes[_FAULT] for sizes in self._all_sizes):
            raise self._plugin.broken(
                f"{_COMPILED[fault - 1]} raised an exception, or returned another shape"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class CompiledPlugin(Term):
    """The term of a user's compiled family."""

    parameter_names = ()  # they are not known before it runs

    plugin: Plugin

    @property
    def name(self) -> str:
        return self.plugin.title

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding:
        return _Binding(self.plugin, data.values[:, self.columns], parameters)

    def statistic_size(self, g: int, careful: bool) -> int:
        """Not known before it runs."""
        return g * self.width

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        family = instance_of(self.plugin, _METHODS, data, g)
        with self.plugin.blamed("initial(self, rng)"):
            return checked_theta(self.plugin, family.initial(rng), "initial")

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        return {key: numeric_entry(document, key, source) for key in document}

    def require_valid(self, parameters: Parameters) -> None:
        """Nothing is checked here, as the family's own `pack` refuses a θ that it cannot use."""
