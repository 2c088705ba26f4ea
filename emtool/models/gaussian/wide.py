"""The wide E-step, for many columns, by BLAS on triangular factors. It makes full passes only.

The expanded features z_i z_j would take p²/2 numbers a component and twice the arithmetic. Here a
component whitens its deviations, and gathers its scatter from the rows that matter to it.
"""

import copy
from functools import partial
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.models.base import TINY, FullPass, PassesOnly, Theta, require_domain
from emtool.models.gaussian.cholesky import upper_root
from emtool.models.gaussian.coefficients import LOG_2_PI
from emtool.models.gaussian.covariance import CovarianceType
from emtool.models.gaussian.m_step import estimate
from emtool.models.gaussian.moments import Moments
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.base import MixtureBase
from emtool.support.arrays import NO_VALUES, Data, Floats, Indices, Parameters
from emtool.support.threads import mapped

# A full pass takes the data in waves of this many cells.
_WAVE_CELLS = 1 << 24
# Threads score chunks of a quarter of the rows, but within these limits.
_LEAST_CHUNK_ROWS = 128
_MOST_CHUNK_ROWS = 1024
# A component's scatter is summed from products of this many rows.
_SCATTER_ROWS = 4096
# A triangular root is cut into panels of about this many columns, to skip most of its zeros.
_PANEL_COLUMNS = 64
# Rounding in float32 grows with the variance inflation factor. Below these limits on it, float32
# data keeps its precision in the distances, and in the scatters.
_MOST_INFLATION_FOR_DISTANCES = 1e5
_MOST_INFLATION_FOR_SCATTERS = 1e2
# Lower log-odds are raised to this, since subnormal numbers are very slow.
_LEAST_LOG_ODDS = -600


class _Factors(NamedTuple):
    """θ as the wide E-step takes it. Λ stands for Σ⁻¹."""

    constants: Floats  # (g,): each component's logit at its mean
    roots: list[Floats]  # g upper triangular matrices, with Λ = root · rootᵀ
    inflation: float  # the variance inflation factor, which is the largest Σ_jj Λ_jj

    def copy(self) -> "_Factors":
        """Return the same factors, since nothing changes them in place."""
        return self


