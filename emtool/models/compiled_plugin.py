"""A user's compiled family as a term. The protocol is in docs/families.md.

Our kernels call the family's functions by their addresses. So the kernels are compiled once for all
plug-ins, and none of the user's machine code is ever cached.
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
from emtool.models.numpy_model import checked_theta, instantiate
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
"""The methods that a family needs, as error messages describe them."""

_COMPILED = ("log_densities", "statistics", "m_step")
"""The methods that are compiled, in the order of `PluginKernels.addresses`."""
_LOG_DENSITIES, _STATISTICS, _M_STEP = range(3)
"""Positions in `_COMPILED`."""

_G, _P, _THETA_WIDTH, _Q, _ROWS, _FAULT = range(6)
"""The entries of `PluginKernels.sizes`.

The family's θ is (g, theta width) and its statistic is (g, q). `_ROWS` is the number m of loaded
rows. `_FAULT` is 0 until a function fails, and then 1 + that function's position in `_COMPILED`.
"""

_COLUMNS, _MEMO, _BY_COMPONENT = range(3)
"""The rows of `PluginKernels.space`, each of which holds a flattened table.

The loaded columns are (p, m), and the family's memo is (g, m). The last table, also (g, m), holds
the log-densities and later the responsibilities.
"""

_TRIAL_ROWS = 5
"""The family's functions first run as plain Python on this many rows."""
_COLOUR_CODE = re.compile(r"\x1b\[\d*m")


def is_compiled_family(plugin: Plugin) -> bool:
    """Whether a plug-in is a compiled family, as opposed to a model written with NumPy."""
    loaded = plugin.load()
    if hasattr(loaded, "s_bar") or hasattr(loaded, "s_mean"):
        return False
    return any(hasattr(loaded, name) for name in _COMPILED)


@compiled_methods
class PluginKernels(NamedTuple):
    """Implements `TermKernels`. The user's functions get arrays without padding.

    All entry points take the same number of arrays, so a call repeats one to fill unused places.
    """

    addresses: tuple[int, int, int]  # of the functions that `_entry_points` makes
    sizes: Indices
    cells: Floats  # (rows, padded p): the loaded rows, before they are transposed
    space: Floats

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        columns = self.space[_COLUMNS]
        memo = self.space[_MEMO]
        values = self.space[_BY_COMPONENT]
        clear(values)
        call(self.addresses[_LOG_DENSITIES], self.sizes, theta, columns, memo, values, values)
        for k in range(self.sizes[_G]):
            for r in range(count):
                logits[k, r] += values[k * count + r]

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        columns = self.space[_COLUMNS]
        memo = self.space[_MEMO]
        values = self.space[_BY_COMPONENT]
        for k in range(self.sizes[_G]):
            for r in range(count):
                values[k * count + r] = responsibilities[k, r]
        call(self.addresses[_STATISTICS], self.sizes, theta, columns, memo, values, s)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        is_defined = call(self.addresses[_M_STEP], self.sizes, theta, s, s, s, s)
        return IN_DOMAIN if is_defined else REFUSED


@subroutine
def _load(term: PluginKernels, cells: Cells, rows: Indices) -> None:
    """Copy these rows into the (p, m) table of columns that the family reads."""
    term.sizes[_ROWS] = len(rows)
    columns = term.space[_COLUMNS]
    gather(term.cells, cells, rows, 0, term.sizes[_P])
    for j in range(term.sizes[_P]):
        for r in range(len(rows)):
            columns[j * len(rows) + r] = term.cells[r, j]


@numba.njit
def _add_table(out: Any, height: int, width: int, values: Floats) -> bool:
    """Add `values` to the table at the pointer `out`, or return False if the shapes differ."""
    if values.shape != (height, width):
        return False
    for i in range(height):
        for j in range(width):
            out[i * width + j] += values[i, j]
    return True


