"""Columns of levels, independent given the component. Alone, they make latent class analysis.

A cell holds its level's number, from 0. θ is `probabilities`, (g, all columns' levels in order).
The statistic is each component's mass on each level, so a missing cell simply adds none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import log
from typing import Any, NamedTuple, Self

import numpy as np

from emtool.datasets.dataset import Layout
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.cells import Cells, load_cells
from emtool.kernels.jit import compiled_methods, subroutine
from emtool.kernels.simd import LANES, load, padded, splat, store, store_integers, where_less
from emtool.kernels.transposes import add_transposed, write_transposed
from emtool.models.base import IN_DOMAIN, REFUSED
from emtool.models.labels import LEAST_EXPECTED_COUNT, ON_THE_BOUNDARY, Label, noted
from emtool.models.mixture.entries import SUM_ROUNDING, numeric_entry
from emtool.models.mixture.tables import LEAST_COUNT, PRIOR_ROWS, TableBinding, TableScratch
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Profile
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, sample_rows

_SAMPLE_ROWS = 2000
"""A random start takes the levels' frequencies from this many rows."""
_MOST_INDICATORS = 20
"""k-means sees at most this many levels of each column."""


@compiled_methods
class CategoricalKernels(NamedTuple):
    """Implements `TermKernels` for categorical columns.

    θ and the statistic are tables with a row for each level and a column for each component, and
    θ holds the probabilities' logarithms. A missing cell points to a spare last row, which is 0
    in θ.
    """

    scratch: TableScratch
    places: Data  # (rows, padded width): each loaded cell's row in the tables
    offsets: Floats  # (1, padded width): `starts` as floats, to be loaded as vectors
    starts: Indices  # (width + 1,): see `Categorical.starts`
    pseudo_count: float  # added to each count, as a share of all rows

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        height = self.starts[-1] + 1
        _add_logits(self, theta.reshape(height, -1), count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        height = self.starts[-1] + 1
        _add_statistics(self, s.reshape(height, -1), count, responsibilities)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        height = self.starts[-1] + 1
        return _m_step(self, theta.reshape(height, -1), s.reshape(height, -1))


@subroutine
def _load(term: CategoricalKernels, cells: Cells, rows: Indices) -> None:
    """Fill `term.places` with the table row of each cell of these rows."""
    width = term.scratch.width
    first = term.scratch.first
    spare = splat(float(term.starts[-1]))
    for r in range(len(rows)):
        for j in range(0, width, LANES):
            level = load_cells(cells, rows[r], first + j, width - j)
            # A missing cell is NaN, so it fails the comparison and gets the spare row.
            place = where_less(splat(-1.0), level, level + load(term.offsets, 0, j), spare)
            store_integers(term.places, r, j, place)


@subroutine
def _add_logits(term: CategoricalKernels, theta: Floats, count: int, logits: Floats) -> None:
    """Add to logits[k, r] the log-probabilities of row r's levels in component k."""
    g = term.scratch.g
    width = term.scratch.width
    by_row = term.scratch.by_row
    for r in range(count):
        for k in range(0, g, LANES):
            total = splat(0.0)
            for j in range(width):
                total = total + load(theta, term.places[r, j], k)
            store(by_row, r, k, total)
    add_transposed(logits, by_row, count, g)


@subroutine
def _add_statistics(
    term: CategoricalKernels, s: Floats, count: int, responsibilities: Floats
) -> None:
    """Add each loaded row's responsibilities to the masses of the levels that it has."""
    g = term.scratch.g
    width = term.scratch.width
    by_row = term.scratch.by_row
    write_transposed(by_row, responsibilities, g, count)
    for r in range(count):
        for k in range(0, g, LANES):
            responsibility = load(by_row, r, k)
            for j in range(width):
                place = term.places[r, j]
                store(s, place, k, load(s, place, k) + responsibility)


@subroutine
def _m_step(term: CategoricalKernels, theta: Floats, s: Floats) -> int:
    """Set θ to the logarithm of each level's share of its column's mass, in each component.

    Optima often lie where a count is 0, and a stochastic algorithm's noise then makes the count
    negative. So T uses absolute values.
    """
    for j in range(term.scratch.width):
        levels = range(term.starts[j], term.starts[j + 1])
        for k in range(term.scratch.g):
            total = 0.0
            for level in levels:
                total += abs(s[level, k]) + term.pseudo_count
            if not total < 1e300:  # It is NaN, or about to overflow.
                return REFUSED
            for level in levels:
                theta[level, k] = log((abs(s[level, k]) + term.pseudo_count) / total)
    return IN_DOMAIN


class _LevelBinding(TableBinding):
    """The categorical term for g components, on rows with the given total weight."""

    def __init__(self, term: "Categorical", g: int, total_weight: float) -> None:
        super().__init__(term, g, term.n_levels)
        self._starts = term.starts
        self._pseudo_count = LEAST_COUNT + term.prior_rows / total_weight

    def new_kernels(self) -> CategoricalKernels:
        scratch = self.new_scratch()
        padded_width = padded(scratch.width)
        places = np.zeros((self.rows_at_once, padded_width), np.int32)
        offsets = np.resize(self._starts.astype(float), (1, padded_width))
        return CategoricalKernels(scratch, places, offsets, self._starts, self._pseudo_count)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        positive = np.maximum(parameters["probabilities"], LEAST_COUNT**2)
        self.table(theta)[:] = np.log(positive)

    def unpack(self, theta: Floats) -> Parameters:
        return {"probabilities": np.exp(self.table(theta), order="C")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Categorical(FittableTerm):
    """Columns in which each component has its own probability for each level."""

    name = "categorical"
    parameter_names = ("probabilities",)
    softens_starts = True

    levels: tuple[tuple[str, ...], ...]
    """The names of each column's levels."""
    prior_rows: float = 0.0
    """The M-step adds this many rows to each component's count of each level."""

    @classmethod
    def for_columns(cls, first: int, width: int, layout: Layout) -> Self:
        return cls(first=first, width=width, levels=layout.levels)

    @cached_property
    def starts(self) -> Indices:
        """Where each column's levels start among all levels, and then their end: (width + 1,)."""
        sizes = [len(names) for names in self.levels]
        return np.cumsum([0, *sizes])

    @property
    def n_levels(self) -> int:
        """The number of levels in all columns together."""
        return int(self.starts[-1])

    def _column_totals(self, by_level: Floats) -> Floats:
        """Replace each entry of a (g, n_levels) array by the total over its column's levels."""
        totals = np.add.reduceat(by_level, self.starts[:-1], axis=1)
        return totals.repeat(np.diff(self.starts), axis=1)

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> _LevelBinding:
        return _LevelBinding(self, len(parameters["weights"]), data.total)

    def statistic_size(self, g: int, careful: bool) -> int:
        return (g + LANES) * self.n_levels

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """Multiply the levels' frequencies by random factors, for each component."""
        places = sample_rows(data, _SAMPLE_ROWS, rng) + self.starts[:-1]
        observed = places[places >= 0].astype(int)  # A missing cell is NaN, and drops out.
        counts = 1 + np.bincount(observed, minlength=self.n_levels)
        perturbed = counts * rng.gamma(2.0, size=(g, self.n_levels))
        return {"probabilities": perturbed / self._column_totals(perturbed)}

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        levels_in_column = self._column_totals(np.ones((g, self.n_levels)))
        return {"probabilities": 1 / levels_in_column}

    def _are_valid(self, probabilities: Floats) -> bool:
        if not (probabilities >= 0).all():
            return False
        totals = self._column_totals(probabilities)
        return bool((abs(totals - 1) <= SUM_ROUNDING).all())

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        probabilities = numeric_entry(document, "probabilities", source, (g, self.n_levels))
        if not self._are_valid(probabilities):
            raise InputError(f"{source}: 'probabilities' must be shares of each column's levels")
        return {"probabilities": probabilities}

    def require_valid(self, parameters: Parameters) -> None:
        if not self._are_valid(parameters["probabilities"]):
            raise OutsideDomain("the probabilities are not shares of each column's levels")

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        return {"probabilities": parameters["probabilities"][components]}

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        # A column's probabilities sum to 1, so one of them is not free.
        per_component = self.n_levels - self.width
        return ParameterCounts(located=len(weights) * per_component)

    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        return replace(self, prior_rows=PRIOR_ROWS)

    def coordinates(self, cells: Data) -> Data:
        """Turn each column into indicators of its commonest levels. Gaps stay NaN."""
        parts = []
        for column in cells.T:
            is_observed = column >= 0
            counts = np.bincount(column[is_observed].astype(int), minlength=1)
            commonest = np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]
            indicators = column[:, None] == commonest
            parts.append(np.where(is_observed[:, None], indicators, np.nan))
        return np.hstack(parts)

    def _by_column(self, parameters: Parameters) -> list[Floats]:
        """Cut the probabilities into a table for each column, (g, that column's levels)."""
        probabilities = parameters["probabilities"]
        return [probabilities[:, start:stop] for start, stop in pairwise(self.starts)]

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """A probability is on the boundary if it is about 0, or about 1."""
        probabilities = parameters["probabilities"]
        rows = total * parameters["weights"][:, None]
        is_extreme = rows * np.minimum(probabilities, 1 - probabilities) < LEAST_EXPECTED_COUNT
        answers = [
            (name, level)
            for name, levels in zip(names, self.levels, strict=True)
            for level in levels
        ]
        labels = []
        for (k, j), applies in np.ndenumerate(is_extreme):
            label = Label("probabilities", (k, j), k, *answers[j])
            labels.append(noted(label, ON_THE_BOUNDARY, applies))
        return labels

    def profiles(self, parameters: Parameters, transform: object) -> list[Profile]:
        """Give the mean and the standard deviation of each level's indicator."""
        profiles = []
        for j, table in enumerate(self._by_column(parameters)):
            for level, probabilities in zip(self.levels[j], table.T, strict=True):
                variances = probabilities * (1 - probabilities).clip(0)
                profiles.append(Profile(j, probabilities, np.sqrt(variances), level))
        return profiles

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """Guess the likeliest level for each cell."""
        likeliest = [
            (responsibilities @ table).argmax(axis=1) for table in self._by_column(parameters)
        ]
        return np.column_stack(likeliest).astype(float)
