"""The centred E-step, which works about each component's own mean.

It takes missing cells, and loses no digits to narrow, distant components. centred_layout.py lays
out its arrays, and centred_e_step.py has its loops.
"""

from math import log
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.cells import Cells, gather
from emtool.kernels.jit import compiled_methods, kernel
from emtool.kernels.simd import LANES, padded
from emtool.models.base import BAD_COVARIANCE, HUGE, IN_DOMAIN, TINY, require_domain
from emtool.models.gaussian import centred_e_step as e_step
from emtool.models.gaussian.centred_layout import Scratch, triangle
from emtool.models.gaussian.coefficients import LOG_2_PI, System, write_coefficients
from emtool.models.gaussian.covariance import CovarianceType
from emtool.models.gaussian.factors import inverse_factor, inverse_from_factor
from emtool.models.gaussian.gaps import new_patterns
from emtool.models.gaussian.m_step import Estimates, Form, estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.binding import Binding
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros

# A block has about this many deviations at most, so that they stay in cache between the logits and
# the statistic.
_CACHED_DEVIATIONS = 4096


@kernel
def factorise(
    form: Form, estimates: Estimates, scratch: Scratch, theta: Floats, move_origins: bool
) -> int:
    """Write the estimates into the table `theta`. Returns IN_DOMAIN or BAD_COVARIANCE.

    With `move_origins`, the means become the origins of the next statistic.
    """
    g = form.g
    p = form.p
    origins = estimates.origins
    shifts = estimates.shifts
    spare = scratch.spare
    factor_at = 1 + 2 * p
    precision_at = factor_at + triangle(p)

    # Write the means, and copy each covariance matrix into its lane of `spare`.
    for k in range(theta.shape[1]):
        component = min(k, g - 1)  # The padding repeats the last component.
        covariance = estimates.covariances[0 if form.shared else component]
        for i in range(p):
            theta[1 + i, k] = origins[component, i] + shifts[component, i]
            if move_origins:
                origins[component, i] = theta[1 + i, k]
                shifts[component, i] = 0.0
            if form.matrices:
                for j in range(i + 1):
                    spare[p + triangle(i) + j, k] = covariance[j, i]

    if form.matrices:
        for c in range(0, g, LANES):
            if not inverse_factor(theta, factor_at, spare, p, spare, p, c):
                return BAD_COVARIANCE
            if scratch.gaps:
                inverse_from_factor(theta, precision_at, theta, factor_at, p, c)

    # The logit's constant has a term for each modelled column, given the columns before it.
    first_modelled = p - 1 if form.conditional else 0
    for k in range(g):
        theta[0, k] = 0.0
        for i in range(first_modelled, p):
            noise = form.rounding_variance[i]
            if form.matrices:
                row_at = factor_at + triangle(i)
                precision = theta[row_at + i, k]
                for j in range(i):
                    noise += form.rounding_variance[j] * theta[row_at + j, k] ** 2
            elif TINY < estimates.covariances[k, 0, i] < HUGE:
                precision = 1.0 / estimates.covariances[k, 0, i]
                theta[factor_at + i, k] = precision
            else:
                return BAD_COVARIANCE
            term = 0.5 * (log(precision) - LOG_2_PI - noise * precision)
            theta[0, k] += term

            # A missing cell takes away its term given all the other columns.
            if scratch.gaps and form.matrices:
                precision = theta[precision_at + triangle(i) + i, k]
                term = 0.5 * (log(precision) - LOG_2_PI - form.rounding_variance[i] * precision)
            elif not form.matrices:
                theta[factor_at + p + i, k] = estimates.covariances[k, 0, i]
            theta[1 + p + i, k] = term
    return IN_DOMAIN


