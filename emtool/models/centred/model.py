"""The centred kernels as a `Model`."""

from functools import cached_property, lru_cache, partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from emtool.kernels.simd import padded
from emtool.models.base import FullPass, Model, Theta
from emtool.models.centred.core import CentredCore, batch_em, sum_segments, write_codes
from emtool.models.centred.layout import Estimates, Form, Outputs, Rows, Scratch
from emtool.models.centred.m_step import maximise, prepare
from emtool.models.families import FAMILIES
from emtool.models.families.family import SHARED, VARIANCES
from emtool.models.rows import WeightedData
from emtool.models.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.sweep import Sweep, segments_per_wave
from emtool.support.arrays import (
    NO_ROWS,
    NO_VALUES,
    Floats,
    Indices,
    Parameters,
    aligned_zeros,
    both_precisions,
)


class Ascent(NamedTuple):
    """The end of a run of batch EM."""

    theta: Theta
    history: Floats
    rows: Outputs
    """At `theta`, if they were asked for."""
    classified: float
    """The last likelihood, with each row given wholly to its likeliest component."""


@lru_cache(8)
def _lower(p: int, matrices: bool) -> tuple[Indices, Indices]:
    rows, columns = np.tril_indices(p) if matrices else (np.arange(p), np.arange(p))
    return rows, columns


