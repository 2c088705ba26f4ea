"""How `fit` treats Gaussian columns: which covariances it tries, and how it judges and ends a fit.

A family has at most one Gaussian term. Terms of other kinds have no variants, and need no policy.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.fitting.floors import floor_remarks, without_noise
from emtool.models.gaussian.covariance import COVARIANCE_TYPES, WIDE
from emtool.models.gaussian.regression import Experts, Regression, regression_lines
from emtool.models.gaussian.term import Gaussian
from emtool.models.mixture.family import Family
from emtool.models.principal import principal_components
from emtool.models.resolution import Resolution
from emtool.support.arrays import Data, Floats, Indices, Parameters

_NEGLIGIBLE_NATS = 1e-6
"""Rounding noise that costs a row less than this is left in the covariances."""
_NEGLIGIBLE_SHARE = 0.01
"""Shrinking stops once the pooled rows are less than this share of the smallest component's."""


class Refit(NamedTuple):
    """A variant that gets a single start."""

    family: Family
    source: int | None
    """Its start is the best fit of the searched variant with this index; if None, k-means'."""


class CovarianceCandidates(NamedTuple):
    """The variants of a family that `fit` tries, and how it starts them."""

    searched: Sequence[Family]
    """Each of these gets all starts."""
    guide: Family | None = None
    """Its best fit is one more start for the searched variants."""
    refitted: Sequence[Refit] = ()
    grown: Sequence[Family] = ()
    """Refitted variants that also start from their own fit with one component fewer."""
    preferred: Sequence[Family] = ()
    """The variants that may be chosen. Of two that give the same model, the earlier wins."""
    partition: Callable[[Floats, int, np.random.Generator], Indices] | None = None
    """(standardised rows, g, generator) → labels, for groups that k-means does not see."""
    lean: "CovarianceCandidates | None" = None
    """Fewer variants, for choosing K on principal components that stand in for very many columns.

    Full covariances are far cheaper there than on the real columns, and so would mislead.
    """

    def by_variant(self) -> dict[str, Family]:
        """All the variants, by their names."""
        families = [*self.searched, *self.preferred, self.guide]
        return {family.variant: family for family in families if family}


@dataclass(frozen=True)
class Policy:
    """The policy for a family with no Gaussian columns, which is to change nothing."""

    family: Family

    @property
    def covariance_name(self) -> str:
        """The name of this variant in the table of candidates."""
        return self.family.variant

    @property
    def n_continuous(self) -> int:
        return 0

    @property
    def least_rows(self) -> int:
        """A component with fewer rows borrows its spread from the others."""
        return 0

    @property
    def rows_to_scout(self) -> int:
        """With fewer rows for each component, a rough fit says nothing."""
        return 0

    def candidates(self, automatic: bool) -> CovarianceCandidates:
        """The variants to try. Unless `automatic`, the user has fixed the type of covariance."""
        return CovarianceCandidates([self.family])

    def stand_in(self, sample: WeightedData, least: int | None) -> tuple[Family, WeightedData]:
        """The family and the rows on which to search.

        From `least` continuous columns on, or by default from 64, those columns give way to their
        principal components.
        """
        return self.family, sample

    def optimism(self, parameters: Parameters) -> float:
        """The nats over all rows that a fit gains by chance, beyond what BIC charges."""
        return 0.0

    def unjudged_log_density(self, parameters: Parameters, rows: Data) -> Floats | float:
        """The part of each row's log-density, (m,), by which the model is not to be judged."""
        return 0.0

    def for_all_rows(self, weights: Floats, rows: float) -> Family:
        """The family without the shrinking that it needed only because the sample was small."""
        return self.family

    def finished(self, parameters: Parameters) -> Parameters:
        """θ without the noise that served only to judge it fairly; the same object if unchanged."""
        return parameters

    def remarks(
        self, parameters: Parameters, groups: Mapping[int, Data], names: Sequence[str]
    ) -> list[str]:
        """Warnings about a fit. `groups` holds some rows of each component, with all columns."""
        return []


