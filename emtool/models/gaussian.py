"""Gaussian mixtures as a `Model`: between the compiled core's layout and the one people read."""

from functools import cached_property, partial
from math import log, pi, prod
from threading import Event

import numpy as np

from emtool.kernels import e_step
from emtool.kernels.blocks import BLOCK, Block, Features, statistic_shape
from emtool.kernels.e_step import sum_segments
from emtool.kernels.simd import padded
from emtool.kernels.solve import SPARE_COLUMNS
from emtool.models.base import FullPass, Model, Theta
from emtool.models.families import FAMILIES
from emtool.models.families.family import SHARED, VARIANCES
from emtool.models.families.full import invert
from emtool.models.families.tied import MEAN, OFFSET
from emtool.models.mixture_core import Kind, MixtureCore, coefficients, maximise
from emtool.models.moments import Moments
from emtool.models.rows import WeightedData
from emtool.models.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.sweep import Sweep, segments_per_wave
from emtool.support.arrays import (
    NO_ROWS,
    NO_VALUES,
    Data,
    Floats,
    Indices,
    Parameters,
    aligned_zeros,
    both_precisions,
    row_chunks,
)


def working_bytes(family: str, g: int, p: int) -> int:
    """An upper estimate of the memory that one run needs, beside the data and any per-row store."""
    rows, columns = statistic_shape(p, FAMILIES[family].product_count(p), g)
    size = rows * columns
    covariances = prod(FAMILIES[family].covariance_shape(g, p))
    segments = segments_per_wave(size)  # and at most as many threads, each with its scatters
    return 8 * ((segments + 12) * size + (segments + 11) * covariances + 8 * BLOCK * (g + p))


