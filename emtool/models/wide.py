"""Gaussian mixtures on many columns, by BLAS on triangular factors. Full passes only.

The expanded features z_i z_j would take p²/2 numbers a component and twice the arithmetic. Here a
component whitens its deviations, and gathers its scatter from the rows that matter to it.
"""

from functools import partial
from itertools import pairwise
from math import log, pi
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from emtool.errors import OutsideDomain
from emtool.models.base import FullPass, Model, Theta
from emtool.models.families import FAMILIES
from emtool.models.rows import WeightedData
from emtool.models.safeguards import Safeguards
from emtool.support.arrays import Data, Floats, Indices, Parameters
from emtool.support.threads import mapped

LEAST_COLUMNS = 64
_CHUNK_ROWS, _WAVE_CELLS, _PANEL = 1024, 1 << 24, 64
# Rounding in float32 grows with the variance inflation factor, the largest Σ_jj Λ_jj.
_SINGLE_FOR_DISTANCES, _SINGLE_FOR_SCATTER = 1e5, 1e2


class _Factors(NamedTuple):
    constants: Floats
    means: Floats
    roots: list[Floats]  # upper triangular, with Λ = root · rootᵀ
    inflation: float

    def copy(self) -> "_Factors":
        return self


class _Counts(NamedTuple):
    counts: Indices


def working_bytes(g: int, p: int) -> int:
    return 8 * (8 * g * p * p + 2 * _WAVE_CELLS)


