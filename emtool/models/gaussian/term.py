"""Gaussian columns. They come first in the matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.datasets.transform import Transform
from emtool.errors import InputError, OutsideDomain
from emtool.models.gaussian.centred import Centred
from emtool.models.gaussian.covariance import (
    SHARED,
    VARIANCES,
    WIDE,
    CovarianceType,
)
from emtool.models.gaussian.expanded import Expanded, expansion_holds
from emtool.models.gaussian.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.gaussian.screened import Screened
from emtool.models.gaussian.starts import kwedlo_start, row_start
from emtool.models.gaussian.wide import WideModel
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import MASS_FLOOR, Family
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Profile
from emtool.models.resolution import Resolution
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters

_RELATIVE_FLOOR = 1e-13
_CORRELATED_ROWS = 1.5  # for each column; with fewer, even the pooled covariance is near singular
_ROWS_A_COLUMN = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian(FittableTerm):
    """Continuous columns that are jointly Gaussian given the component."""

    parameter_names = ("means", "covariances")

    kind: CovarianceType
    floors: Safeguards = AS_IN_THE_PAPER
    resolution: Resolution | None = None
    """If it is known, the term adds the safeguards of `fit` to `floors`."""
    shrinkage: int = 0
    """Each covariance is averaged with this many times p rows of the pooled one."""

    @property
    def name(self) -> str:
        return self.kind.name

    @property
    def variant(self) -> str:
        return f"full, shrunk {self.shrinkage}p" if self.shrinkage else self.name

    @property
    def fixed_parameters(self) -> tuple[str, ...]:
        return ("weights", "covariances") if self.kind.means_only else ()

    @property
    def least_rows(self) -> int:
        return self.kind.least_rows(self.width)

    @cached_property
    def safeguards(self) -> Safeguards:
        if self.resolution is None:
            return self.floors
        return Safeguards(
            self.floors.variance_floor,
            self.resolution.rounding_variance,
            _RELATIVE_FLOOR,
            MASS_FLOOR,
            self.shrinkage * self.width,
            self.least_rows,
            _CORRELATED_ROWS * self.width,
            stable=True,
        )

    def _guards(self, use: Use) -> Safeguards:
        """A score is the plain density."""
        return AS_IN_THE_PAPER if use.scoring else self.safeguards

    def _centre(self, data: WeightedData, parameters: Parameters, use: Use) -> Floats:
        if not use.scoring:
            return data.centre[: self.width]
        # It depends on the model alone, and a light, far-off component does not move it.
        return parameters["means"][parameters["weights"].argmax()]

    def _expands(self, data: WeightedData, parameters: Parameters, use: Use) -> bool:
        if data.has_gaps or use.careful or use.benchmarking:
            return use.benchmarking and not data.has_gaps
        return not data.is_small and expansion_holds(
            self.kind, parameters, self._centre(data, parameters, use)
        )

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding:
        means = parameters["means"]
        if self._expands(data, parameters, use):
            centre = self._centre(data, parameters, use)
            wide = self.kind.layout == VARIANCES and self.width >= WIDE
            engine = Screened if wide and use.alone and not use.benchmarking else Expanded
            return engine(self.kind, self._guards(use), data, centre, len(means), use)
        origins = (
            np.broadcast_to(data.centre[: self.width], means.shape) if use.benchmarking else means
        )
        return Centred(self.kind, self._guards(use), data, origins, use)

    @property
    def _is_wide(self) -> bool:
        return self.width >= WIDE and self.kind.layout != VARIANCES and not self.kind.conditional

    def model_alone(self, data: WeightedData, parameters: Parameters, use: Use) -> WideModel | None:
        if not self._is_wide or data.has_gaps or use.mini_batches or use.benchmarking:
            return None
        # For a shared covariance the expansion is faster, once the rows outweigh its inversion.
        many = data.n * len(parameters["weights"]) > _ROWS_A_COLUMN * self.width
        if self.kind.layout == SHARED and many and self._expands(data, parameters, use):
            return None
        return WideModel(self.kind, self._guards(use), data, parameters["means"], use.threads)

    def statistic_size(self, g: int, careful: bool) -> int:
        p = self.width
        matrices = 0 if self.kind.layout == VARIANCES else g
        return (
            2 * g * p + (1 if self.kind.layout == SHARED and not careful else matrices) * p * p // 2
        )

    def _shaped(self, matrices: Floats) -> Floats:
        """As near to these (g, p, p) covariances as the type allows."""
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        return self.kind.shaped(diagonals if self.kind.layout == VARIANCES else matrices).copy()

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        means, matrices = (kwedlo_start if kind == "kwedlo" else row_start)(data, g, rng)
        # A random start says nothing of a known covariance.
        covariances = np.eye(self.width) if self.kind.means_only else self._shaped(matrices)
        return {"means": means, "covariances": covariances}

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        p = self.width
        variances = np.square(data.spread[:p]) + 1e-200 if data.has_gaps else np.ones(p)
        each = variances if self.kind.layout == VARIANCES else np.diag(variances)
        covariances = self.kind.shaped(each[None].repeat(1 if self.kind.layout == SHARED else g, 0))
        return {"means": data.centre[None, :p].repeat(g, axis=0), "covariances": covariances}

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        p = self.width
        means = numeric_entry(document, "means", source, (g, self.width))
        given = numeric_entry(document, "covariances", source)
        if self.kind.means_only and given.shape != (p, p) and given.shape in _each_shape(g, p):
            if (given != given[0]).any():
                raise InputError(
                    f"{source}: the means model needs the same covariance for all components"
                )
            document = {"covariances": given[0] if given.ndim == 3 else given[0] * np.eye(p)}
        covariances = numeric_entry(document, "covariances", source, self.kind.shape(g, p))
        if not self.kind.is_valid(covariances):
            raise InputError(f"{source}: 'covariances' must be symmetric and positive definite")
        return {"means": means, "covariances": covariances}

    def require_valid(self, parameters: Parameters) -> None:
        if not self.kind.is_valid(parameters["covariances"]):
            raise OutsideDomain("a covariance is not symmetric and positive definite")

    def eigenvalues(self, parameters: Parameters) -> Floats:
        """In decreasing order within each covariance, one covariance after another."""
        covariances = parameters["covariances"]
        if self.kind.isotropic:
            return covariances
        spectrum = np.sort if self.kind.layout == VARIANCES else np.linalg.eigvalsh
        return np.asarray(spectrum(covariances)[..., ::-1], float).ravel()

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        covariances = self.kind.shaped(self.kind.per_component(parameters)[components])
        return {"means": parameters["means"][components], "covariances": covariances}

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        g = len(weights)
        p = self.width
        if not self.shrinkage:
            return ParameterCounts(g * p, self.kind.free_parameters(g, p))
        own = weights * rows / (weights * rows + self.shrinkage * p)
        triangle = p * (p + 1) / 2
        return ParameterCounts(g * p, triangle, triangle * float(own @ (1 - weights)))

    def coordinates(self, cells: Data) -> Data:
        return cells

    def profiles(self, parameters: Parameters, transform: Transform | None) -> list[Profile]:
        means = parameters["means"]
        variances = self.kind.variances(parameters)
        if transform is not None:
            spread = variances if transform.axes is None else self._matrices(parameters)
            means, variances = transform.restored(means, spread)
        each = zip(means.T, np.sqrt(variances).T, strict=True)
        modelled = not self.kind.conditional
        return [Profile(j, *column, None, modelled) for j, column in enumerate(each)]

    def _matrices(self, parameters: Parameters) -> Floats:
        each = self.kind.per_component(parameters)
        return each[..., None] * np.eye(self.width) if self.kind.layout == VARIANCES else each

    def covariances_in(
        self, parameters: Parameters, transform: Transform | None, columns: list[int]
    ) -> Floats:
        """The covariances, (g, 2, 2), of two of its columns in the file's units."""
        axes = np.eye(self.width) if transform is None or transform.axes is None else transform.axes
        axes = axes[:, columns]
        axes = axes * transform.scale[columns] if transform else axes
        each = self.kind.per_component(parameters)
        return axes.T @ (each[..., None] * axes if self.kind.layout == VARIANCES else each @ axes)

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        data = WeightedData(cells, has_gaps=True)
        binding = Centred(self.kind, AS_IN_THE_PAPER, data, parameters["means"], Use())
        return binding.expected_cells(parameters, cells, responsibilities)

    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        resolution = Resolution.of(data, self.width)
        return replace(self, floors=Safeguards(reg_covar), resolution=resolution)


def _each_shape(g: int, p: int) -> tuple[tuple[int, ...], ...]:
    return (g,), (g, p), (g, p, p)


def gaussian_term(family: Family) -> Gaussian:
    """The term of the continuous columns, in a family that has some."""
    (term,) = (term for term in family.terms if isinstance(term, Gaussian))
    return term
