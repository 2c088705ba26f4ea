"""The expanded E-step, which is the fastest: two matrix products with the features of the rows.

The features are those of z = y − centre, with one centre for all components. features.py has the
products.
"""

from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.cells import Cells
from emtool.kernels.jit import compiled_methods
from emtool.kernels.product import TILE_ROWS
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import padded
from emtool.models.base import IN_DOMAIN, require_domain
from emtool.models.gaussian import features
from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.coefficients import LOG_2_PI, System, invert, write_coefficients
from emtool.models.gaussian.covariance import MATRICES, WIDE, CovarianceType, product_indices
from emtool.models.gaussian.features import Features, Scatters
from emtool.models.gaussian.m_step import MEAN, OFFSET, Estimates, Form, estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.binding import Binding
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros, row_chunks
from emtool.support.threads import mapped, serial_blas

# A component's logits err by about 1e-16 times the size of the terms that cancel in them. These are
# the limits on that size, for the worst component and on average over the rows.
_WORST_CANCELLATION = 1e11
_MEAN_CANCELLATION = 1e8

# NumPy's passes here take chunks this many times smaller than `row_chunks` usually gives.
_CHUNK_DIVISOR = 16
# The data's moments are summed in waves of this number over p chunks, each with its own p × p sum.
_WAVE_SIZE = 4096


def expansion_holds(kind: CovarianceType, parameters: Parameters, centre: Floats) -> bool:
    """Whether expanding the logits about `centre`, (p,), keeps enough digits.

    It does not if a component is too narrow for its distance from the centre.
    """
    mean_squares = np.square(parameters["means"] - centre) + kind.variances(parameters)
    with np.errstate(all="ignore"):
        cancellation = (mean_squares * kind.precision_diagonals(parameters)).sum(axis=1)
        average = parameters["weights"] @ cancellation
    return bool(cancellation.max() < _WORST_CANCELLATION and average < _MEAN_CANCELLATION)


