"""The expanded E-step for variances of many columns, where a row is near few of the components.

One product in float32 gives rough logits, and a bound on its rounding says which of them may
matter. Those are computed again in float64, so the result is that of expanded.py to its rounding.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from emtool.kernels.cells import Cells, load_cells
from emtool.kernels.jit import compiled_methods, inlined, kernel, subroutine
from emtool.kernels.product import TILE_ROWS, add_product
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import (
    LANES,
    fma,
    lane,
    lane_sum,
    load,
    magnitude,
    ones_first,
    padded,
    splat,
    store,
    store_single,
    where_less,
)
from emtool.kernels.transposes import add_transposed, write_transposed
from emtool.kernels.vectors import clear_rows
from emtool.models.gaussian import features
from emtool.models.gaussian.expanded import Expanded, ExpandedKernels
from emtool.models.gaussian.features import ALONE, Features
from emtool.models.gaussian.m_step import Form
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros

# So far below a row's best logit, a responsibility is lost in the rounding of their sum.
_NEGLIGIBLE = 40.0
_SINGLE_ROUNDING = 2.0**-24


class Screen(NamedTuple):
    """One thread's scratch. The table of `Screened` has a row for each feature here."""

    g: int
    isotropic: bool
    single: Data  # (rows, depth) in float32: z, 1, and then z² or, for one variance, ‖z‖²
    rough: Data  # (rows, padded g) in float32
    log_weights: Floats
    near: Indices  # pairs of a row and a component; all of them, if g is too small to screen


@subroutine
def _load(block: Features, screen: Screen, cells: Cells, rows: Indices) -> None:
    p = block.p
    z = block.by_row
    at = block.by_row.shape[1]
    for r in range(len(rows)):
        norm = splat(0.0)
        for j in range(0, at, LANES):
            x = load_cells(cells, rows[r], j, p - j) - load(block.centre, 0, j)
            store(z, r, j, x)
            store_single(screen.single, r, j, x)
            if not screen.isotropic:
                store_single(screen.single, r, at + j, x * x)
            elif j + LANES <= p:
                norm = fma(x, x, norm)
        if screen.isotropic:
            total = lane_sum(norm)
            for j in range(p & -LANES, p):
                total += z[r, j] ** 2
            screen.single[r, at] = total


@kernel
def _round_coefficients(form: Form, phi: Floats, table: Data, slack: Floats) -> None:
    """A rough logit ℓ errs by less than slack[k] + 4γ|ℓ|, where γ is the product's relative error.

    That is because the magnitudes of its terms add up to at most 5 (μᵀΓμ + |constant|) + 4|ℓ|.
    """
    for k in range(form.g):
        offset = 0.0  # μᵀΓμ
        for j in range(form.p):
            offset -= 0.5 * phi[k, j] * (phi[k, j] / phi[k, form.products_at + j])
        slack[k] = 5 * _relative_error(len(table)) * (offset + abs(phi[k, form.p]))
        for j in range(len(table)):
            table[j, k] = phi[k, j]


@inlined
def _relative_error(depth: int) -> float:
    return (depth + 3) * _SINGLE_ROUNDING


@inlined
def _exact_logit(block: Features, phi: Floats, r: int, k: int) -> float:
    at = block.by_row.shape[1]
    even = splat(0.0)
    odd = splat(0.0)
    for j in range(0, at, LANES):  # two sums in turn, so that neither waits for its last term
        z = load(block.by_row, r, j)
        even, odd = odd, fma(fma(load(phi, k, at + j), z, load(phi, k, j)), z, even)
    return lane_sum(even + odd)


