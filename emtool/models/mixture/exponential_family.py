"""Independent columns whose law has one parameter, its mean: ln p(y) = η·y − A(η) + ln h(y).

θ is a table of means, (g, columns). The statistic is each component's sum of each column, and then
its mass on the rows in which that column is observed. Cells must be 0 or more, and means positive.
models/poisson.py is such a family.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.datasets.transform import Transform
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.cells import Cells, gather
from emtool.kernels.jit import compiled_methods, subroutine
from emtool.kernels.simd import LANES, fma, load, padded, splat, splat_at, store
from emtool.kernels.transposes import add_transposed, write_transposed
from emtool.models.base import HUGE, IN_DOMAIN, REFUSED, TINY
from emtool.models.labels import LEAST_EXPECTED_COUNT, ON_THE_BOUNDARY, Label, noted, table_labels
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.tables import LEAST_COUNT, PRIOR_ROWS, TableBinding, TableScratch
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Profile
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters, sample_rows

_SAMPLE_ROWS = 2000


class Law(Protocol):
    """The mathematics of one cell, as a NamedTuple with `@compiled_methods`."""

    def log_base(self, y: float) -> float:
        """ln h(y), the part of the log-density that does not depend on the mean."""

    def natural_form(self, mean: Any) -> tuple[Any, Any]:
        """η and A(η) for a mean. Kernels pass a number, and Python an array."""


@compiled_methods
class ExponentialKernels(NamedTuple):
    """Implements `TermKernels`. A logit is (η, −A, 1) · (y, 1, ln h(y)), over the observed cells.

    The tables of θ and s have a row for each of the first 2 · width features, and a spare one.
    """

    law: Law
    scratch: TableScratch
    cells: Floats  # (rows, padded width)
    features: Floats  # (rows, 2 · width + 1): the cells, which are observed, and Σ ln h
    pseudo_count: float
    units: Floats  # (width,): the value of each column's pseudo-observations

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
def _load(term: ExponentialKernels, cells: Cells, rows: Indices) -> None:
    """Write the features of these rows. A missing cell adds nothing to any of them."""
    width = term.scratch.width
    features = term.features
    gather(term.cells, cells, rows, term.scratch.first, width)
    for r in range(len(rows)):
        log_base = 0.0
        for j in range(width):
            is_observed = term.cells[r, j] >= 0.0
            y = term.cells[r, j] if is_observed else 0.0
            features[r, j] = y
            features[r, width + j] = 1.0 if is_observed else 0.0
            log_base += term.law.log_base(y) if is_observed else 0.0
        features[r, -1] = log_base


@subroutine
def _add_logits(term: ExponentialKernels, theta: Floats, count: int, logits: Floats) -> None:
    """Add the log-densities of the `count` loaded rows to `logits`, (g, rows)."""
    g = term.scratch.g
    by_row = term.scratch.by_row
    for r in range(count):
        for c in range(0, g, LANES):
            total = splat(term.features[r, -1])
            for f in range(2 * term.scratch.width):
                total = fma(splat_at(term.features, r, f), load(theta, f, c), total)
            store(by_row, r, c, total)
    add_transposed(logits, by_row, count, g)


@subroutine
def _add_statistics(
    term: ExponentialKernels, s: Floats, count: int, responsibilities: Floats
) -> None:
    """Add the features of the `count` loaded rows to s, weighted by (g, rows) responsibilities."""
    g = term.scratch.g
    by_row = term.scratch.by_row
    write_transposed(by_row, responsibilities, g, count)
    for r in range(count):
        for c in range(0, g, LANES):
            weight = load(by_row, r, c)
            for f in range(2 * term.scratch.width):
                store(s, f, c, fma(splat_at(term.features, r, f), weight, load(s, f, c)))


@subroutine
def _m_step(term: ExponentialKernels, theta: Floats, s: Floats) -> int:
    """mean = sum / mass. Noise can take either below 0, so T uses their absolute values."""
    width = term.scratch.width
    for j in range(width):
        for k in range(term.scratch.g):
            total = abs(s[j, k]) + term.pseudo_count * term.units[j]
            mass = abs(s[width + j, k]) + term.pseudo_count
            mean = total / mass
            if not 0.0 < mean < HUGE:
                return REFUSED
            eta, log_partition = term.law.natural_form(mean)
            theta[j, k] = eta
            theta[width + j, k] = -log_partition
    return IN_DOMAIN


@dataclass(frozen=True, eq=False, kw_only=True)
class ExponentialFamily(FittableTerm):
    """A subclass gives its `name`, its `key`, its `law`, and three formulas."""

    softens_starts = True

    prior_rows: float = 0.0
    """Each component gets this many more rows of one unit each, which keeps its means off 0."""

    @property
    @abstractmethod
    def key(self) -> str:
        """The name of the means in θ and in the model file."""

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @abstractmethod
    def mean_of(self, eta: Floats, log_partition: Floats) -> Floats:
        """The inverse of `Law.natural_form`."""

    @abstractmethod
    def variance(self, means: Floats) -> Floats:
        """The variance of a cell at each of these means."""

    def units(self, cells: Data) -> Floats:
        """A typical size for each column of these cells, (m, width), so that no unit is assumed."""
        sizes = np.nansum(cells, axis=0) / np.maximum((cells >= 0).sum(axis=0), 1)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (self.key,)

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> TableBinding:
        sample = data.values[:: ceil(data.n / _SAMPLE_ROWS) or 1]
        units = self.units(sample[:, self.first : self.first + self.width])
        return _MeanBinding(self, len(parameters["weights"]), data.total, units)

    def statistic_size(self, g: int, careful: bool) -> int:
        return (g + LANES) * 2 * self.width

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """Means halfway between a random row and the columns' means, and a little apart."""
        rows = sample_rows(data, _SAMPLE_ROWS, rng)
        overall = (np.nansum(rows, axis=0) + self.units(rows)) / ((rows >= 0).sum(axis=0) + 1)
        chosen = rows[rng.choice(len(rows), g, replace=len(rows) < g)]
        means = (np.where(chosen >= 0, chosen, overall) + overall) / 2
        # Equal rows would give equal components, so each mean moves by a share of its deviation.
        signal_to_noise = means / self.variance(means) * means
        jitter = rng.normal(size=means.shape) / np.sqrt(10 * (1 + signal_to_noise))
        return {self.key: means * np.exp(jitter)}

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        means = numeric_entry(document, self.key, source, (g, self.width))
        if (means < 0).any():
            raise InputError(f"{source}: {self.key!r} must be 0 or more")
        return {self.key: means}

    def require_valid(self, parameters: Parameters) -> None:
        if (parameters[self.key] < 0).any():
            raise OutsideDomain(f"one of the {self.key} is negative")

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        return ParameterCounts(len(weights) * self.width)

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        return {self.key: np.ones((g, self.width))}

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        return {self.key: parameters[self.key][components]}

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """A mean is on the boundary if its component's rows cannot tell it from 0."""
        means = parameters[self.key]
        signal_to_noise = means * means / np.maximum(self.variance(means), TINY)
        is_zero = total * parameters["weights"][:, None] * signal_to_noise < LEAST_EXPECTED_COUNT
        labels = table_labels(self.key, len(means), names)
        return [noted(label, ON_THE_BOUNDARY, is_zero[label.place]) for label in labels]

    def profiles(self, parameters: Parameters, transform: Transform | None) -> list[Profile]:
        by_column = enumerate(parameters[self.key].T)
        return [Profile(j, means, np.sqrt(self.variance(means))) for j, means in by_column]

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """The expected value."""
        return responsibilities @ parameters[self.key]

    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        return replace(self, prior_rows=PRIOR_ROWS)


class _MeanBinding(TableBinding):
    """A component's part of θ is η for each column, and then −A for each."""

    def __init__(self, term: ExponentialFamily, g: int, rows: float, units: Floats) -> None:
        super().__init__(term, g, 2 * term.width)
        self._term = term
        self._units = np.asarray(units, float)
        self._pseudo_count = LEAST_COUNT + term.prior_rows / rows

    def new_kernels(self) -> ExponentialKernels:
        cells = np.zeros((self.rows_at_once, padded(self._term.width)))
        features = np.zeros((self.rows_at_once, self.shape[0]))
        return ExponentialKernels(
            self._term.law, self.new_scratch(), cells, features, self._pseudo_count, self._units
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        means = np.maximum(parameters[self._term.key], LEAST_COUNT**2 * self._units)
        eta, log_partition = self._term.law.natural_form(means)
        self.table(theta)[:] = np.hstack([eta, -log_partition])

    def unpack(self, theta: Floats) -> Parameters:
        eta, minus_log_partition = np.hsplit(self.table(theta), 2)
        means = self._term.mean_of(eta, -minus_log_partition)
        return {self._term.key: np.array(means, order="C")}