@cache
def _entry_points(log_densities: Any, statistics: Any, m_step: Any) -> list[Any]:
    """Wrap a family's functions as C functions of pointers to the sizes, θ and four more arrays.

    An exception cannot leave a C function. So the first two record a failure in sizes[_FAULT], and
    the M-step returns 0, which means that T is undefined.
    """
    view = numba.carray

    def call_log_densities(
        sizes: Any, theta: Any, columns: Any, memo: Any, out: Any, _: Any
    ) -> int:
        """Add the loaded rows' log-densities to `out`, (g, m)."""
        g = sizes[_G]
        m = sizes[_ROWS]
        theta_table = view(theta, (g, sizes[_THETA_WIDTH]))
        column_table = view(columns, (sizes[_P], m))
        memo_table = view(memo, (g, m))
        try:
            values = log_densities(theta_table, column_table, memo_table)
            succeeded = _add_table(out, g, m, values)
        except Exception:
            succeeded = False
        if not succeeded:
            sizes[_FAULT] = 1 + _LOG_DENSITIES
        return 1

    def call_statistics(
        sizes: Any, theta: Any, columns: Any, memo: Any, responsibilities: Any, out: Any
    ) -> int:
        """Add the loaded rows' weighted statistics to `out`, (g, q)."""
        g = sizes[_G]
        m = sizes[_ROWS]
        theta_table = view(theta, (g, sizes[_THETA_WIDTH]))
        column_table = view(columns, (sizes[_P], m))
        memo_table = view(memo, (g, m))
        responsibility_table = view(responsibilities, (g, m))
        try:
            sums = statistics(theta_table, column_table, memo_table, responsibility_table)
            succeeded = _add_table(out, g, sizes[_Q], sums)
        except Exception:
            succeeded = False
        if not succeeded:
            sizes[_FAULT] = 1 + _STATISTICS
        return 1

    def call_m_step(sizes: Any, theta: Any, s: Any, _: Any, __: Any, ___: Any) -> int:
        """Update θ from a copy of s. Return 1 if T is defined there and gives no NaN."""
        g = sizes[_G]
        theta_table = view(theta, (g, sizes[_THETA_WIDTH]))
        s_table = view(s, (g, sizes[_Q]))
        try:
            defined = m_step(s_table.copy(), theta_table)
        except Exception:  # For example, a factorisation has failed.
            defined = False
        for i in range(g * sizes[_THETA_WIDTH]):
            defined = defined and theta[i] == theta[i]  # Only NaN differs from itself.
        return 1 if defined else 0

    integers = numba.types.CPointer(numba.int64)
    floats = numba.types.CPointer(numba.float64)
    signature = numba.int64(integers, floats, floats, floats, floats, floats)
    wrappers = (call_log_densities, call_statistics, call_m_step)
    return [numba.cfunc(signature)(wrapper) for wrapper in wrappers]


def _compilation_failure(plugin: Plugin, error: Exception) -> str:
    """Shorten Numba's long message to its cause, and the first cited line of the plug-in."""
    lines = _COLOUR_CODE.sub("", str(error)).splitlines()
    cause = next(line for line in lines if line.strip() and not line.startswith("Failed"))
    cited = re.search(rf'{re.escape(plugin.path)}", line (\d+)', str(error))
    where = f" at line {cited[1]}" if cited else ""
    return f"Numba cannot compile it{where}: {cause.strip()}"


