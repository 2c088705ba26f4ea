"""The screened E-step, for the variances of many columns, where a row is near few components.

One product in float32 gives rough logits, and a bound on its rounding says which of them may
matter. Those are computed again in float64, so the result is that of expanded.py to its rounding.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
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
from emtool.models.gaussian.covariance import CovarianceType
from emtool.models.gaussian.expanded import Expanded, ExpandedKernels
from emtool.models.gaussian.features import SINGLE_PAIR_COST, Features
from emtool.models.gaussian.m_step import Form
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros

# If a logit is this far below its row's best, its responsibility is lost in the rounding of the
# row's sum.
_NEGLIGIBLE = 40.0
# The relative rounding error of float32.
_SINGLE_ROUNDING = 2.0**-24


class Screen(NamedTuple):
    """One thread's working space for the rough logits of a block of m rows."""

    g: int
    isotropic: bool
    # (m, depth) in float32: z, 1, padding, and then z² or, for one variance, ‖z‖². The rough
    # coefficients have a row for each of these features.
    rough_features: Data
    rough_logits: Data  # (m, padded g) in float32
    log_weights: Floats  # (g,)
    # (m · g + 1, 2): pairs of a row and a component; all of them, if g is too small to screen
    near: Indices


@subroutine
def _load(block: Features, screen: Screen, cells: Cells, rows: Indices) -> None:
    """Write the rows' linear features into `block.by_row`, and their rough ones into `screen`."""
    p = block.p
    by_row = block.by_row
    squares_at = by_row.shape[1]
    for r in range(len(rows)):
        squares = splat(0.0)
        for j in range(0, squares_at, LANES):
            z = load_cells(cells, rows[r], j, p - j) - load(block.centre, 0, j)
            store(by_row, r, j, z)
            store_single(screen.rough_features, r, j, z)
            if not screen.isotropic:
                store_single(screen.rough_features, r, squares_at + j, z * z)
            elif j + LANES <= p:
                squares = fma(z, z, squares)
        if screen.isotropic:
            # The last vector also holds the constant feature, so its columns are added singly.
            squared_norm = lane_sum(squares)
            last_vector = p & -LANES  # p, rounded down to a multiple of LANES
            for j in range(last_vector, p):
                squared_norm += by_row[r, j] ** 2
            screen.rough_features[r, squares_at] = squared_norm


@kernel
def _round_coefficients(form: Form, phi: Floats, rough_phi: Data, slack: Floats) -> None:
    """Write φᵀ in float32 into `rough_phi`, (depth, padded g), and each component's `slack`.

    A rough logit ℓ errs by less than slack[k] + 4γ|ℓ|, where γ is the product's relative error.
    That is because the magnitudes of its terms add up to at most 5 (μᵀΓμ + |constant|) + 4|ℓ|.
    """
    depth = len(rough_phi)
    for k in range(form.g):
        squared_mean = 0.0  # μᵀΓμ, from the coefficients Γμ and −Γ/2
        for j in range(form.p):
            squared_mean -= 0.5 * phi[k, j] * (phi[k, j] / phi[k, form.products_at + j])
        slack[k] = 5 * _relative_error(depth) * (squared_mean + abs(phi[k, form.p]))
        for j in range(depth):
            rough_phi[j, k] = phi[k, j]


@inlined
def _relative_error(depth: int) -> float:
    """Bound the error of a float32 sum of `depth` products, relative to their total magnitude."""
    return (depth + 3) * _SINGLE_ROUNDING


@inlined
def _exact_logit(block: Features, phi: Floats, r: int, k: int) -> float:
    """Compute ln p(row r | component k) in float64."""
    squares_at = block.by_row.shape[1]
    # Two sums take turns, so that neither waits for its last term.
    next_sum = splat(0.0)
    latest_sum = splat(0.0)
    for j in range(0, squares_at, LANES):
        z = load(block.by_row, r, j)
        slope = fma(load(phi, k, squares_at + j), z, load(phi, k, j))
        updated = fma(slope, z, next_sum)
        next_sum = latest_sum
        latest_sum = updated
    return lane_sum(next_sum + latest_sum)


@inlined
def _list_near(screen: Screen, slack: Floats, logits: Floats, count: int) -> int:
    """List in `screen.near` the pairs whose logit may matter, and return their number.

    `logits` are the rough ones. Any that has overflowed is listed too.
    """
    growth = splat(4 * _relative_error(screen.rough_features.shape[1]))
    found = 0
    for first in range(0, count, LANES):
        # Find a lower bound on each row's best logit.
        best = splat(-inf)
        for k in range(screen.g):
            rough = load(logits, k, first)
            lower = rough - fma(growth, magnitude(rough), splat(slack[k]))
            best = where_less(best, lower, lower, best)
        for k in range(screen.g):
            rough = load(logits, k, first)
            reach = rough + fma(growth, magnitude(rough), splat(slack[k] + _NEGLIGIBLE))
            is_near = where_less(reach, best, splat(0.0), ones_first(count - first))
            if lane_sum(is_near):
                for r in range(LANES):
                    # To avoid a branch, every pair is written, and the next overwrites a far one.
                    screen.near[found, 0] = first + r
                    screen.near[found, 1] = k
                    found += int(lane(is_near, r))
    return found