class GaussianModel(Model):
    core: MixtureCore

    def __init__(
        self,
        family: str,
        summary: WeightedData,
        g: int,
        safeguards: Safeguards = AS_IN_THE_PAPER,
        threads: int = 1,
        cancel: Event | None = None,
    ) -> None:
        self.family, self.summary, self.g, self.code_width = FAMILIES[family], summary, g, g
        self.n, self.p = summary.data.shape
        self.least_batch = 10 * max(g, self.p)
        self.fixed_parameters = ("weights", "covariances") if self.family.means_only else ()
        self._shared_covariance = self.family.layout == SHARED
        self._left, self._right = self.family.pairs(self.p)
        features = Features.of(summary.data, summary.centre, self._left, self._right, g)
        shape = statistic_shape(self.p, len(self._left), g)
        self.core = MixtureCore(
            Kind(*(getattr(self.family, name) for name in Kind._fields)),
            shape,
            padded(self.p + 1),
            features,
            Block.of(features),
            self._new_moments(safeguards),
            np.zeros(2, np.int64),
        )
        self._threads, self._cancel = threads, cancel or Event()

    def _sweep_over(self, data: Data) -> Sweep:
        single, double = both_precisions(data)
        features = self.core.features._replace(single=single, double=double)
        return Sweep(
            lambda: partial(sum_segments, features, Block.of(features)),
            len(data),
            self.core.shape,
            self._threads,
            self._cancel,
        )

    @cached_property
    def _sweep(self) -> Sweep:
        return self._sweep_over(self.summary.data)

    def _new_moments(self, safeguards: Safeguards) -> Moments:
        g, p, width = self.g, self.p, padded(self.p)
        side = 1 if self.family.layout == VARIANCES else p
        data_moment = aligned_zeros(p if self._shared_covariance else 0, width)
        data_mean = aligned_zeros(3, width)
        if self._shared_covariance:
            data_mean[MEAN, :p], data_moment[:, :p] = self.summary.moments
            data_mean[OFFSET, :p] = 0.0 if safeguards.shift_invariant else self.summary.centre
        return Moments(
            weights=np.zeros(g),
            masses=np.zeros(g),
            means=aligned_zeros(g, width),
            covariances=aligned_zeros(1 if self._shared_covariance else g, side, width),
            floors=np.zeros(p) + safeguards.variance_floor + safeguards.blur,
            mass_floor=safeguards.mass_floor,
            data_moment=data_moment,
            data_mean=data_mean,
            system=aligned_zeros(side, width + padded(max(g, p)) + SPARE_COLUMNS),
            factors=aligned_zeros(1, p),
        )

    def T(self, s: Floats) -> Theta:
        core, moments = self.core, self.core.moments
        packed = aligned_zeros(*core.shape)
        s_rows = s.reshape(core.shape)
        self.require_domain(maximise(core.kind, moments, packed, s_rows, core.products_at))
        covariances = moments.covariances[..., : self.p]
        if self.family.layout == VARIANCES:
            covariances = covariances[:, 0].copy()
        else:
            upper = np.arange(self.p)[:, None] <= np.arange(self.p)
            covariances = np.where(upper, covariances, covariances.mT)
        parameters = {
            "weights": moments.weights.copy(),
            "means": moments.means[:, : self.p] + self.summary.centre,
            "covariances": self.family.shaped(covariances),
        }
        return Theta(packed.ravel(), parameters)

    def theta_of(self, parameters: Parameters) -> Theta:
        """Also sets the known weights and covariance of the means-only model."""
        core, moments = self.core, self.core.moments
        moments.weights[:] = parameters["weights"]
        moments.means[:, : self.p] = parameters["means"] - self.summary.centre
        count, side, _ = moments.covariances.shape
        moments.covariances[..., : self.p] = parameters["covariances"].reshape(count, side, -1)
        packed = aligned_zeros(*core.shape)
        self.require_domain(coefficients(core.kind, moments, packed, core.products_at))
        return Theta(packed.ravel(), parameters)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        outputs = NO_ROWS if codes is None else codes, NO_VALUES
        total, log_sum = self._sweep.totals(theta.packed.reshape(self.core.shape), *outputs)

        def neg_w() -> float:
            constant, precision = self._outside_logits(theta)
            if precision is not None:
                constant -= 0.5 * float(np.vdot(precision, self.summary.moments[1]))
            return log_sum / self.n + constant

        return FullPass(total.ravel() / self.n, neg_w)

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        core, count = self.core, len(batch)
        codes = np.zeros((padded(count), padded(self.g)))
        e_step.posteriors(core.features, core.block, codes, packed.reshape(core.shape), batch)
        masses, y = codes[:count, : self.g], self.summary.data[batch].astype(np.float64)
        moments = (
            masses[:, :, None] * f[:, None] for f in (y, y[:, self._left] * y[:, self._right])
        )
        return np.hstack([masses, *(part.reshape(count, -1) for part in moments)])

    def natural(self, theta: Theta, s: Floats) -> Floats:
        return theta.packed

    def score(self, theta: Theta, rows: WeightedData, posteriors: Floats, logs: Floats) -> None:
        """Fill in these rows' responsibilities, (m, g), and log-densities, unless that is empty."""
        table = theta.packed.reshape(self.core.shape)
        self._sweep_over(rows.data).totals(table, posteriors, logs, summing=False)
        constant, precision = self._outside_logits(theta)
        logs += constant
        if precision is None:
            return
        for chunk in row_chunks(len(logs), 16 * self.p):
            z = rows.data[chunk] - self.summary.centre
            logs[chunk] -= 0.5 * np.einsum("ij,ij->i", z @ precision, z)

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        if self._shared_covariance:
            return None
        weights, means = parameters["weights"][:, None], parameters["means"] - self.summary.centre
        left, right = self._left, self._right
        each = self.family.per_component(parameters["covariances"], self.g, self.p)
        second = each if self.family.layout == VARIANCES else each[:, left, right]
        second = second - self.core.moments.floors[left] * (left == right)
        second += means[:, left] * means[:, right]
        return self.laid_out(weights[:, 0], weights * means, weights * second)

    def _outside_logits(self, theta: Theta) -> tuple[float, Floats | None]:
        """The log-density's terms that all components share: a constant, and Γ in −½ zᵀΓz."""
        constant = -0.5 * (1 if self.family.conditional else self.p) * log(2 * pi)
        if not self._shared_covariance:
            return constant, None
        # The logits' own factorisation, so that its rounding errors cancel between the two.
        moments, right = self.core.moments, padded(self.p)
        covariance = np.zeros((self.p, right))
        covariance[:, : self.p] = theta.parameters["covariances"]
        log_det = invert(moments, covariance)
        return constant - 0.5 * log_det, moments.system[:, right : right + self.p].copy()

    def to_paper(self, s: Floats) -> Floats:
        """All masses, then each component's first moments, then each one's products y_i y_j."""
        rows, at = s.reshape(self.core.shape)[: self.g], self.core.products_at
        masses, first, second = (
            rows[:, self.p],
            rows[:, : self.p],
            rows[:, at:][:, : len(self._left)],
        )
        first, second = self._shifted(masses, first, second, self.summary.centre)
        return np.concatenate([masses, first.ravel(), second.ravel()])

    def from_paper(self, s: Floats) -> Floats:
        g, p = self.g, self.p
        masses, first, second = (part.reshape(g, -1) for part in np.split(s, [g, g + g * p]))
        first, second = self._shifted(masses[:, 0], first, second, -self.summary.centre)
        return self.laid_out(masses[:, 0], first, second)

    def laid_out(self, masses: Floats, first: Floats, second: Floats) -> Floats:
        """A statistic from each component's mass and moments about the centre."""
        rows, g, p, at = np.zeros(self.core.shape), self.g, self.p, self.core.products_at
        rows[:g, :p], rows[:g, p], rows[:g, at : at + len(self._left)] = first, masses, second
        return rows.ravel()

    def _shifted(
        self, masses: Floats, first: Floats, second: Floats, shift: Floats
    ) -> tuple[Floats, Floats]:
        """The moments of y + shift from those of y."""
        moved = first + masses[:, None] * shift
        if len(self._left):
            left, right = self._left, self._right
            second = second + shift[left] * moved[:, right] + shift[right] * first[:, left]
        return moved, second

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return self.family.eigenvalues(parameters)

    def require_valid(self, parameters: Parameters) -> None:
        self.family.require_valid(parameters)

    def public(self, parameters: Parameters) -> Parameters:
        return self.family.public(parameters)