def statistic_size(family: str, g: int, p: int) -> int:
    return padded(g) * (1 + p + (p if FAMILIES[family].layout == VARIANCES else p * (p + 1) // 2))


def working_bytes(family: str, g: int, p: int) -> int:
    """An upper estimate of a run's memory, beside the data and any per-row store."""
    size = statistic_size(family, g, p)
    return 8 * (segments_per_wave(size) + 40) * size


class CentredModel(Model):
    core: CentredCore

    def __init__(
        self,
        family: str,
        summary: WeightedData,
        g: int,
        safeguards: Safeguards = AS_IN_THE_PAPER,
        threads: int = 1,
        cancel: Event | None = None,
        origins: Floats | None = None,
    ) -> None:
        """Statistics are moments about `origins`, (g, p), or else about the data's centre."""
        self.family, self.summary, self.g = FAMILIES[family], summary, g
        self.n, self.p = summary.data.shape
        self.row_weights, self.least_batch = summary.weights, 10 * max(g, self.p)
        self._threads, self._cancel = threads, cancel
        blur = np.zeros(self.p) + safeguards.blur
        form = Form(
            g,
            self.p,
            self.family.layout != VARIANCES,
            self.family.isotropic,
            self.family.conditional,
            summary.has_gaps,
            blur + safeguards.variance_floor,
            blur,
            float(safeguards.relative_floor),
            float(safeguards.mass_floor),
            float(max(safeguards.pooling, self.family.pooling)),
            float(safeguards.least_mass),
            float(safeguards.correlation),
        )
        self._left, self._right = _lower(self.p, form.matrices)
        points, scratch = aligned_zeros(self.p, padded(g)), Scratch.of(form)
        points[:, :g] = summary.centre[:, None] if origins is None else origins.T
        self.core = CentredCore(
            self._rows(summary),
            form,
            scratch,
            Estimates.of(form),
            points,
            form.theta_shape,
            Outputs(),
            np.zeros(2, np.int64),
        )
        self.code_width = scratch.sums.size

    def _rows(self, summary: WeightedData) -> Rows:
        weights = NO_VALUES if summary.weights is None else summary.weights
        order = summary.order(self.family.layout != VARIANCES)
        return Rows(*both_precisions(summary.data), weights, order)

    def _sweep_over(self, summary: WeightedData) -> Sweep:
        core = self.core._replace(rows=self._rows(summary))
        return Sweep(
            lambda: partial(sum_segments, core._replace(scratch=Scratch.of(core.form))),
            len(summary.data),
            core.scratch.sums.shape,
            self._threads,
            self._cancel or Event(),
        )

    @cached_property
    def _sweep(self) -> Sweep:
        return self._sweep_over(self.summary)

    def _read(self, table: Floats) -> Theta:
        g, estimates = self.g, self.core.estimates
        each = estimates.covariances[:, :g].T.copy()
        if self.core.form.matrices:
            lower, each = each, np.empty((g, self.p, self.p))
            each[:, self._left, self._right] = each[:, self._right, self._left] = lower
        parameters = {
            "weights": estimates.weights[0, :g].copy(),
            "means": table[1 : 1 + self.p, :g].T.copy(),
            "covariances": self.family.shaped(each),
        }
        return Theta(table.ravel(), parameters)

    def T(self, s: Floats) -> Theta:
        core = self.core
        table, moments = aligned_zeros(*core.theta_shape), s.reshape(core.scratch.sums.shape)
        self.require_domain(maximise(core.form, core.estimates, table, moments, core.origins))
        return self._read(table)

    def _seconds(self, each: Floats) -> Floats:
        """A matrix or vector for each component, as the rows of a statistic."""
        return (each[:, self._left, self._right] if self.core.form.matrices else each).T

    def _covariances(self, parameters: Parameters) -> Floats:
        return self.family.per_component(parameters["covariances"], self.g, self.p)

    def theta_of(self, parameters: Parameters) -> Theta:
        core, g, table = self.core, self.g, aligned_zeros(*self.core.theta_shape)
        table[1 : 1 + self.p, :g] = parameters["means"].T
        core.estimates.weights[0, :g] = parameters["weights"]
        core.estimates.covariances[:, :g] = self._seconds(self._covariances(parameters))
        self.require_domain(prepare(core.form, core.estimates, table))
        return Theta(table.ravel(), parameters)

    def statistic_behind(self, parameters: Parameters) -> Floats:
        """Exact if the origins are θ's means. Pooling, other than a family's own, is done again."""
        s, weights = self.core.form.new_statistic(), parameters["weights"]
        floors = np.where(self._left == self._right, self.core.form.floors[self._left], 0.0)
        seconds = self._seconds(self._covariances(parameters)) - floors[:, None]
        s[0, : self.g], s[1 + self.p :, : self.g] = weights, weights * seconds
        return s.ravel()

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        table, total = theta.packed.reshape(self.core.theta_shape), self.summary.total
        sums, log_sum = self._sweep.totals(table, self.core.rows.weights, Outputs())
        if codes is not None:
            write_codes(self.core, codes, theta.packed, np.arange(self.n))
        return FullPass(sums.ravel() / total, lambda: log_sum / total)

    def score(
        self,
        theta: Theta,
        rows: WeightedData,
        posteriors: Floats,
        logs: Floats,
        filled: Floats = NO_ROWS,
    ) -> None:
        """As `GaussianModel.score`. `filled` receives the expected value of each missing cell."""
        table, out = theta.packed.reshape(self.core.theta_shape), Outputs(posteriors, logs, filled)
        self._sweep_over(rows).totals(table, NO_VALUES, out, summing=False)

    def ascend(
        self, start: Parameters | Floats, tol: float, most_passes: int, by_row: bool = False
    ) -> Ascent:
        """Batch EM in one compiled call, from θ or from responsibilities, (n, g).

        It moves the origins, and leaves the last s̄ about them for `next_theta`.
        """
        core, n, out = self.core, self.n, Outputs()
        if by_row:
            filled = np.array(self.summary.data, float) if core.form.gaps else NO_ROWS
            out = Outputs(np.empty((n, self.g)), np.empty(n), filled)
        given = NO_ROWS if isinstance(start, dict) else np.ascontiguousarray(start, float)
        first = start if isinstance(start, dict) else self._featureless()
        table, history = (
            self.theta_of(first).packed.reshape(core.theta_shape),
            np.empty(most_passes),
        )
        status, count, classified = batch_em(
            core, table, given, self.summary.total, tol, history, out
        )
        self.require_domain(status)
        return Ascent(self._read(table), history[:count], out, classified)

    def next_theta(self) -> Theta:
        return self.T(self.core.scratch.sums.ravel())

    def _featureless(self) -> Parameters:
        """What fills the gaps while responsibilities are turned into a start."""
        g, p, variances = self.g, self.p, np.ones(self.p)
        if self.summary.has_gaps:
            variances = np.square(self.summary.spread) + 1e-200
        each = np.diag(variances) if self.core.form.matrices else variances
        return {
            "weights": np.full(g, 1 / g),
            "means": np.broadcast_to(self.summary.centre, (g, p)),
            "covariances": self.family.shaped(np.broadcast_to(each, (g, *each.shape))),
        }

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        codes = aligned_zeros(len(batch), self.code_width)
        write_codes(self.core, codes, packed, batch)
        return self.to_paper(codes)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        parameters, g, p = theta.parameters, self.g, self.p
        means, each = (
            parameters["means"] - self.core.origins[:, :g].T,
            self._covariances(parameters),
        )
        if self.core.form.matrices:
            precisions: Any = np.linalg.inv(each)
            if self.family.conditional:
                precisions = precisions[:, -1:].mT * precisions[:, -1:] / precisions[:, -1:, -1:]
            linear = (precisions @ means[..., None])[..., 0]
        else:
            precisions, linear = 1 / each, means / each
        phi = self.core.form.new_statistic()
        phi[0, :g] = theta.packed[:g] - 0.5 * (linear * means).sum(axis=1)
        phi[1 : 1 + p, :g] = linear.T
        halves = np.where(self._left == self._right, -0.5, -1.0)[:, None]
        phi[1 + p :, :g] = halves * self._seconds(precisions)
        return phi.ravel()

    def _moved(self, table: Floats, shift: Floats) -> Floats:
        """The moments of y + shift from those of y, for tables (…, rows, g)."""
        p, left, right = self.p, self._left, self._right
        masses, first, second = table[..., :1, :], table[..., 1 : 1 + p, :], table[..., 1 + p :, :]
        moved = first + masses * shift
        second = second + shift[left] * moved[..., right, :] + shift[right] * first[..., left, :]
        return np.concatenate([masses, moved, second], axis=-2)

    @cached_property
    def _paper_order(self) -> Indices:
        """The paper's products run along the rows of the upper triangle."""
        return np.lexsort((self._left, self._right))

    def to_paper(self, s: Floats) -> Floats:
        """As for complete data. A shared covariance adds the second moments, summed over g."""
        g, p, lead = self.g, self.p, s.shape[:-1]
        table = s.reshape(*lead, -1, padded(g))[..., :g]
        table = self._moved(table, self.core.origins[:, :g])
        second = table[..., 1 + p + self._paper_order, :]
        if self.family.layout == SHARED:
            second = second.sum(axis=-1, keepdims=True)
        parts = table[..., :1, :], table[..., 1 : 1 + p, :], second
        return np.concatenate([part.mT.reshape(*lead, -1) for part in parts], axis=-1)

    def from_paper(self, s: Floats) -> Floats:
        g, p, table = self.g, self.p, self.core.form.new_statistic()
        masses, first, second = np.split(s, [g, g + g * p])
        second = second.reshape(-1, len(self._left)).T  # if shared, T needs only their sum
        table[0, :g], table[1 : 1 + p, :g] = masses, first.reshape(g, p).T
        table[1 + p + self._paper_order, : second.shape[1]] = second
        table[:, :g] = self._moved(table[:, :g], -self.core.origins[:, :g])
        return table.ravel()

    def require_valid(self, parameters: Parameters) -> None:
        self.family.require_valid(parameters)

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return self.family.eigenvalues(parameters)