@compiled_methods
class CentredKernels(NamedTuple):
    """The `TermKernels` of the centred E-step."""

    shape: tuple[int, int]  # of the statistic
    theta_shape: tuple[int, int]
    moves_origins: bool
    scratch: Scratch
    patterns: Indices | None  # see gaps.py; with None, that code is not even compiled
    form: Form
    estimates: Estimates

    def load(self, cells: Cells, rows: Indices) -> None:
        gather(self.scratch.cells, cells, rows, 0, self.form.p)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        table = theta.reshape(self.theta_shape)
        e_step.add_logits(self.scratch, self.patterns, table, count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        table = theta.reshape(self.theta_shape)
        e_step.accumulate(self.scratch, self.patterns, table, count, responsibilities)

    def flush(self, s: Floats, theta: Floats) -> None:
        table = theta.reshape(self.theta_shape)
        out = s.reshape(self.shape)
        e_step.flush_sums(self.scratch, table, self.estimates.origins, self.form.products_at, out)

    def m_step(self, theta: Floats, s: Floats) -> int:
        table = theta.reshape(self.theta_shape)
        status = estimate(self.form, self.estimates, s.reshape(self.shape))
        if status != IN_DOMAIN:
            return status
        return factorise(self.form, self.estimates, self.scratch, table, self.moves_origins)


class Centred(Moments, Binding):
    """The Gaussian term on given data, with the centred E-step. `origins` is (g, p)."""

    linear = False

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        data: WeightedData,
        origins: Floats,
        use: Use,
    ) -> None:
        super().__init__(kind, guards, origins, data.total)
        self._has_gaps = data.has_gaps
        self._moves_origins = use.single_call
        self.by_gaps = data.has_gaps and self.form.matrices

        height = 1 + 2 * self.p + 2 * self.n_products
        width = padded(self.g)
        self._theta_shape = (height, width)
        self.theta_size = height * width

        self.rows_at_once = Binding.rows_at_once
        if self.form.matrices:  # Variances store no deviations.
            cached_rows = _CACHED_DEVIATIONS // (self.p * width)
            self.rows_at_once = min(self.rows_at_once, padded(cached_rows + 1))

        # The methods below share their scratch with the first kernels that are asked for.
        self._scratch = self._new_scratch()
        self._unclaimed = [self._scratch]

    def _new_scratch(self) -> Scratch:
        form = self.form
        return Scratch.of(
            self.g, self.p, form.matrices, form.conditional, self._has_gaps, self.rows_at_once
        )

    def _new_patterns(self) -> Indices | None:
        return new_patterns(self.rows_at_once, self.p) if self.by_gaps else None

    def new_kernels(self) -> CentredKernels:
        """Make the kernels for one thread."""
        scratch = self._unclaimed.pop() if self._unclaimed else self._new_scratch()
        return CentredKernels(
            self.shape,
            self._theta_shape,
            self._moves_origins,
            scratch,
            self._new_patterns(),
            self.form,
            self.estimates,
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        self.set_estimates(parameters)
        table = theta.reshape(self._theta_shape)
        require_domain(factorise(self.form, self.estimates, self._scratch, table, False))

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        self.set_estimates(parameters)
        phi = np.zeros(self.shape)
        write_coefficients(self.form, self.estimates, System.of(self.form), phi)
        return phi.ravel()

    def expected_cells(
        self, parameters: Parameters, cells: Data, responsibilities: Floats
    ) -> Floats:
        """Compute Σ_k (responsibility k) · E[cell | the row's observed cells, component k].

        `cells` and the result are (n, p), and `responsibilities` is (n, g). Only the entries of
        missing cells are meaningful.
        """
        theta = aligned_zeros(*self._theta_shape)
        self.pack(parameters, theta.ravel())
        patterns = self._new_patterns()
        values = np.array(cells, float)
        logits = aligned_zeros(padded(self.g), self.rows_at_once)
        expected = np.zeros(cells.shape)
        _add_expected(self._scratch, patterns, theta, values, responsibilities, logits, expected)
        return expected


@kernel
def _add_expected(
    scratch: Scratch,
    patterns: Indices | None,
    theta: Floats,
    cells: Floats,
    responsibilities: Floats,
    logits: Floats,
    out: Floats,
) -> None:
    """Add the result of `Centred.expected_cells` to `out`, a block of rows at a time."""
    p = scratch.p
    block_rows = len(scratch.cells)
    for first in range(0, len(cells), block_rows):
        count = min(block_rows, len(cells) - first)
        for r in range(count):
            for j in range(p):
                scratch.cells[r, j] = cells[first + r, j]
        # The logits are not needed, but computing them fills in the deviations of the gaps.
        e_step.add_logits(scratch, patterns, theta, count, logits)
        for r in range(count):
            for j in range(p):
                for k in range(scratch.g):
                    cell = theta[1 + j, k] + scratch.deviations[r * p + j, k]
                    out[first + r, j] += responsibilities[first + r, k] * cell
