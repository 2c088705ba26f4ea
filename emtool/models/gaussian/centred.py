"""The careful E-step. It takes missing cells, and loses no digits to narrow, distant components."""

from math import log
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.cells import Cells, gather
from emtool.kernels.jit import compiled_methods, kernel
from emtool.kernels.simd import LANES, padded
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN, require_domain
from emtool.models.gaussian import centred_e_step as e_step
from emtool.models.gaussian.centred_layout import Scratch, triangle
from emtool.models.gaussian.coefficients import LOG_2_PI, System, write_coefficients
from emtool.models.gaussian.covariance import CovarianceType
from emtool.models.gaussian.factors import inverse_factor, inverse_from_factor
from emtool.models.gaussian.m_step import Estimates, Form, estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.binding import Binding
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros

_CACHED_NUMBERS = 4096


@kernel
def factorise(form: Form, estimates: Estimates, scratch: Scratch, theta: Floats, move: bool) -> int:
    """theta ← the estimates. If `move`, the means become the origins of the next statistic."""
    g = form.g
    p = form.p
    spare = scratch.spare
    at = 1 + 2 * form.p
    origins = estimates.origins
    shifts = estimates.shifts
    inverse = at + triangle(p)
    for k in range(theta.shape[1]):
        own = min(k, g - 1)  # the padding repeats the last component
        covariance = estimates.covariances[0 if form.shared else own]
        for i in range(p):
            theta[1 + i, k] = origins[own, i] + shifts[own, i]
            if move:
                origins[own, i] = theta[1 + i, k]
                shifts[own, i] = 0.0
            for j in range(i + 1 if form.matrices else 0):
                spare[p + triangle(i) + j, k] = covariance[j, i]
    for c in range(0, g if form.matrices else 0, LANES):
        if not inverse_factor(theta, at, spare, p, spare, p, c):
            return BAD_COVARIANCE
        if scratch.gaps:
            inverse_from_factor(theta, inverse, theta, at, p, c)
    for k in range(g):
        theta[0, k] = 0.0
        for i in range(p - 1 if form.conditional else 0, p):
            noise = form.rounding_variance[i]
            if form.matrices:
                precision = theta[at + triangle(i) + i, k]
                for j in range(i):
                    noise += form.rounding_variance[j] * theta[at + triangle(i) + j, k] ** 2
            elif 1e-300 < estimates.covariances[k, 0, i] < 1e300:
                precision = theta[at + i, k] = 1.0 / estimates.covariances[k, 0, i]
            else:
                return BAD_COVARIANCE
            term = 0.5 * (log(precision) - LOG_2_PI - noise * precision)
            theta[0, k] += term
            if scratch.gaps and form.matrices:
                precision = theta[inverse + triangle(i) + i, k]
                term = 0.5 * (log(precision) - LOG_2_PI - form.rounding_variance[i] * precision)
            elif not form.matrices:
                theta[at + p + i, k] = estimates.covariances[k, 0, i]
            theta[1 + p + i, k] = term  # what leaving this cell out takes from the constant
    return IN_DOMAIN


@compiled_methods
class CentredKernels(NamedTuple):
    """Implements `TermKernels`."""

    shape: tuple[int, int]
    theta_shape: tuple[int, int]
    moves_origins: bool
    scratch: Scratch
    patterns: Indices | None  # see gaps.py; without them, that code is not even compiled
    form: Form
    estimates: Estimates

    def load(self, cells: Cells, rows: Indices) -> None:
        gather(self.scratch.cells, cells, rows, 0, self.form.p)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        e_step.add_logits(
            self.scratch, self.patterns, theta.reshape(self.theta_shape), count, logits
        )

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        e_step.accumulate(
            self.scratch, self.patterns, theta.reshape(self.theta_shape), count, responsibilities
        )

    def flush(self, s: Floats, theta: Floats) -> None:
        table = theta.reshape(self.theta_shape)
        out = s.reshape(self.shape)
        e_step.flush_sums(self.scratch, table, self.estimates.origins, self.form.products_at, out)

    def m_step(self, theta: Floats, s: Floats) -> int:
        form = self.form
        estimates = self.estimates
        table = theta.reshape(self.theta_shape)
        status = estimate(form, estimates, s.reshape(self.shape))
        return status or factorise(form, estimates, self.scratch, table, self.moves_origins)


class Centred(Moments, Binding):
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
        self._gaps = data.has_gaps
        self._moves_origins = use.single_call
        self.by_gaps = data.has_gaps and self.form.matrices
        self._theta_shape = 1 + 2 * self.p + 2 * self.products, padded(self.g)
        self.theta_size = self._theta_shape[0] * self._theta_shape[1]
        # A block's deviations should stay in cache between the logits and the statistic.
        fitting = _CACHED_NUMBERS // (self.p * padded(self.g) * self.form.matrices or 1)
        self.rows_at_once = min(Binding.rows_at_once, padded(fitting + 1))
        self._own = self._new_scratch()
        self._unused = [self._own]

    def _new_scratch(self) -> Scratch:
        form = self.form
        return Scratch.of(
            self.g, self.p, form.matrices, form.conditional, self._gaps, self.rows_at_once
        )

    def _new_patterns(self) -> Indices | None:
        return np.zeros((self.rows_at_once, 2 + self.p), np.int64) if self.by_gaps else None

    def new_kernels(self) -> CentredKernels:
        scratch = self._unused.pop() if self._unused else self._new_scratch()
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
        require_domain(factorise(self.form, self.estimates, self._own, table, False))

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        self.set_estimates(parameters)
        phi = np.zeros(self.shape)
        write_coefficients(self.form, self.estimates, System.of(self.form), phi)
        return phi.ravel()

    def expected_cells(
        self, parameters: Parameters, cells: Data, responsibilities: Floats
    ) -> Floats:
        """Σ_k (responsibility k) · E[cell | the row's observed cells, component k]."""
        theta = aligned_zeros(*self._theta_shape)
        out = np.zeros(cells.shape)
        self.pack(parameters, theta.ravel())
        logits = aligned_zeros(padded(self.g), self.rows_at_once)
        _add_expected(
            self._own,
            self._new_patterns(),
            theta,
            np.array(cells, float),
            responsibilities,
            logits,
            out,
        )
        return out


@kernel
def _add_expected(
    scratch: Scratch,
    patterns: Indices | None,
    theta: Floats,
    cells: Floats,
    weights: Floats,
    logits: Floats,
    out: Floats,
) -> None:
    p = scratch.p
    step = len(scratch.cells)
    for first in range(0, len(cells), step):
        count = min(step, len(cells) - first)
        for r in range(count):
            for j in range(p):
                scratch.cells[r, j] = cells[first + r, j]
        e_step.add_logits(scratch, patterns, theta, count, logits)
        for r in range(count):
            for j in range(p):
                for k in range(scratch.g):
                    cell = theta[1 + j, k] + scratch.deviations[r * p + j, k]
                    out[first + r, j] += weights[first + r, k] * cell