class _Distances:
    """Computes the squared Mahalanobis distances from rows to all means, in a given precision."""

    def __init__(self, means: Floats, roots: list[Floats], dtype: np.dtype) -> None:
        self._dtype = dtype
        self._means = means.astype(dtype)

        p = means.shape[1]
        n_panels = max(1, p // _PANEL_COLUMNS)
        edges = np.linspace(0, p, n_panels + 1).astype(int)
        self._spans = list(pairwise(edges))
        self._panels = [self._cut_into_panels(root) for root in roots]

        # The distances are corrected for what the means lose in being rounded to float32.
        errors = means - self._means
        self._white_errors = [
            (error @ root).astype(dtype) for error, root in zip(errors, roots, strict=True)
        ]

    def _cut_into_panels(self, root: Floats) -> list[Data]:
        """Cut a root into spans of columns, each without the zero rows below it."""
        return [
            np.ascontiguousarray(root[:stop, start:stop], self._dtype)
            for start, stop in self._spans
        ]

    def squared(self, rows: Data) -> Floats:
        """Compute the squared distances, (m, g), of these rows, (m, p)."""
        y = np.asarray(rows, self._dtype)
        deviations = np.empty_like(y)
        white = np.empty_like(y)
        squares = np.empty((len(y), len(self._means)))
        for k, panels in enumerate(self._panels):
            np.subtract(y, self._means[k], out=deviations)
            for panel, (start, stop) in zip(panels, self._spans, strict=True):
                np.matmul(deviations[:, :stop], panel, out=white[:, start:stop])
            squares[:, k] = np.vecdot(white, white) - 2 * (white @ self._white_errors[k])
        return squares


class WideModel(PassesOnly, MixtureBase):
    """A Gaussian mixture with the wide E-step, and with moments about `origins`, (g, p).

    Its statistic is only the table of m_step.py, since that already holds the masses.
    """

    knows_natural = True

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        data: WeightedData,
        origins: Floats,
        threads: int,
    ) -> None:
        super().__init__(data.n)
        self.g, self.p = origins.shape
        self._data = data
        self._origins = origins
        self._threads = threads
        self._moments = Moments(kind, guards, origins, data.total)
        self._upper_triangle = ~np.tri(self.p, k=-1, dtype=bool)

    @property
    def places(self) -> Indices:
        return self._moments.places

    def T(self, s: Floats) -> Theta:
        return self.theta_of(self._estimate(s))

    def _estimate(self, s: Floats) -> Parameters:
        """Make the M-step, without factorising the covariances."""
        moments = self._moments
        table = s.reshape(self.g, -1)
        require_domain(estimate(moments.form, moments.estimates, table))
        masses = table[:, self.p] + moments.form.mass_floor
        return {"weights": masses / masses.sum()} | moments.unpack(NO_VALUES)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return self._moments.keeps_digits(parameters)

    def theta_of(self, parameters: Parameters) -> Theta:
        """Factorise the covariances, unless `parameters["roots"]` has their precisions' roots."""
        covariances = parameters["covariances"].reshape(-1, self.p, self.p)
        if "roots" in parameters:
            roots = list(parameters["roots"].reshape(covariances.shape))
        else:
            roots = mapped(upper_root, list(covariances), self._threads)

        precision_diagonals = np.array([np.einsum("ij,ij->i", root, root) for root in roots])
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        inflation = (precision_diagonals * variances).max()

        log_determinants = np.array([np.log(np.diag(root)).sum() for root in roots])
        rounding_costs = precision_diagonals @ self._moments.form.rounding_variance
        log_peaks = log_determinants - 0.5 * (self.p * LOG_2_PI + rounding_costs)
        constants = log_peaks + np.log(np.maximum(parameters["weights"], TINY))

        if len(roots) == 1:  # The components share their covariance.
            roots = roots * self.g
        return Theta(_Factors(constants, roots, inflation), parameters)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """Expand each logit in powers of z = y − (its origin), as coefficients.py does."""
        p = self.p
        products_at = self._moments.form.products_at
        shifts = theta.parameters["means"] - self._origins
        phi = np.zeros(self._moments.shape)
        for k, root in enumerate(theta.packed.roots):
            if k == 0 or not self._moments.form.shared:
                precision = root @ root.T
                products = (np.diag(np.diag(precision)) / 2 - precision)[self._upper_triangle]
            phi[k, :p] = precision @ shifts[k]
            phi[k, p] = theta.packed.constants[k] - 0.5 * phi[k, :p] @ shifts[k]
            phi[k, products_at : products_at + len(products)] = products
        return phi.ravel()

    def rounding(self, parameters: Parameters) -> float:
        return self._moments.rounding(parameters)

    def on_sample(self, sample: WeightedData) -> "WideModel":
        model = copy.copy(self)
        model._data = sample
        model.n = sample.n
        return model

    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        """Fill in the rows' responsibilities, (m, g), and log-densities, (m,), unless empty."""
        factors = theta.packed
        dtype = _working_dtype(data, factors.inflation, _MOST_INFLATION_FOR_DISTANCES)
        distances = _Distances(theta.parameters["means"], factors.roots, dtype)
        chunk_rows = min(_MOST_CHUNK_ROWS, max(_LEAST_CHUNK_ROWS, ceil(data.n / 4)))

        def score_chunk(first: int) -> None:
            chunk = slice(first, first + chunk_rows)
            logits = factors.constants - 0.5 * distances.squared(data.values[chunk])
            peaks = logits.max(axis=1, keepdims=True)
            odds = np.exp(np.maximum(logits - peaks, _LEAST_LOG_ODDS))
            totals = odds.sum(axis=1, keepdims=True)
            if len(responsibilities):
                responsibilities[chunk] = odds / totals
            if len(log_densities):
                log_densities[chunk] = (peaks + np.log(totals))[:, 0]

        mapped(score_chunk, range(0, data.n, chunk_rows), self._threads)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """Compute s̄(θ), by scoring a wave of rows and then adding its moments."""
        data = self._data
        dtype = _working_dtype(data, theta.packed.inflation, _MOST_INFLATION_FOR_SCATTERS)
        means = theta.parameters["means"].astype(dtype)
        wave_rows = _WAVE_CELLS // self.p
        s = np.zeros(self._moments.shape)
        log_sum = 0.0
        for first in range(0, self.n, wave_rows):
            wave = data.subset(slice(first, first + wave_rows))
            responsibilities = np.empty((wave.n, self.g))
            log_densities = np.empty(wave.n)
            self.score(theta, wave, responsibilities, log_densities)
            self._add_statistics(s, wave, responsibilities, means)
            log_sum += float(wave.weights_of() @ log_densities)
        s /= data.total
        return FullPass(s.ravel(), lambda: log_sum / data.total)

    def maximised(self, responsibilities: Floats) -> Parameters:
        s = np.zeros(self._moments.shape)
        self._add_statistics(s, self._data, responsibilities, self._origins)
        return self._estimate(s / self._data.total)

    def _add_statistics(
        self, s: Floats, data: WeightedData, responsibilities: Floats, means: Data
    ) -> None:
        """Add the rows' moments to the table s, sharing the components among the threads."""
        weights = responsibilities
        if data.weights is not None:
            weights = responsibilities * data.weights[:, None]
        add_component = partial(self._add_moments, s, data.values, weights, means)
        mapped(add_component, range(self.g), self._threads)

    def _add_moments(self, s: Floats, rows: Data, weights: Floats, means: Data, k: int) -> None:
        """Add component k's moments to s[k], for rows (m, p) with weights (m, g).

        They are summed about means[k] and in its precision, and then moved to the origin.
        """
        p = self.p
        mass, first, second = _moments_about(means[k], rows, weights[:, k].copy())
        shift = means[k] - self._origins[k]
        moved = first + mass * shift
        # One product adds both moved · shiftᵀ and shift · firstᵀ.
        second += np.array([moved, shift]).T @ np.array([shift, first])

        products_at = self._moments.form.products_at
        s[k, :p] += moved
        s[k, p] += mass
        s[k, products_at : products_at + self._moments.n_products] += second[self._upper_triangle]


def _working_dtype(data: WeightedData, inflation: float, most_inflation: float) -> np.dtype:
    """Choose the data's own precision if the variance inflation allows, and otherwise float64."""
    return data.values.dtype if inflation < most_inflation else np.dtype(float)


def _moments_about(mean: Data, rows: Data, weights: Floats) -> tuple[float, Floats, Floats]:
    """Sum the weights, and the weighted deviations z from `mean`, (p,), and z zᵀ, (p, p).

    The products are in the precision of `mean`, and their sums are in float64.
    """
    # All the rows below this threshold together weigh less than the rounding of the sum.
    threshold = np.finfo(mean.dtype).eps / 100 * weights.sum() / len(weights)
    significant = np.flatnonzero(weights > threshold)
    p = len(mean)
    first = np.zeros(p)
    second = np.zeros((p, p))
    for start in range(0, len(significant), _SCATTER_ROWS):
        chosen = significant[start : start + _SCATTER_ROWS]
        root_weights = np.sqrt(weights[chosen]).astype(mean.dtype)
        z = rows[chosen] - mean
        z *= root_weights[:, None]
        first += root_weights @ z
        second += z.T @ z
    return weights[significant].sum(), first, second
