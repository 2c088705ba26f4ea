"""Mixtures of linear regressions of the last column on the others.

Both have the statistic, the means and the covariances of the full mixture on (x, y).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.gaussian.term import Gaussian
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.mixture.term import Menu
from emtool.support.arrays import Data, Floats, Indices, Parameters


def lines(parameters: Parameters) -> Parameters:
    """Each component's intercept and slopes, and the variance about that line."""
    means = parameters["means"]
    factors = np.linalg.cholesky(parameters["covariances"])
    slopes = np.linalg.solve(factors[:, :-1, :-1].mT, factors[:, -1, :-1, None])[..., 0]
    intercepts = means[:, -1] - (slopes * means[:, :-1]).sum(axis=1)
    return {
        "coefficients": np.column_stack([intercepts, slopes]),
        "variances": factors[:, -1, -1] ** 2,
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Experts(Gaussian):
    """Linear experts with Gaussian gates (Xu, Jordan and Hinton 1995): that mixture as p(y | x)."""

    has_target = True

    @cached_property
    def safeguards(self) -> Safeguards:
        """Noise in the regressors would flatten the slopes, so they get a faint floor instead."""
        guards = Gaussian.safeguards.func(self)  # type: ignore[attr-defined]
        noise = np.zeros(self.width) + guards.rounding_variance
        is_regressor = np.arange(self.width) < self.width - 1
        faint = (1e-6 if self.kind.conditional else 1e-3) * noise * is_regressor
        return replace(
            guards,
            variance_floor=guards.variance_floor + faint,
            rounding_variance=noise * ~is_regressor,
            correlated_rows=0.0,
        )

    def public(self, parameters: Parameters) -> Parameters:
        return parameters | lines(parameters)

    @property
    def rows_to_scout(self) -> int:
        return 10 * self.least_rows

    def optimism(self, parameters: Parameters) -> float:
        """Some line always passes close to a few of many rows.

        BIC takes each coefficient to be known to 1/√n of its prior's width. A line that is r times
        tighter than the single one pins it r times more finely, and so pays ln r more for it.
        """
        weights = parameters["weights"]
        means = parameters["means"]
        offsets = means - weights @ means
        # The rows of a root of the whole mixture's covariance, which needs no subtraction.
        roots = np.concatenate(
            [np.linalg.cholesky(parameters["covariances"]).mT, offsets[:, None]], 1
        )
        stacked = (np.sqrt(weights)[:, None, None] * roots).reshape(-1, self.width)
        single = np.linalg.qr(stacked).R[-1, -1] ** 2
        ratios = np.maximum(single / lines(parameters)["variances"], 1.0)
        return float(self.width * np.log(ratios).sum() / 2)

    def given(self, parameters: Parameters, rows: Data) -> Floats | float:
        """The regressors' own density, or experts would be added just to describe that."""
        regressors = np.ascontiguousarray(rows[:, :-1])
        return self._of_regressors(parameters, 1).log_densities(regressors)

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        return self._of_regressors(parameters, threads).responsibilities(regressors)

    def _of_regressors(self, parameters: Parameters, threads: int) -> Scorer:
        term = Gaussian(width=self.width - 1, kind=COVARIANCE_TYPES["full"])
        means = parameters["means"][:, :-1]
        covariances = parameters["covariances"][:, :-1, :-1]
        marginal = parameters | {"means": means, "covariances": covariances}
        return Scorer(Family((term,)), marginal, threads)

    def predicted(self, parameters: Parameters, regressors: Data, threads: int) -> list[Floats]:
        coefficients, variances = lines(parameters).values()
        gates = self._gates(parameters, regressors, threads)
        each = coefficients[:, 0] + regressors @ coefficients[:, 1:].T
        mean = (gates * each).sum(axis=1)
        variance = (gates * (variances + (each - mean[:, None]) ** 2)).sum(axis=1)
        return [gates, mean, np.sqrt(variance)]

    def further_rows(self, parameters: Parameters, names: Sequence[str]) -> list[list[str]]:
        coefficients, variances = lines(parameters).values()
        labels = ["intercept", *(f"slope on {name}" for name in names[:-1])]
        pairs = zip(labels, coefficients.T, strict=True)
        rows = [[label, *(f"{x:z.5g}" for x in values)] for label, values in pairs]
        return [*rows, [f"noise sd of {names[-1]}", *(f"{x**0.5:.3g}" for x in variances)]]

    def remarks(
        self, parameters: Parameters, groups: Mapping[int, Data], names: Sequence[str]
    ) -> list[str]:
        assert self.resolution is not None
        notes = super().remarks(parameters, groups, names)
        floors = self.resolution.floors
        pivots = np.diagonal(np.linalg.cholesky(parameters["covariances"]), axis1=1, axis2=2) ** 2
        variances = self.kind.variances(parameters)
        idle = (pivots < 1e-8 * variances + 0.01 * floors)[:, :-1].all(axis=0)
        for j in np.flatnonzero(idle).tolist():
            notes.append(
                f"regressor {names[j]!r} is constant or collinear with those before it, so the "
                "coefficients are not unique, though predictions are; --exclude it"
            )
        for k in np.flatnonzero(pivots[:, -1] < 2.5 * floors[-1] + 1e-11 * variances[:, -1]):
            notes.append(f"component {k} fits exactly; its noise is set by the target's resolution")
        return notes


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Experts):
    """Only the density of y given x enters the logits, and the weights are constant."""

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        return np.tile(parameters["weights"], (len(regressors), 1))

    def given(self, parameters: Parameters, rows: Data) -> Floats | float:
        return 0.0

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return lines(parameters)["variances"]

    def public(self, parameters: Parameters) -> Parameters:
        return {"weights": parameters["weights"]} | lines(parameters)

    def menu(self, automatic: bool) -> Menu:
        return Menu([self], partition=_nearest_lines)

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        p = self.width
        coefficients = numeric_entry(document, "coefficients", source, (g, p))
        variances = numeric_entry(document, "variances", source, (g,))
        if (variances <= 0).any():
            raise InputError(f"{source}: 'variances' must be positive")
        # Any law of x will do. In this one each regressor explains as much as the noise does.
        slopes = coefficients[:, 1:]
        factors = np.zeros((g, p, p))
        means = np.zeros((g, p))
        spreads = np.sqrt(variances)[:, None] / np.where(abs(slopes) > 1e-100, abs(slopes), 1.0)
        factors[:, range(p - 1), range(p - 1)] = spreads
        factors[:, -1] = np.column_stack([slopes * spreads, np.sqrt(variances)])
        means[:, -1] = coefficients[:, 0]
        return {"means": means, "covariances": factors @ factors.mT}


def _nearest_lines(z: Floats, g: int, rng: np.random.Generator) -> Indices:
    """Each line goes through a few rows, most of them badly served by the lines before it."""
    x = np.column_stack([np.ones(len(z)), z[:, :-1]])
    y = z[:, -1]
    misses = np.full((len(z), g), np.inf)
    for k in range(g):
        ranked = np.argsort(-misses.min(axis=1), kind="stable")
        few = rng.choice(ranked[: max(1, len(z) * (g - k) // g)], x.shape[1] + 1)
        misses[:, k] = np.abs(y - x @ np.linalg.lstsq(x[few], y[few])[0])
    return misses.argmin(axis=1)
