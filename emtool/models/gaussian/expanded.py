"""The fastest E-step: two matrix products with the features of the rows, about one centre."""

from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.cells import Cells
from emtool.kernels.jit import compiled_methods
from emtool.kernels.product import TILE_ROWS
from emtool.kernels.segments import BLOCK
from emtool.kernels.simd import padded
from emtool.models.base import require_domain
from emtool.models.gaussian import features
from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.coefficients import LOG_2_PI, System, invert, write_coefficients
from emtool.models.gaussian.covariance import MATRICES, WIDE, CovarianceType, pairs
from emtool.models.gaussian.features import Features, Scatters
from emtool.models.gaussian.m_step import MEAN, OFFSET, Estimates, Form, estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.binding import Binding
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, aligned_zeros, row_chunks
from emtool.support.threads import mapped, serial_blas

# Times 1e-16, the error in a component's logits: of the worst one, and on average over the rows.
_WORST_CANCELLATION = 1e11
_MEAN_CANCELLATION = 1e8


def expansion_holds(kind: CovarianceType, parameters: Parameters, centre: Floats) -> bool:
    """False if a component is so narrow and so far from the centre that digits would be lost."""
    squares = np.square(parameters["means"] - centre) + kind.variances(parameters)
    with np.errstate(all="ignore"):
        cancellation = (squares * kind.precision_diagonals(parameters)).sum(axis=1)
        mean = parameters["weights"] @ cancellation
    return bool(cancellation.max() < _WORST_CANCELLATION and mean < _MEAN_CANCELLATION)


@compiled_methods
class ExpandedKernels(NamedTuple):
    """Implements `TermKernels`. θ is φ, and has the shape of a statistic."""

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
        table = theta.reshape(self.shape)
        return status or write_coefficients(self.form, self.estimates, self.system, table)


class Expanded(Moments, Binding):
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
        self.theta_size, self._centre, self._system = self.size, centre, System.of(self.form)
        # A short block stays in the first-level cache, but scatters gain more from a long one.
        self.rows_at_once = BLOCK if kind.layout == MATRICES else Binding.rows_at_once
        if self.form.shared and not use.scoring:
            p = self.p
            width = padded(self.p)
            moment = aligned_zeros(p, width)
            mean = aligned_zeros(3, width)
            mean[MEAN, :p], moment[:, :p] = _data_moments(data, centre, use.threads)
            mean[OFFSET, :p] = 0.0 if guards.stable else centre
            self.estimates = self.estimates._replace(data_moment=moment, data_mean=mean)

    def new_kernels(self) -> ExpandedKernels:
        return ExpandedKernels(
            self.shape,
            Features.of(self._centre, *pairs(self.layout, self.p)),
            Scatters.of(self.g, self.p, self.layout == MATRICES),
            self.form,
            self.estimates,
            self._system,
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        self.set_estimates(parameters)
        table = theta.reshape(self.shape)
        require_domain(write_coefficients(self.form, self.estimates, self._system, table))

    def keeps_digits(self, parameters: Parameters) -> bool:
        return expansion_holds(self.kind, parameters, self._centre)

    def outside_logits(self, parameters: Parameters, rows: Data | None) -> Floats | float:
        """With a shared covariance: the constant, and −½ zᵀΓz."""
        if not self.form.shared:
            return 0.0
        p = self.p
        (log_scale, precision) = self._inverted(parameters["covariances"])
        if rows is None:
            return -0.5 * (log_scale + float((precision * self.estimates.data_moment[:, :p]).sum()))
        chunks = (rows[chunk, :p] - self._centre for chunk in row_chunks(len(rows), 16 * p))
        return -0.5 * (log_scale + np.concatenate([np.vecdot(z @ precision, z) for z in chunks]))

    def _inverted(self, covariance: Floats) -> tuple[float, Floats]:
        """What `invert` gives. It rounds as the logits do, so that the errors of the two cancel."""
        p = self.p
        right = padded(self.p)
        if p >= WIDE:  # LAPACK is several times as fast
            precision = (root := upper_root(covariance)) @ root.T
            cost = np.diag(precision) @ self.form.rounding_variance
            return p * LOG_2_PI - 2 * np.log(np.diag(root)).sum() + cost, precision
        table = np.zeros((p, right))
        table[:, :p] = covariance
        return invert(self.form, self._system, table), self._system.matrix[:, right:][:, :p].copy()


def _data_moments(data: WeightedData, centre: Floats, threads: int) -> Any:
    """The means of z and of z zᵀ."""
    p = len(centre)
    key = ("moments", centre.tobytes())

    def sums(rows: slice) -> Floats:
        values = data.values[rows, :p]
        z = np.ones((len(values), p + 1))
        np.subtract(values, centre, out=z[:, :p])
        return z.T @ (z if data.weights is None else z * data.weights[rows, None])

    if key not in data.remembered:
        total = np.zeros((p + 1, p + 1))
        chunks = list(row_chunks(data.n, min(16 * p, 1024)))
        with serial_blas():
            for first in range(0, len(chunks), wave := max(2, 4096 // p)):
                total += sum(mapped(sums, chunks[first : first + wave], threads))
        data.remembered[key] = total[p, :p] / data.total, total[:p, :p] / data.total
    return data.remembered[key]
