"""Gaussian columns. They come first in the matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.datasets.transform import Transform
from emtool.errors import InputError, OutsideDomain
from emtool.models.gaussian.centred import Centred
from emtool.models.gaussian.covariance import SHARED, VARIANCES, WIDE, CovarianceType
from emtool.models.gaussian.expanded import Expanded, expansion_holds
from emtool.models.gaussian.labels import gaussian_labels
from emtool.models.gaussian.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.gaussian.screened import Screened
from emtool.models.gaussian.starts import kwedlo_start, row_start
from emtool.models.gaussian.wide import WideModel
from emtool.models.labels import Label
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import MASS_FLOOR, Family
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Profile
from emtool.models.resolution import Resolution
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters

_RELATIVE_FLOOR = 1e-13
"""The value of `Safeguards.relative_floor` in a fit."""
_CORRELATED_ROWS_PER_COLUMN = 1.5
"""With fewer rows for each column, even the pooled covariance is nearly singular."""
_EXPANSION_PAYS_FROM = 5
"""For a wide shared covariance, the expansion is faster once n · g exceeds this many times p."""
_LEAST_VARIANCE = 1e-200
"""This is added to a stand-in variance, which must be positive even in a constant column."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian(FittableTerm):
    """Continuous columns that are jointly Gaussian given the component.

    θ is `means`, (g, p), and `covariances`, whose shape depends on `kind`. p is the term's width.
    """

    parameter_names = ("means", "covariances")

    kind: CovarianceType
    floors: Safeguards = AS_IN_THE_PAPER
    resolution: Resolution | None = None
    """How finely the columns were recorded. If known, `fit`'s safeguards are added to `floors`."""
    shrinkage: int = 0
    """Each covariance is averaged with this many times p rows of the pooled one."""
    borrows_rows: bool = True
    """Whether, in a fit, a component with too few rows is helped by the pooled covariance."""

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

    @property
    def _is_diagonal(self) -> bool:
        return self.kind.layout == VARIANCES

    @property
    def _is_shared(self) -> bool:
        return self.kind.layout == SHARED

    @cached_property
    def safeguards(self) -> Safeguards:
        """All the ways in which this term's M-step departs from the paper's."""
        if self.resolution is None:
            return self.floors
        return Safeguards(
            variance_floor=self.floors.variance_floor,
            rounding_variance=self.resolution.rounding_variance,
            relative_floor=_RELATIVE_FLOOR,
            mass_floor=MASS_FLOOR,
            pooled_rows=self.shrinkage * self.width,
            least_rows=self.least_rows if self.borrows_rows else 0,
            correlated_rows=_CORRELATED_ROWS_PER_COLUMN * self.width,
            stable=True,
        )

    def _safeguards_for(self, use: Use) -> Safeguards:
        """Scoring uses no safeguards, so that it gives the plain density."""
        return AS_IN_THE_PAPER if use.scoring else self.safeguards

    def _centre(self, data: WeightedData, parameters: Parameters, use: Use) -> Floats:
        """Choose the point, (p,), about which the expanded E-step works."""
        if not use.scoring:
            return data.centre[: self.width]
        # The heaviest component's mean depends on the model alone, and not on the rows that are
        # scored. A light, far-off component does not move it either.
        return parameters["means"][parameters["weights"].argmax()]

    def _uses_expansion(self, data: WeightedData, parameters: Parameters, use: Use) -> bool:
        """Whether to take the expanded E-step, rather than the centred one."""
        if data.has_gaps:
            return False
        if use.benchmarking:  # A study's E-step must not depend on its start.
            return True
        if use.careful or data.is_small:
            return False
        return expansion_holds(self.kind, parameters, self._centre(data, parameters, use))

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding:
        """Choose among the expanded, the screened and the centred E-step."""
        means = parameters["means"]
        safeguards = self._safeguards_for(use)
        if self._uses_expansion(data, parameters, use):
            centre = self._centre(data, parameters, use)
            is_wide_diagonal = self._is_diagonal and self.width >= WIDE
            may_screen = is_wide_diagonal and use.alone and not use.benchmarking
            e_step = Screened if may_screen else Expanded
            return e_step(self.kind, safeguards, data, centre, len(means), use)

        origins = means
        if use.benchmarking:  # A study's statistic must not depend on its start.
            origins = np.broadcast_to(data.centre[: self.width], means.shape)
        return Centred(self.kind, safeguards, data, origins, use)

    def model_alone(self, data: WeightedData, parameters: Parameters, use: Use) -> WideModel | None:
        """Use BLAS for wide covariance matrices, in a fit by full passes over complete rows."""
        if self.width < WIDE or self._is_diagonal or self.kind.conditional:
            return None
        if data.has_gaps or use.mini_batches or use.benchmarking:
            return None
        # For a shared covariance the expansion is faster, once the rows outweigh its inversion.
        has_many_rows = data.n * len(parameters["weights"]) > _EXPANSION_PAYS_FROM * self.width
        if self._is_shared and has_many_rows and self._uses_expansion(data, parameters, use):
            return None
        safeguards = self._safeguards_for(use)
        return WideModel(self.kind, safeguards, data, parameters["means"], use.threads)

    def statistic_size(self, g: int, careful: bool) -> int:
        """Count two vectors for each component, and a triangle for each matrix of moments."""
        p = self.width
        if self._is_diagonal:
            n_matrices = 0
        elif self._is_shared and not careful:
            n_matrices = 1
        else:
            n_matrices = g
        return 2 * g * p + n_matrices * p * p // 2

    def _of_this_kind(self, matrices: Floats) -> Floats:
        """Return covariances as near to these matrices, (g, p, p), as the term's kind allows."""
        if self._is_diagonal:
            variances = np.diagonal(matrices, axis1=1, axis2=2)
            return self.kind.shaped(variances).copy()
        return self.kind.shaped(matrices).copy()

    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        draw = kwedlo_start if kind == "kwedlo" else row_start
        means, matrices = draw(data, g, rng)
        if self.kind.means_only:
            # This model takes its covariance as known, so a random one would mean nothing.
            return {"means": means, "covariances": np.eye(self.width)}
        return {"means": means, "covariances": self._of_this_kind(matrices)}

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        """Put all components at the data's centre. Their spread matters only for filling gaps."""
        p = self.width
        variances = np.square(data.spread[:p]) + _LEAST_VARIANCE if data.has_gaps else np.ones(p)
        covariance = variances if self._is_diagonal else np.diag(variances)
        copies = 1 if self._is_shared else g
        covariances = self.kind.shaped(covariance[None].repeat(copies, axis=0))
        means = data.centre[None, :p].repeat(g, axis=0)
        return {"means": means, "covariances": covariances}

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        """Read the means and the covariances.

        The means-only model has one covariance, but a file may repeat it for each component.
        """
        p = self.width
        means = numeric_entry(document, "means", source, (g, p))
        given = numeric_entry(document, "covariances", source)
        is_per_component = given.shape != (p, p) and given.shape in [(g,), (g, p), (g, p, p)]
        if self.kind.means_only and is_per_component:
            document = {"covariances": _common_covariance(given, p, source)}
        covariances = numeric_entry(document, "covariances", source, self.kind.shape(g, p))
        if not self.kind.is_valid(covariances):
            raise InputError(f"{source}: 'covariances' must be symmetric and positive definite")
        return {"means": means, "covariances": covariances}

    def require_valid(self, parameters: Parameters) -> None:
        if not self.kind.is_valid(parameters["covariances"]):
            raise OutsideDomain("a covariance is not symmetric and positive definite")

    def eigenvalues(self, parameters: Parameters) -> Floats:
        """List each covariance's eigenvalues in decreasing order, one covariance after another."""
        covariances = parameters["covariances"]
        if self.kind.isotropic:
            return covariances
        increasing = np.sort(covariances) if self._is_diagonal else np.linalg.eigvalsh(covariances)
        return np.asarray(increasing[..., ::-1], float).ravel()

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        covariances = self.kind.shaped(self.kind.per_component(parameters)[components])
        return {"means": parameters["means"][components], "covariances": covariances}

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        """Count the means and the covariances.

        With shrinkage the pooled covariance counts in full. Each component's own counts in part:
        more as its rows outweigh the borrowed ones, and less as it dominates the pool.
        """
        g = len(weights)
        p = self.width
        if not self.shrinkage:
            return ParameterCounts(located=g * p, free=self.kind.free_parameters(g, p))
        component_rows = weights * rows
        unshrunk_shares = component_rows / (component_rows + self.shrinkage * p)
        effective_matrices = float(unshrunk_shares @ (1 - weights))
        per_matrix = p * (p + 1) / 2
        return ParameterCounts(
            located=g * p, free=per_matrix, shrunk=per_matrix * effective_matrices
        )

    def coordinates(self, cells: Data) -> Data:
        return cells

    @property
    def added_variances(self) -> Floats:
        """What T adds to each column's variance, (p,)."""
        guards = self.safeguards
        return np.zeros(self.width) + guards.variance_floor + guards.rounding_variance

    def unshrunk(self) -> Self:
        return replace(self, floors=AS_IN_THE_PAPER, shrinkage=0, borrows_rows=False)

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        return gaussian_labels(self.kind, parameters, names, self.added_variances)

    def profiles(self, parameters: Parameters, transform: Transform | None) -> list[Profile]:
        """Give each column's means and standard deviations, with any transform undone."""
        means = parameters["means"]
        variances = self.kind.variances(parameters)
        if transform is not None:
            # Undoing a projection on principal axes needs the whole matrices.
            spread = variances if transform.axes is None else self._matrices(parameters)
            means, variances = transform.restored(means, spread)
        deviations = np.sqrt(variances)
        modelled = not self.kind.conditional
        return [
            Profile(j, means[:, j], deviations[:, j], modelled=modelled)
            for j in range(means.shape[1])
        ]

    def _matrices(self, parameters: Parameters) -> Floats:
        """Return the covariances as matrices, (g, p, p), whatever their kind."""
        covariances = self.kind.per_component(parameters)
        if self._is_diagonal:
            return covariances[..., None] * np.eye(self.width)
        return covariances

    def covariances_in(
        self, parameters: Parameters, transform: Transform | None, columns: list[int]
    ) -> Floats:
        """Return the covariances, (g, 2, 2), of two of the file's columns, in the file's units."""
        if transform is None or transform.axes is None:
            to_file = np.eye(self.width)[:, columns]
        else:
            to_file = transform.axes[:, columns]
        if transform is not None:
            to_file = to_file * transform.scale[columns]

        covariances = self.kind.per_component(parameters)
        if self._is_diagonal:
            return to_file.T @ (covariances[..., None] * to_file)
        return to_file.T @ (covariances @ to_file)

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        data = WeightedData(cells, has_gaps=True)
        binding = Centred(self.kind, AS_IN_THE_PAPER, data, parameters["means"], Use())
        return binding.expected_cells(parameters, cells, responsibilities)

    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        resolution = Resolution.of(data, self.width)
        return replace(self, floors=Safeguards(variance_floor=reg_covar), resolution=resolution)


def _common_covariance(per_component: Floats, p: int, source: str) -> Floats:
    """Return the one matrix, (p, p), behind g equal variances, diagonals or matrices."""
    first = per_component[0]
    if (per_component != first).any():
        raise InputError(f"{source}: the means model needs the same covariance for all components")
    return first if first.ndim == 2 else first * np.eye(p)


def gaussian_term(family: Family) -> Gaussian:
    """Find the term of the continuous columns, in a family that has some."""
    (term,) = [term for term in family.terms if isinstance(term, Gaussian)]
    return term