@dataclass(frozen=True)
class GaussianPolicy(Policy):
    """The policy for a family whose continuous columns are jointly Gaussian."""

    term: Gaussian

    @property
    def covariance_name(self) -> str:
        return self.term.variant

    @property
    def n_continuous(self) -> int:
        return self.term.width

    @property
    def least_rows(self) -> int:
        return self.term.least_rows

    @property
    def _resolution(self) -> Resolution:
        assert self.term.resolution is not None, "the family has not been guarded"
        return self.term.resolution

    def _variant(self, name: str, shrinkage: int = 0) -> Family:
        term = replace(self.term, kind=COVARIANCE_TYPES[name], shrinkage=shrinkage)
        return self.family.replacing(self.term, term)

    def candidates(self, automatic: bool) -> CovarianceCandidates:
        # Shrunk covariances have fewer false optima, and so lead to good starts.
        shrunk = self._variant("full", shrinkage=3)
        if not automatic:
            is_full = self.term.name == "full"
            return CovarianceCandidates([self.family], guide=shrunk if is_full else None)

        full, tied, diag, spherical = map(self._variant, ("full", "tied", "diag", "spherical"))
        lightly_shrunk = self._variant("full", shrinkage=1)
        heavily_shrunk = self._variant("full", shrinkage=6)
        lean = CovarianceCandidates(
            searched=[tied],
            refitted=[Refit(diag, 0), Refit(spherical, 0)],
            grown=[spherical],
            preferred=[tied, diag, spherical],
        )
        return CovarianceCandidates(
            searched=[shrunk, tied],
            refitted=[
                Refit(full, 0),
                Refit(diag, 0),
                Refit(diag, None),
                Refit(spherical, 1),
                Refit(lightly_shrunk, 0),
                Refit(heavily_shrunk, 0),
            ],
            # Narrow clusters beside wide ones show only without shrinking, so these two grow.
            grown=[full, spherical],
            preferred=[full, tied, diag, spherical, heavily_shrunk, lightly_shrunk],
            lean=lean,
        )

    def stand_in(self, sample: WeightedData, least: int | None) -> tuple[Family, WeightedData]:
        if self.term.width < (least or WIDE):
            return self.family, sample
        columns = self.term.columns
        scores = principal_components(sample.values[:, columns] - sample.centre[columns])
        others = sample.values[:, columns.stop :]
        has_gaps = bool(np.isnan(others).any())
        data = WeightedData(np.hstack([scores, others]), None, sample.weights, has_gaps)
        narrow = replace(self.term, width=scores.shape[1]).guarded(data, reg_covar=0.0)
        return self.family.replacing(self.term, narrow), data

    def for_all_rows(self, weights: Floats, rows: float) -> Family:
        pooled_rows = self.term.shrinkage * self.term.width
        if pooled_rows < _NEGLIGIBLE_SHARE * rows * weights.min():
            return self.family.replacing(self.term, replace(self.term, shrinkage=0))
        return self.family

    def finished(self, parameters: Parameters) -> Parameters:
        noise = np.asarray(self.term.safeguards.rounding_variance)
        cost = (self.term.kind.precision_diagonals(parameters) @ noise).max()
        return parameters if cost < _NEGLIGIBLE_NATS else self._without_noise(parameters)

    def _without_noise(self, parameters: Parameters) -> Parameters:
        noise = np.asarray(self.term.safeguards.rounding_variance)
        covariances = without_noise(self.term.kind, parameters, noise, self._resolution.floors)
        return parameters | {"covariances": covariances}

    def remarks(
        self, parameters: Parameters, groups: Mapping[int, Data], names: Sequence[str]
    ) -> list[str]:
        columns = self.term.columns
        cells = {k: rows[:, columns] for k, rows in groups.items()}
        return floor_remarks(self._resolution, cells, names[columns])