@subroutine
def _add_logits(
    block: Features,
    screen: Screen,
    phi: Floats,
    rough_phi: Data,
    slack: Floats,
    count: int,
    out: Floats,
) -> None:
    """out[k, r] += ln p(row r | component k), exactly wherever it matters and otherwise roughly.

    On entry, out[k] must hold only the logarithm of component k's weight.
    """
    g = screen.g
    n_near = count * g
    for k in range(g):
        screen.log_weights[k] = out[k, 0]
    if g > SINGLE_PAIR_COST:
        clear_rows(screen.rough_logits.view(np.float64))
        add_product(screen.rough_logits, count, g, screen.rough_features, rough_phi, len(rough_phi))
        add_transposed(out, screen.rough_logits, count, g)
        n_near = _list_near(screen, slack, out, count)
        if n_near * SINGLE_PAIR_COST > count * g:
            # So many pairs are near that it is cheaper to start again with one exact product.
            for k in range(g):
                for r in range(0, count, LANES):
                    store(out, k, r, splat(screen.log_weights[k]))
            write_transposed(block.by_feature, block.by_row, count, len(block.by_feature))
            features.add_logits(block, phi, count, out)
            return
    for i in range(n_near):
        r = screen.near[i, 0]
        k = screen.near[i, 1]
        out[k, r] = screen.log_weights[k] + _exact_logit(block, phi, r, k)


@compiled_methods
class ScreenedKernels(NamedTuple):
    """The `TermKernels` of the screened E-step. `_split_theta` gives the parts of θ."""

    exact: ExpandedKernels
    screen: Screen

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self.exact.features, self.screen, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        phi, rough_phi, slack = _split_theta(self, theta)
        _add_logits(self.exact.features, self.screen, phi, rough_phi, slack, count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        exact = self.exact
        out = s.reshape(exact.shape)
        features.accumulate_variances(exact.features, exact.scatters, responsibilities, count, out)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        status = self.exact.m_step(theta[: len(s)], s)
        phi, rough_phi, slack = _split_theta(self, theta)
        _round_coefficients(self.exact.form, phi, rough_phi, slack)
        return status


@inlined
def _split_theta(kernels: ScreenedKernels, theta: Floats) -> tuple[Floats, Data, Floats]:
    """Return views of θ's three parts: φ, its transpose in float32, and the slacks."""
    height, width = kernels.exact.shape
    phi_size = height * width
    depth = kernels.screen.rough_features.shape[1]
    padded_g = kernels.screen.rough_logits.shape[1]
    rough_phi = theta[phi_size:-padded_g].view(np.float32).reshape(depth, padded_g)
    phi = theta[:phi_size].reshape(height, width)
    slack = theta[-padded_g:]
    return phi, rough_phi, slack


class Screened(Expanded):
    """The Gaussian term on given data, with the screened E-step.

    It must be its family's only term, since another's logits could lift a component that the screen
    has left out.
    """

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        data: WeightedData,
        centre: Floats,
        g: int,
        use: Use,
    ) -> None:
        super().__init__(kind, guards, data, centre, g, use)
        n_linear = self.form.products_at
        n_squares = 1 if kind.isotropic else n_linear
        self._depth = n_linear + n_squares
        # A vector holds twice as many float32 numbers, and two of them take one entry of θ.
        self._padded_g = padded(g, 2 * LANES)
        self.theta_size += self._depth * self._padded_g // 2 + self._padded_g
        self.touched = min(1.0, 2 * SINGLE_PAIR_COST / g)
        # Each block reads all of θ and the statistic, so blocks are as long as they can be.
        self.rows_at_once = BLOCK

        # `pack` reads θ's layout from these kernels, which are also the first to be handed out.
        self._first_kernels = self._allocate_kernels()
        self._unclaimed = [self._first_kernels]

    def _allocate_kernels(self) -> ScreenedKernels:
        """Make kernels with a new screen, whose list of near pairs starts as all the pairs."""
        m = padded(self.rows_at_once, TILE_ROWS)
        rows, components = np.divmod(np.arange(m * self.g + 1), self.g)
        screen = Screen(
            g=self.g,
            isotropic=self.kind.isotropic,
            rough_features=np.zeros((m, self._depth), np.float32),
            rough_logits=aligned_zeros(m, self._padded_g // 2).view(np.float32),
            log_weights=np.zeros(self.g),
            near=np.stack([rows, components], axis=1),
        )
        return ScreenedKernels(super().new_kernels(), screen)

    def new_kernels(self) -> Any:
        return self._unclaimed.pop() if self._unclaimed else self._allocate_kernels()

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        super().pack(parameters, theta[: self.size])
        phi, rough_phi, slack = _split_theta(self._first_kernels, theta)
        _round_coefficients(self.form, phi, rough_phi, slack)

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        return theta[: self.size]