class _PluginBinding(Binding):
    """An instance of the user's family on given cells, (n, p), tried out and compiled."""

    linear = False
    knows_natural = False
    rows_at_once = BLOCK

    def __init__(self, plugin: Plugin, cells: Data, parameters: Parameters) -> None:
        self._plugin = plugin
        self._g = len(parameters["weights"])
        self._p = cells.shape[1]
        self._family = instantiate(plugin, _METHODS, cells, self._g)
        self._all_sizes: list[Indices] = []

        functions = [getattr(self._family, name) for name in _COMPILED]
        for name, function in zip(_COMPILED, functions, strict=True):
            if not hasattr(function, "py_func"):
                raise plugin.broken(f"{name} must be a @staticmethod with @numba.njit")

        theta = self._packed(parameters)
        self._theta_shape = theta.shape
        self._q = self._try_in_python(theta, cells[:_TRIAL_ROWS])
        self.theta_size = padded(theta.size)
        self.size = padded(self._g * self._q)

        try:
            self._entry_points = _entry_points(*functions)
        except numba.core.errors.NumbaError as error:
            raise plugin.broken(_compilation_failure(plugin, error)) from None

    def _call_in_python(
        self, name: str, arguments: tuple[Any, ...], width: int | None = None
    ) -> Floats:
        """Run one of the family's functions as plain Python, and check the table that it returns.

        The table must be (g, width). Without a `width`, any number of columns will do.
        """
        function = getattr(self._family, name)
        uncompiled = getattr(function, "py_func", function)
        with self._plugin.blamed(name), np.errstate(all="ignore"):
            table = np.array(uncompiled(*arguments), float, order="C")
        has_g_rows = table.ndim == 2 and table.size > 0 and len(table) == self._g
        if not has_g_rows or (width and table.shape[1] != width):
            raise self._plugin.broken(
                f"{name} returned shape {table.shape}; it must return a row for each component, "
                f"shape ({self._g}, {width or 'any'})"
            )
        return table

    def _packed(self, parameters: Parameters) -> Floats:
        """Call the family's `pack`. A numerical error in it means that θ is outside the domain."""
        try:
            return self._call_in_python("pack", (parameters,))
        except InputError as error:
            if isinstance(error.__cause__, ArithmeticError | np.linalg.LinAlgError):
                raise OutsideDomain(str(error.__cause__)) from None
            raise

    def _try_in_python(self, theta: Floats, rows: Data) -> int:
        """Run the family's E-step on a few rows, and return q, the width of its statistic.

        Compiled code checks no bounds and names no lines, so this gives better errors.
        """
        columns = np.array(rows.T, float, order="C")
        memo = np.zeros((self._g, len(rows)))
        self._call_in_python("log_densities", (theta, columns, memo), width=len(rows))
        responsibilities = np.ones_like(memo)
        sums = self._call_in_python("statistics", (theta, columns, memo, responsibilities))
        return sums.shape[1]

    @property
    def places(self) -> Indices:
        return np.arange(self._g * self._q)

    def new_kernels(self) -> PluginKernels:
        """Make one thread's kernels, and keep their `sizes` for `require_sound` to inspect."""
        g = self._g
        p = self._p
        m = self.rows_at_once
        sizes = np.array([g, p, self._theta_shape[1], self._q, 0, 0])  # no rows yet, and no fault
        self._all_sizes.append(sizes)
        log_densities, statistics, m_step = self._entry_points
        return PluginKernels(
            addresses=(log_densities.address, statistics.address, m_step.address),
            sizes=sizes,
            cells=aligned_zeros(m, padded(p)),
            space=aligned_zeros(3, max(g, p) * m),
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        table = self._packed(parameters)
        if table.shape != self._theta_shape:
            raise self._plugin.broken("pack must return the same shape every time")
        theta[: table.size] = table.ravel()

    def unpack(self, theta: Floats) -> Parameters:
        g, width = self._theta_shape
        table = theta[: g * width].reshape(g, width).copy()
        with self._plugin.blamed("unpack"):
            parameters = self._family.unpack(table)
        return checked_theta(self._plugin, parameters, "unpack")

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        """The family's φ is unknown, so s stands in for it."""
        return s

    def require_sound(self) -> None:
        fault = max(sizes[_FAULT] for sizes in self._all_sizes)
        if fault:
            raise self._plugin.broken(
                f"{_COMPILED[fault - 1]} raised an exception, or returned another shape"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class CompiledPlugin(Term):
    """The term of a user's compiled family."""

    parameter_names = ()  # They are not known before the family runs.

    plugin: Plugin

    @property
    def name(self) -> str:
        return self.plugin.title

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding:
        return _PluginBinding(self.plugin, data.values[:, self.columns], parameters)

    def statistic_size(self, g: int, careful: bool) -> int:
        """This is a guess, as the size is not known before the family runs."""
        return g * self.width

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        family = instantiate(self.plugin, _METHODS, data, g)
        with self.plugin.blamed("initial(self, rng)"):
            return checked_theta(self.plugin, family.initial(rng), "initial")

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        return {key: numeric_entry(document, key, source) for key in document}

    def require_valid(self, parameters: Parameters) -> None:
        """Nothing is checked here, as the family's own `pack` refuses a θ that it cannot use."""
