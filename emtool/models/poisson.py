"""Columns of counts, independent and Poisson given the component.

θ is `rates`, (g, columns). The statistic is each component's sum of each column, and then its mass
on the rows in which that column is observed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.cells import Cells, gather
from emtool.kernels.jit import compiled_methods, subroutine
from emtool.kernels.simd import LANES, fma, load, padded, splat, splat_at, store
from emtool.kernels.transposes import add_transposed, write_transposed
from emtool.models.base import IN_DOMAIN, REFUSED
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.tables import LEAST_COUNT, PRIOR_ROWS, Tables, TableScratch
from emtool.models.mixture.term import ParameterCounts, Profile, Term, Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, sample_rows

_SAMPLE_ROWS = 2000
_LOG_FACTORIALS = np.array([lgamma(count + 1) for count in range(1024)])


@compiled_methods
class PoissonKernels(NamedTuple):
    """Implements `TermKernels`. A logit is (ln λ, −λ, −1) · (y, 1, ln y!), over observed cells."""

    scratch: TableScratch
    cells: Floats  # (rows, padded width)
    features: Floats  # (rows, 2 · width + 1)
    log_factorials: Floats
    pseudo_count: float

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        _add_logits(self, theta.reshape(self.features.shape[1], -1), count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        _add_statistics(self, s.reshape(self.features.shape[1], -1), count, responsibilities)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        height = self.features.shape[1]
        return _m_step(self, theta.reshape(height, -1), s.reshape(height, -1))


@subroutine
def _load(term: PoissonKernels, cells: Cells, rows: Indices) -> None:
    (_, width, first, _) = term.scratch
    own = term.cells
    features = term.features
    known = term.log_factorials
    gather(own, cells, rows, first, width)
    for r in range(len(rows)):
        features[r, -1] = 0.0
        for j in range(width):
            y = own[r, j] if own[r, j] >= 0.0 else 0.0
            features[r, j] = y
            features[r, width + j] = own[r, j] >= 0.0
            features[r, -1] += known[int(y)] if y < len(known) else lgamma(y + 1.0)


@subroutine
def _add_logits(term: PoissonKernels, theta: Floats, count: int, logits: Floats) -> None:
    g, width, _, by_row = term.scratch
    for r in range(count):
        for c in range(0, g, LANES):
            total = splat(-term.features[r, -1])
            for f in range(2 * width):
                total = fma(splat_at(term.features, r, f), load(theta, f, c), total)
            store(by_row, r, c, total)
    add_transposed(logits, by_row, count, g)


@subroutine
def _add_statistics(term: PoissonKernels, s: Floats, count: int, weights: Floats) -> None:
    g, width, _, by_row = term.scratch
    write_transposed(by_row, weights, g, count)
    for r in range(count):
        for c in range(0, g, LANES):
            weight = load(by_row, r, c)
            for f in range(2 * width):
                store(s, f, c, fma(splat_at(term.features, r, f), weight, load(s, f, c)))


@subroutine
def _m_step(term: PoissonKernels, theta: Floats, s: Floats) -> int:
    """λ = sum / mass. Noise may take one that should be 0 below it, so T uses their sizes."""
    width = term.scratch.width
    for j in range(width):
        for k in range(term.scratch.g):
            rate = (abs(s[j, k]) + term.pseudo_count) / (abs(s[width + j, k]) + term.pseudo_count)
            if not 0.0 < rate < 1e300:
                return REFUSED
            theta[j, k] = log(rate)
            theta[width + j, k] = -rate
    return IN_DOMAIN


class _Binding(Tables):
    def __init__(self, term: "Poisson", g: int, rows: float) -> None:
        super().__init__(term, g, 2 * term.width)
        self._pseudo_count = LEAST_COUNT + term.prior_rows / rows

    def new_kernels(self) -> PoissonKernels:
        scratch = self.new_scratch()
        features = np.zeros((self.rows_at_once, self.shape[0]))
        cells = np.zeros((self.rows_at_once, padded(scratch.width)))
        return PoissonKernels(scratch, cells, features, _LOG_FACTORIALS, self._pseudo_count)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        rates = np.maximum(parameters["rates"], LEAST_COUNT**2)
        self.table(theta)[:] = np.hstack([np.log(rates), -rates])

    def unpack(self, theta: Floats) -> Parameters:
        return {"rates": -np.hsplit(self.table(theta), 2)[1].copy()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(Term):
    name = "poisson"
    softens_starts = True

    prior_rows: float = 0.0

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> _Binding:
        return _Binding(self, len(parameters["weights"]), data.total)

    def statistic_size(self, g: int, careful: bool) -> int:
        return (g + LANES) * 2 * self.width

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """Halfway between a random row and the columns' means, and a little apart."""
        rows = sample_rows(data, _SAMPLE_ROWS, rng)
        means = (np.nansum(rows, axis=0) + 1) / ((rows >= 0).sum(axis=0) + 1)
        chosen = rows[rng.choice(len(rows), g, replace=len(rows) < g)]
        rates = (np.where(chosen >= 0, chosen, means) + means) / 2
        return {"rates": rates * np.exp(rng.normal(size=rates.shape) / np.sqrt(10 * (1 + rates)))}

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        return {"rates": np.ones((g, self.width))}

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        rates = numeric_entry(document, "rates", source, (g, self.width))
        if (rates < 0).any():
            raise InputError(f"{source}: 'rates' must be 0 or more")
        return {"rates": rates}

    def require_valid(self, parameters: Parameters) -> None:
        if (parameters["rates"] < 0).any():
            raise OutsideDomain("a rate is negative")

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        return {"rates": parameters["rates"][components]}

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        return ParameterCounts(len(weights) * self.width)

    def guarded(self, data: WeightedData, reg_covar: float) -> "Poisson":
        return replace(self, prior_rows=PRIOR_ROWS)

    def coordinates(self, cells: Data) -> Data:
        """Anscombe's transform, which gives every rate about the same variance."""
        return 2 * np.sqrt(cells + 3 / 8)

    def profiles(self, parameters: Parameters, transform: object) -> list[Profile]:
        return [Profile(j, x, np.sqrt(x)) for j, x in enumerate(parameters["rates"].T)]

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """The expected count."""
        return responsibilities @ parameters["rates"]