@dataclass(frozen=True)
class ExpertsPolicy(GaussianPolicy):
    """The policy for a mixture of experts, which is judged by p(y | x) alone."""

    term: Experts

    @property
    def rows_to_scout(self) -> int:
        return 10 * self.least_rows

    def stand_in(self, sample: WeightedData, least: int | None) -> tuple[Family, WeightedData]:
        """None, as principal components would mix the target into the regressors."""
        return self.family, sample

    def optimism(self, parameters: Parameters) -> float:
        """Charge for tight lines, as some line always passes close to a few of many rows.

        BIC takes each coefficient to be known to 1/√n of its prior's width. A line that is r times
        tighter than the single one pins it r times more finely, and so pays ln r more for it.
        """
        weights = parameters["weights"]
        means = parameters["means"]
        offsets = means - weights @ means
        # These rows are a root of the whole mixture's covariance, found without a subtraction.
        factors = np.linalg.cholesky(parameters["covariances"]).mT
        roots = np.concatenate([factors, offsets[:, None]], axis=1)
        stacked = (np.sqrt(weights)[:, None, None] * roots).reshape(-1, self.term.width)
        variance_about_one_line = np.linalg.qr(stacked).R[-1, -1] ** 2
        ratios = np.maximum(
            variance_about_one_line / regression_lines(parameters)["variances"], 1.0
        )
        return float(self.term.width * np.log(ratios).sum() / 2)

    def unjudged_log_density(self, parameters: Parameters, rows: Data) -> Floats | float:
        """The regressors' own density. Otherwise experts would be added just to describe that."""
        regressors = np.ascontiguousarray(rows[:, :-1])
        return self.term.of_regressors(parameters, threads=1).log_densities(regressors)

    def finished(self, parameters: Parameters) -> Parameters:
        return self._without_noise(parameters)

    def remarks(
        self, parameters: Parameters, groups: Mapping[int, Data], names: Sequence[str]
    ) -> list[str]:
        """Also warn of regressors that add nothing, and of lines that fit exactly."""
        notes = super().remarks(parameters, groups, names)
        floors = self._resolution.floors
        variances = self.term.kind.variances(parameters)
        factors = np.linalg.cholesky(parameters["covariances"])
        # (g, p): the variance of each column, given the columns before it.
        residual = np.diagonal(factors, axis1=1, axis2=2) ** 2
        is_explained = residual < 1e-8 * variances + 0.01 * floors
        for j in np.flatnonzero(is_explained[:, :-1].all(axis=0)).tolist():
            notes.append(
                f"regressor {names[j]!r} is constant or collinear with those before it, so the "
                "coefficients are not unique, though predictions are; --exclude it"
            )
        for k in np.flatnonzero(residual[:, -1] < 2.5 * floors[-1] + 1e-11 * variances[:, -1]):
            notes.append(f"component {k} fits exactly; its noise is set by the target's resolution")
        return notes


@dataclass(frozen=True)
class RegressionPolicy(ExpertsPolicy):
    """The policy for a mixture of regressions, whose groups are lines and may overlap in x."""

    def candidates(self, automatic: bool) -> CovarianceCandidates:
        return CovarianceCandidates([self.family], partition=_nearest_lines)

    def unjudged_log_density(self, parameters: Parameters, rows: Data) -> Floats | float:
        """Nothing, as its likelihood is already that of y given x."""
        return 0.0


def policy_for(family: Family) -> Policy:
    """The policy that suits the family's Gaussian term, if it has one."""
    for term in family.terms:
        if isinstance(term, Regression):
            return RegressionPolicy(family, term)
        if isinstance(term, Experts):
            return ExpertsPolicy(family, term)
        if isinstance(term, Gaussian):
            return GaussianPolicy(family, term)
    return Policy(family)


def _nearest_lines(rows: Floats, g: int, rng: np.random.Generator) -> Indices:
    """Label each of the rows, (n, p), by the nearest of g random lines for its last column.

    Each line goes through a few rows, drawn from those that the lines before it fit worst.
    """
    n = len(rows)
    design = np.column_stack([np.ones(n), rows[:, :-1]])
    target = rows[:, -1]
    errors = np.full((n, g), np.inf)
    for k in range(g):
        worst_first = np.argsort(-errors.min(axis=1), kind="stable")
        unserved = worst_first[: max(1, n * (g - k) // g)]
        through = rng.choice(unserved, design.shape[1] + 1)
        coefficients = np.linalg.lstsq(design[through], target[through])[0]
        errors[:, k] = np.abs(target - design @ coefficients)
    return errors.argmin(axis=1)