@compiled_methods
class ExpandedKernels(NamedTuple):
    """The `TermKernels` of the expanded E-step. θ is φ, and has the shape of a statistic."""

    shape: tuple[int, int]
    features: Features
    scatters: Scatters
    form: Form
    estimates: Estimates
    system: System

    def load(self, cells: Cells, rows: Indices) -> None:
        features.load_rows(self.features, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        features.add_logits(self.features, theta.reshape(self.shape), count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        table = s.reshape(self.shape)
        features.accumulate(self.features, self.scatters, responsibilities, count, table)

    def flush(self, s: Floats, theta: Floats) -> None:
        features.flush_scatters(self.scatters, self.form.p, s.reshape(self.shape))

    def m_step(self, theta: Floats, s: Floats) -> int:
        status = estimate(self.form, self.estimates, s.reshape(self.shape))
        phi = theta.reshape(self.shape)
        if status != IN_DOMAIN:
            return status
        return write_coefficients(self.form, self.estimates, self.system, phi)


class Expanded(Moments, Binding):
    """The Gaussian term on given data, with the expanded E-step about `centre`, (p,)."""

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        data: WeightedData,
        centre: Floats,
        g: int,
        use: Use,
    ) -> None:
        origins = np.broadcast_to(centre, (g, len(centre)))
        super().__init__(kind, guards, origins, data.total, kind.layout, padded(g, TILE_ROWS))
        self.theta_size = self.size
        self._centre = centre
        self._system = System.of(self.form)
        # A short block stays in the first-level cache, but scatters gain more from a long one.
        self.rows_at_once = BLOCK if kind.layout == MATRICES else Binding.rows_at_once
        if self.form.shared and not use.scoring:
            self._set_data_moments(data, use.threads)

    def _set_data_moments(self, data: WeightedData, threads: int) -> None:
        """Give the M-step the data's moments, as a shared covariance's statistic lacks products."""
        p = self.p
        first, second = _data_moments(data, self._centre, threads)
        data_moment = aligned_zeros(p, padded(p))
        data_moment[:, :p] = second
        data_mean = aligned_zeros(3, padded(p))
        data_mean[MEAN, :p] = first
        data_mean[OFFSET, :p] = 0.0 if self.form.stable else self._centre
        self.estimates = self.estimates._replace(data_moment=data_moment, data_mean=data_mean)

    def new_kernels(self) -> ExpandedKernels:
        """Make the kernels for one thread."""
        left, right = product_indices(self.layout, self.p)
        return ExpandedKernels(
            self.shape,
            Features.of(self._centre, left, right),
            Scatters.of(self.g, self.p, self.layout == MATRICES),
            self.form,
            self.estimates,
            self._system,
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        self.set_estimates(parameters)
        phi = theta.reshape(self.shape)
        require_domain(write_coefficients(self.form, self.estimates, self._system, phi))

    def keeps_digits(self, parameters: Parameters) -> bool:
        return expansion_holds(self.kind, parameters, self._centre)

    def outside_logits(self, parameters: Parameters, rows: Data | None) -> Floats | float:
        """What the logits leave out if the covariance is shared: the constant, and −½ zᵀΓz.

        The result has a value for each of the rows, or without rows, is the mean over the data.
        """
        if not self.form.shared:
            return 0.0
        p = self.p
        log_scale, precision = self._invert(parameters["covariances"])
        if rows is None:
            mean_square = float((precision * self.estimates.data_moment[:, :p]).sum())
            return -0.5 * (log_scale + mean_square)
        squares = []
        for chunk in row_chunks(len(rows), _CHUNK_DIVISOR * p):
            z = rows[chunk, :p] - self._centre
            squares.append(np.vecdot(z @ precision, z))
        return -0.5 * (log_scale + np.concatenate(squares))

    def _invert(self, covariance: Floats) -> tuple[float, Floats]:
        """Return the value of `invert` for a covariance, and the precision Γ, (p, p).

        With few columns it calls that kernel, which rounds as the logits do, so that the errors of
        the two cancel.
        """
        p = self.p
        if p >= WIDE:  # LAPACK is several times as fast.
            root = upper_root(covariance)
            precision = root @ root.T
            rounding_cost = np.diag(precision) @ self.form.rounding_variance
            log_scale = p * LOG_2_PI - 2 * np.log(np.diag(root)).sum() + rounding_cost
            return log_scale, precision
        width = padded(p)
        padded_covariance = np.zeros((p, width))
        padded_covariance[:, :p] = covariance
        log_scale = invert(self.form, self._system, padded_covariance)
        precision = self._system.matrix[:, width : width + p].copy()
        return log_scale, precision


def _data_moments(data: WeightedData, centre: Floats, threads: int) -> tuple[Floats, Floats]:
    """The weighted means of z = y − centre, (p,), and of z zᵀ, (p, p). The data remembers them."""
    key = ("moments", centre.tobytes())
    if key not in data.remembered:
        p = len(centre)
        sums = _sum_outer_products(data, centre, threads)
        data.remembered[key] = (sums[p, :p] / data.total, sums[:p, :p] / data.total)
    return data.remembered[key]


def _sum_outer_products(data: WeightedData, centre: Floats, threads: int) -> Floats:
    """Sum x xᵀ over the weighted rows, where x is (y − centre, 1). The result is (p + 1, p + 1)."""
    p = len(centre)

    def sum_chunk(rows: slice) -> Floats:
        values = data.values[rows, :p]
        x = np.ones((len(values), p + 1))
        np.subtract(values, centre, out=x[:, :p])
        weighted = x if data.weights is None else x * data.weights[rows, None]
        return x.T @ weighted

    # The cap keeps the chunks of wide data from becoming very short.
    chunks = list(row_chunks(data.n, min(_CHUNK_DIVISOR * p, 1024)))
    chunks_per_wave = max(2, _WAVE_SIZE // p)
    total = np.zeros((p + 1, p + 1))
    with serial_blas():
        for first in range(0, len(chunks), chunks_per_wave):
            wave = chunks[first : first + chunks_per_wave]
            total += sum(mapped(sum_chunk, wave, threads))
    return total