@inlined
def _list_near(screen: Screen, slack: Floats, logits: Floats, count: int) -> int:
    """The pairs whose logit may matter, and any whose rough one has overflowed."""
    growth = splat(4 * _relative_error(screen.single.shape[1]))
    found = 0
    for first in range(0, count, LANES):
        floor = splat(-inf)
        for k in range(screen.g):
            rough = load(logits, k, first)
            least = rough - fma(growth, magnitude(rough), splat(slack[k]))
            floor = where_less(floor, least, least, floor)
        for k in range(screen.g):
            rough = load(logits, k, first)
            most = rough + fma(growth, magnitude(rough), splat(slack[k] + _NEGLIGIBLE))
            near = where_less(most, floor, splat(0.0), ones_first(count - first))
            for r in range(LANES if lane_sum(near) else 0):
                screen.near[found, 0] = first + r
                screen.near[found, 1] = k
                found += int(lane(near, r))
    return found


@subroutine
def _add_logits(
    block: Features,
    screen: Screen,
    phi: Floats,
    table: Data,
    slack: Floats,
    count: int,
    out: Floats,
) -> None:
    """`out` holds the logarithms of the weights."""
    g = screen.g
    found = count * screen.g
    for k in range(g):
        screen.log_weights[k] = out[k, 0]
    if g > ALONE:
        clear_rows(screen.rough.view(np.float64))
        add_product(screen.rough, count, g, screen.single, table, len(table))
        add_transposed(out, screen.rough, count, g)
        found = _list_near(screen, slack, out, count)
        if found * ALONE > count * g:
            for k in range(g):
                for r in range(0, count, LANES):
                    store(out, k, r, splat(screen.log_weights[k]))
            write_transposed(block.by_feature, block.by_row, count, len(block.by_feature))
            features.add_logits(block, phi, count, out)
            return
    for i in range(found):
        r = screen.near[i, 0]
        k = screen.near[i, 1]
        out[k, r] = screen.log_weights[k] + _exact_logit(block, phi, r, k)


@compiled_methods
class ScreenedKernels(NamedTuple):
    """Implements `TermKernels`. θ is φ, then its transpose in float32, then the slacks."""

    exact: ExpandedKernels
    screen: Screen

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self.exact.features, self.screen, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        phi, table, slack = _parts(self, theta)
        _add_logits(self.exact.features, self.screen, phi, table, slack, count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        shape, block, scatters = self.exact[:3]
        features.accumulate_variances(block, scatters, responsibilities, count, s.reshape(shape))

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        status = self.exact.m_step(theta[: len(s)], s)
        _round_coefficients(self.exact.form, *_parts(self, theta))
        return status


@inlined
def _parts(kernels: ScreenedKernels, theta: Floats) -> tuple[Floats, Data, Floats]:
    (height, width) = kernels.exact.shape
    screen = kernels.screen
    size = height * width
    columns = screen.rough.shape[1]
    table = theta[size:-columns].view(np.float32).reshape(screen.single.shape[1], columns)
    return theta[:size].reshape(height, width), table, theta[-columns:]


class Screened(Expanded):
    """For a term on its own, since another's logits could lift a component that it has left out."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._columns = padded(self.g, 2 * LANES)
        self._depth = self.form.products_at + (1 if self.kind.isotropic else self.form.products_at)
        self.theta_size += self._depth * self._columns // 2 + self._columns
        self.touched = min(1.0, 2 * ALONE / self.g)
        self.rows_at_once = BLOCK  # each block reads all of θ and the statistic
        self._spare = [self._new_kernels()]
        self._own = self._spare[0]

    def _new_kernels(self) -> ScreenedKernels:
        rows = padded(self.rows_at_once, TILE_ROWS)
        screen = Screen(
            self.g,
            self.kind.isotropic,
            np.zeros((rows, self._depth), np.float32),
            aligned_zeros(rows, self._columns // 2).view(np.float32),
            np.zeros(self.g),
            np.stack(np.divmod(np.arange(rows * self.g + 1), self.g), axis=1),
        )
        return ScreenedKernels(super().new_kernels(), screen)

    def new_kernels(self) -> Any:
        return self._spare.pop() if self._spare else self._new_kernels()

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        super().pack(parameters, theta[: self.size])
        _round_coefficients(self.form, *_parts(self._own, theta))

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        return theta[: self.size]
