"""The E-step for many columns, by BLAS on triangular factors. Full passes only.

The expanded features z_i z_j would take p²/2 numbers a component and twice the arithmetic. Here a
component whitens its deviations, and gathers its scatter from the rows that matter to it.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.models.base import FullPass, PassesOnly, Theta, require_domain
from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.coefficients import LOG_2_PI
from emtool.models.gaussian.covariance import CovarianceType
from emtool.models.gaussian.m_step import estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.base import MixtureBase
from emtool.support.arrays import NO_VALUES, Data, Floats, Indices, Parameters
from emtool.support.threads import mapped

_CHUNK_ROWS = 1024
_WAVE_CELLS = 1 << 24
_PANEL = 64
# Rounding in float32 grows with the variance inflation factor, the largest Σ_jj Λ_jj.
_SINGLE_FOR_DISTANCES = 1e5
_SINGLE_FOR_SCATTER = 1e2


class _Factors(NamedTuple):
    constants: Floats
    roots: list[Floats]  # upper triangular, with Λ = root · rootᵀ
    inflation: float

    def copy(self) -> "_Factors":
        return self


class WideModel(PassesOnly, MixtureBase):
    """Its statistic is that of m_step.py alone, which has the masses in it."""

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        data: WeightedData,
        origins: Floats,
        threads: int,
    ) -> None:
        super().__init__(data.n)
        self._data = data
        self._origins = origins
        self._threads = threads
        self._moments = Moments(kind, guards, origins, data.total)
        (self.g, self.p) = origins.shape
        self._upper = ~np.tri(self.p, k=-1, dtype=bool)

    @property
    def places(self) -> Indices:
        return self._moments.places

    def T(self, s: Floats) -> Theta:
        return self.theta_of(self._parameters_of(s))

    def _parameters_of(self, s: Floats) -> Parameters:
        moments = self._moments
        table = s.reshape(self.g, -1)
        require_domain(estimate(moments.form, moments.estimates, table))
        masses = table[:, self.p] + moments.form.mass_floor
        return {"weights": masses / masses.sum()} | moments.unpack(NO_VALUES)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return self._moments.keeps_digits(parameters)

    def theta_of(self, parameters: Parameters) -> Theta:
        covariances = parameters["covariances"].reshape(-1, self.p, self.p)
        if "roots" in parameters:  # of the precisions, which a caller may have at hand
            roots = list(parameters["roots"].reshape(covariances.shape))
        else:
            roots = mapped(upper_root, list(covariances), self._threads)
        precisions = np.array([np.einsum("ij,ij->i", root, root) for root in roots])
        inflation = (precisions * np.diagonal(covariances, axis1=1, axis2=2)).max()
        constants = np.array([np.log(np.diag(root)).sum() for root in roots])
        constants -= 0.5 * (self.p * LOG_2_PI + precisions @ self._moments.form.rounding_variance)
        constants = constants + np.log(np.maximum(parameters["weights"], 1e-300))
        return Theta(_Factors(constants, roots * (self.g // len(roots)), inflation), parameters)

    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        (constants, roots, inflation) = theta.packed
        values = data.values
        kind = values.dtype if inflation < _SINGLE_FOR_DISTANCES else np.dtype(float)
        edges = np.linspace(0, self.p, max(1, self.p // _PANEL) + 1).astype(int)
        means = theta.parameters["means"].astype(kind)
        panels = [
            [np.ascontiguousarray(root[:stop, start:stop], kind) for start, stop in pairwise(edges)]
            for root in roots
        ]
        lost = theta.parameters["means"] - means  # in rounding them to float32
        rests = [(rest @ root).astype(kind) for rest, root in zip(lost, roots, strict=True)]
        step = min(_CHUNK_ROWS, max(_CHUNK_ROWS // 8, -(-data.n // 4)))

        def one(first: int) -> None:
            chunk = slice(first, first + step)
            y = np.asarray(values[chunk], kind)
            logits = np.empty((len(y), self.g))
            z = np.empty_like(y)
            white = np.empty_like(y)
            for k, own in enumerate(panels):
                np.subtract(y, means[k], out=z)
                for panel, (start, stop) in zip(own, pairwise(edges), strict=True):
                    np.matmul(z[:, :stop], panel, out=white[:, start:stop])
                logits[:, k] = np.vecdot(white, white) - 2 * (white @ rests[k])
            logits = constants - 0.5 * logits
            peaks = logits.max(axis=1, keepdims=True)
            odds = np.exp(np.maximum(logits - peaks, -600))
            totals = odds.sum(axis=1, keepdims=True)
            if len(responsibilities):
                responsibilities[chunk] = odds / totals
            if len(log_densities):
                log_densities[chunk] = (peaks + np.log(totals))[:, 0]

        mapped(one, range(0, data.n, step), self._threads)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        data = self._data
        s = np.zeros(self._moments.shape)
        log_sum = 0.0
        kind = data.values.dtype if theta.packed.inflation < _SINGLE_FOR_SCATTER else float
        for first in range(0, self.n, step := _WAVE_CELLS // self.p):
            wave = data.subset(slice(first, first + step))
            responsibilities = np.empty((wave.n, self.g))
            logs = np.empty(wave.n)
            self.score(theta, wave, responsibilities, logs)
            self._gather(s, wave, responsibilities, theta.parameters["means"].astype(kind))
            log_sum += float(wave.weights_of() @ logs)
        s /= data.total
        return FullPass(s.ravel(), lambda: log_sum / data.total)

    def maximised(self, responsibilities: Floats) -> Parameters:
        s = np.zeros(self._moments.shape)
        self._gather(s, self._data, responsibilities, self._origins)
        return self._parameters_of(s / self._data.total)

    def _gather(self, s: Floats, data: WeightedData, each: Floats, means: Data) -> None:
        """In the precision of `means`."""
        weights = each if data.weights is None else each * data.weights[:, None]
        work = partial(self._add_moments, s, data.values, weights, means)
        mapped(work, range(self.g), self._threads)

    def _add_moments(self, s: Floats, rows: Data, weights: Floats, means: Data, k: int) -> None:
        p = self.p
        own = weights[:, k].copy()
        # All the others together weigh less than the rounding of the sum.
        matter = np.flatnonzero(own > np.finfo(means.dtype).eps / 100 * own.sum() / len(own))
        first = np.zeros(p)
        second = np.zeros((p, p))
        for start in range(0, len(matter), 4 * _CHUNK_ROWS):
            chosen = matter[start : start + 4 * _CHUNK_ROWS]
            z = rows[chosen] - means[k]
            roots = np.sqrt(own[chosen]).astype(means.dtype)
            z *= roots[:, None]
            first += roots @ z
            second += z.T @ z
        mass = own[matter].sum()
        shift = means[k] - self._origins[k]
        moved = first + mass * shift
        second += np.array([moved, shift]).T @ np.array([shift, first])
        s[k, : p + 1] += np.append(moved, mass)
        s[k, self._moments.form.products_at :][: self._moments.products] += second[self._upper]