class WideModel(Model):
    """A statistic is, for each component, the second moment of (y − origin, 1)."""

    def __init__(
        self,
        family: str,
        summary: WeightedData,
        origins: Floats,
        safeguards: Safeguards,
        threads: int,
    ) -> None:
        self.family, self.summary, self._origins = FAMILIES[family], summary, origins
        self.n, self.p = summary.data.shape
        self._safeguards, self._threads, self.g = safeguards, threads, len(origins)
        self.least_batch, self.row_weights = self.n, summary.weights
        self.code_width = 0
        self.core: Any = _Counts(np.zeros(2, np.int64))

    def T(self, s: Floats) -> Theta:
        return self.theta_of(self.parameters_of(s))

    def parameters_of(self, s: Floats) -> Parameters:
        guards, p, table = self._safeguards, self.p, s.reshape(self.g, self.p + 1, -1)
        masses = table[:, p, p] + guards.mass_floor
        if not (masses > 0).all():
            raise OutsideDomain("a component's mass is not positive")
        shifts = table[:, p, :p] / masses[:, None]
        covariances = table[:, :p, :p].copy()  # their scatters, to begin with
        for scatter, mass, shift in zip(covariances, masses, shifts, strict=True):
            scatter -= mass * np.outer(shift, shift)
        pooled = covariances.sum(axis=0) / masses.sum()
        borrowed = np.maximum(max(guards.pooling, self.family.pooling), guards.least_mass - masses)
        for scatter, mass, own in zip(covariances, masses, 1 / (masses + borrowed), strict=True):
            scatter *= own
            if borrowed.any():
                scatter += (1 - own * mass) * pooled
        variances = covariances[:, range(p), range(p)] * (1 + guards.relative_floor)
        covariances *= guards.correlation
        covariances[:, range(p), range(p)] = variances + guards.variance_floor + guards.blur
        return {
            "weights": masses / masses.sum(),
            "means": self._origins + shifts,
            "covariances": self.family.shaped(covariances),
        }

    def theta_of(self, parameters: Parameters) -> Theta:
        covariances = parameters["covariances"].reshape(-1, self.p, self.p)
        known = parameters.get("roots")  # of the precisions, if the caller has them
        roots = (
            mapped(upper_root, list(covariances), self._threads)
            if known is None
            else list(known.reshape(covariances.shape))
        )
        precisions = np.array([np.einsum("ij,ij->i", root, root) for root in roots])
        inflation = (precisions * np.diagonal(covariances, axis1=1, axis2=2)).max()
        constants = np.array([np.log(np.diag(root)).sum() for root in roots])
        constants -= 0.5 * (self.p * log(2 * pi) + (precisions * self._safeguards.blur).sum(axis=1))
        constants = constants + np.log(np.maximum(parameters["weights"], 1e-300))
        each = roots * (self.g // len(roots))
        return Theta(_Factors(constants, parameters["means"], each, inflation), parameters)

    def score(self, theta: Theta, rows: WeightedData, posteriors: Floats, logs: Floats) -> None:
        """As `GaussianModel.score`."""
        factors, data = theta.packed, rows.data
        kind = data.dtype if factors.inflation < _SINGLE_FOR_DISTANCES else np.dtype(float)
        edges = np.linspace(0, self.p, max(1, self.p // _PANEL) + 1).astype(int)
        means = factors.means.astype(kind)
        panels = [
            [np.ascontiguousarray(root[:stop, start:stop], kind) for start, stop in pairwise(edges)]
            for root in factors.roots
        ]
        # What rounding the means to float32 took from them.
        rests = [
            ((a - b) @ root).astype(kind)
            for a, b, root in zip(factors.means, means, factors.roots, strict=True)
        ]

        step = min(_CHUNK_ROWS, max(_CHUNK_ROWS // 8, -(-len(data) // 4)))

        def one(first: int) -> None:
            chunk = slice(first, first + step)
            y = np.asarray(data[chunk], kind)
            logits, z, white = np.empty((len(y), self.g)), np.empty_like(y), np.empty_like(y)
            for k, own in enumerate(panels):
                np.subtract(y, means[k], out=z)
                for panel, (start, stop) in zip(own, pairwise(edges), strict=True):
                    np.matmul(z[:, :stop], panel, out=white[:, start:stop])
                logits[:, k] = np.vecdot(white, white) - 2 * (white @ rests[k])
            logits = factors.constants - 0.5 * logits
            peaks = logits.max(axis=1, keepdims=True)
            shares = np.exp(np.maximum(logits - peaks, -600))
            totals = shares.sum(axis=1, keepdims=True)
            if len(posteriors):
                posteriors[chunk] = shares / totals
            if len(logs):
                logs[chunk] = (peaks + np.log(totals))[:, 0]

        mapped(one, range(0, len(data), step), self._threads)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        data, total = self.summary.data, self.summary.total
        single = theta.packed.inflation < _SINGLE_FOR_SCATTER
        s, log_sum, step = np.zeros((self.g, self.p + 1, self.p + 1)), 0.0, _WAVE_CELLS // self.p
        for first in range(0, self.n, step):
            rows = data[first : first + step]
            shares, logs = np.empty((len(rows), self.g)), np.empty(len(rows))
            self.score(theta, WeightedData(rows), shares, logs)
            counts = self.summary.weights_of(slice(first, first + step))
            self._gather(s, rows, shares * counts[:, None], theta.parameters["means"], single)
            log_sum += float(counts @ logs)
        s /= total
        return FullPass(s.ravel(), lambda: log_sum / total)

    def statistic_of(self, shares: Floats) -> Floats:
        """Of given responsibilities, (n, g). The origins should be near their means."""
        s, weights = np.zeros((self.g, self.p + 1, self.p + 1)), self.summary.weights
        shares = shares if weights is None else shares * weights[:, None]
        self._gather(s, self.summary.data, shares, self._origins, single=False)
        return s.ravel() / self.summary.total

    def _gather(self, s: Floats, rows: Data, shares: Floats, means: Floats, single: bool) -> None:
        kind = rows.dtype if single else np.dtype(float)
        work = partial(self._add_moments, s, rows, shares, means.astype(kind))
        mapped(work, range(self.g), self._threads)

    def _add_moments(self, s: Floats, rows: Data, shares: Floats, means: Data, k: int) -> None:
        p, own = self.p, shares[:, k]
        # All the others together weigh less than the rounding of the sum.
        matter = np.flatnonzero(own > np.finfo(means.dtype).eps / 100 * own.sum() / len(own))
        moments = np.zeros((p + 1, p + 1))
        for first in range(0, len(matter), 4 * _CHUNK_ROWS):
            chosen = matter[first : first + 4 * _CHUNK_ROWS]
            z = np.ones((len(chosen), p + 1), means.dtype)
            np.subtract(rows[chosen], means[k], out=z[:, :p])
            z *= np.sqrt(own[chosen]).astype(means.dtype)[:, None]
            moments += z.T @ z
        shift = means[k] - self._origins[k]
        moments[:p] += shift[:, None] * moments[p]
        moments[:, :p] += moments[:, p:] * shift
        s[k] += moments


def upper_root(covariance: Floats) -> Floats:
    """The upper triangular R with Σ⁻¹ = R Rᵀ."""
    factor, failed = lapack.dpotrf(covariance, lower=False)
    if failed or not np.isfinite(np.diag(factor)).all():
        raise OutsideDomain("a covariance is not positive definite")
    return lapack.dtrtri(factor, lower=False, overwrite_c=True)[0]
