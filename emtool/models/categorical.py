"""Columns of levels, independent given the component. Alone, they make latent class analysis.

A cell holds its level's number, from 0. θ is `probabilities`, (g, all columns' levels in order).
The statistic is each component's mass on each level, so a missing cell simply adds none.
"""

from collections.abc import Mapping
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
from emtool.models.mixture.entries import SUM_ROUNDING, numeric_entry
from emtool.models.mixture.tables import LEAST_COUNT, PRIOR_ROWS, Tables, TableScratch
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Profile
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, sample_rows

_SAMPLE_ROWS = 2000
_COORDINATES_A_COLUMN = 20


@compiled_methods
class CategoricalKernels(NamedTuple):
    """Implements `TermKernels`. A missing cell goes to the spare row, which is 0 in θ."""

    scratch: TableScratch
    places: Data  # (rows, padded width): each cell's row in the tables
    offsets: Floats  # (1, padded width): `starts` for vectors
    starts: Indices  # of each column's levels, and then their end
    pseudo_count: float

    def load(self, cells: Cells, rows: Indices) -> None:
        _load(self, cells, rows)

    def add_logits(self, theta: Floats, count: int, logits: Floats) -> None:
        _add_logits(self, theta.reshape(self.starts[-1] + 1, -1), count, logits)

    def add_statistics(
        self, s: Floats, theta: Floats, count: int, responsibilities: Floats
    ) -> None:
        _add_statistics(self, s.reshape(self.starts[-1] + 1, -1), count, responsibilities)

    def flush(self, s: Floats, theta: Floats) -> None:
        pass

    def m_step(self, theta: Floats, s: Floats) -> int:
        height = self.starts[-1] + 1
        return _m_step(self, theta.reshape(height, -1), s.reshape(height, -1))


@subroutine
def _load(term: CategoricalKernels, cells: Cells, rows: Indices) -> None:
    width = term.scratch.width
    first = term.scratch.first
    spare = splat(float(term.starts[-1]))
    for r in range(len(rows)):
        for j in range(0, width, LANES):
            level = load_cells(cells, rows[r], first + j, width - j)
            place = where_less(splat(-1.0), level, level + load(term.offsets, 0, j), spare)
            store_integers(term.places, r, j, place)


@subroutine
def _add_logits(term: CategoricalKernels, theta: Floats, count: int, logits: Floats) -> None:
    g, width, _, by_row = term.scratch
    for r in range(count):
        for c in range(0, g, LANES):
            total = splat(0.0)
            for j in range(width):
                total = total + load(theta, term.places[r, j], c)
            store(by_row, r, c, total)
    add_transposed(logits, by_row, count, g)


@subroutine
def _add_statistics(term: CategoricalKernels, s: Floats, count: int, weights: Floats) -> None:
    g, width, _, by_row = term.scratch
    write_transposed(by_row, weights, g, count)
    for r in range(count):
        for c in range(0, g, LANES):
            weight = load(by_row, r, c)
            for j in range(width):
                place = term.places[r, j]
                store(s, place, c, load(s, place, c) + weight)


@subroutine
def _m_step(term: CategoricalKernels, theta: Floats, s: Floats) -> int:
    """Optima often lie where a count is 0, and noise then takes it below. T uses its size."""
    for j in range(term.scratch.width):
        levels = range(term.starts[j], term.starts[j + 1])
        for k in range(term.scratch.g):
            total = 0.0
            for level in levels:
                total += abs(s[level, k]) + term.pseudo_count
            if not total < 1e300:
                return REFUSED
            for level in levels:
                theta[level, k] = log((abs(s[level, k]) + term.pseudo_count) / total)
    return IN_DOMAIN


class _Binding(Tables):
    def __init__(self, term: "Categorical", g: int, rows: float) -> None:
        super().__init__(term, g, int(term.starts[-1]))
        self._constants = term.starts, LEAST_COUNT + term.prior_rows / rows

    def new_kernels(self) -> CategoricalKernels:
        scratch = self.new_scratch()
        places = np.zeros((self.rows_at_once, padded(scratch.width)), np.int32)
        offsets = np.resize(self._constants[0] * 1.0, (1, places.shape[1]))
        return CategoricalKernels(scratch, places, offsets, *self._constants)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        self.table(theta)[:] = np.log(np.maximum(parameters["probabilities"], LEAST_COUNT**2))

    def unpack(self, theta: Floats) -> Parameters:
        return {"probabilities": np.exp(self.table(theta), order="C")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Categorical(FittableTerm):
    name = "categorical"
    parameter_names = ("probabilities",)
    softens_starts = True

    levels: tuple[tuple[str, ...], ...]
    prior_rows: float = 0.0

    @classmethod
    def for_columns(cls, first: int, width: int, layout: Layout) -> Self:
        return cls(first=first, width=width, levels=layout.levels)

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum([0, *map(len, self.levels)])

    def _sums(self, each: Floats) -> Floats:
        """Over each column's levels, repeated for each of them."""
        return np.add.reduceat(each, self.starts[:-1], axis=1).repeat(np.diff(self.starts), axis=1)

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> _Binding:
        return _Binding(self, len(parameters["weights"]), data.total)

    def statistic_size(self, g: int, careful: bool) -> int:
        return (g + LANES) * int(self.starts[-1])

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """The levels' frequencies, each times a random factor."""
        places = sample_rows(data, _SAMPLE_ROWS, rng) + self.starts[:-1]
        counts = 1 + np.bincount(places[places >= 0].astype(int), minlength=self.starts[-1])
        each = counts * rng.gamma(2.0, size=(g, len(counts)))
        return {"probabilities": each / self._sums(each)}

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        return {"probabilities": 1 / self._sums(np.ones((g, self.starts[-1])))}

    def _are_valid(self, each: Floats) -> bool:
        return bool((each >= 0).all() and (abs(self._sums(each) - 1) <= SUM_ROUNDING).all())

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        each = numeric_entry(document, "probabilities", source, (g, int(self.starts[-1])))
        if not self._are_valid(each):
            raise InputError(f"{source}: 'probabilities' must be shares of each column's levels")
        return {"probabilities": each}

    def require_valid(self, parameters: Parameters) -> None:
        if not self._are_valid(parameters["probabilities"]):
            raise OutsideDomain("the probabilities are not shares of each column's levels")

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        return {"probabilities": parameters["probabilities"][components]}

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        return ParameterCounts(len(weights) * (int(self.starts[-1]) - self.width))

    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        return replace(self, prior_rows=PRIOR_ROWS)

    def coordinates(self, cells: Data) -> Data:
        """An indicator for each of a column's commonest levels."""
        parts = []
        for column in cells.T:
            counts = np.bincount(column[column >= 0].astype(int), minlength=1)
            common = np.argsort(-counts, kind="stable")[:_COORDINATES_A_COLUMN]
            parts.append(np.where(column[:, None] >= 0, column[:, None] == common, np.nan))
        return np.hstack(parts)

    def profiles(self, parameters: Parameters, transform: object) -> list[Profile]:
        labels = [(j, level) for j, levels in enumerate(self.levels) for level in levels]
        each = zip(labels, parameters["probabilities"].T, strict=True)
        return [Profile(j, x, np.sqrt(x * (1 - x).clip(0)), level) for (j, level), x in each]

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """The likeliest level."""
        tables = (parameters["probabilities"][:, a:b] for a, b in pairwise(self.starts))
        return np.column_stack([(responsibilities @ x).argmax(axis=1) for x in tables]) * 1.0
