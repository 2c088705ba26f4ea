"""Mixtures of linear regressions of the last column on the others.

Both have the statistic, the means and the covariances of the full mixture on (x, y).
"""

from collections.abc import Mapping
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
from emtool.support.arrays import Data, Floats, Parameters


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

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        return self.of_regressors(parameters, threads).responsibilities(regressors)

    def of_regressors(self, parameters: Parameters, threads: int) -> Scorer:
        """The mixture of the regressors alone."""
        term = Gaussian(width=self.width - 1, kind=COVARIANCE_TYPES["full"])
        means = parameters["means"][:, :-1]
        covariances = parameters["covariances"][:, :-1, :-1]
        marginal = parameters | {"means": means, "covariances": covariances}
        return Scorer(Family((term,)), marginal, threads)

    def predicted(self, parameters: Parameters, regressors: Data, threads: int) -> list[Floats]:
        """Given the regressors alone: responsibilities, and the target's mean and deviation."""
        coefficients, variances = lines(parameters).values()
        gates = self._gates(parameters, regressors, threads)
        each = coefficients[:, 0] + regressors @ coefficients[:, 1:].T
        mean = (gates * each).sum(axis=1)
        variance = (gates * (variances + (each - mean[:, None]) ** 2)).sum(axis=1)
        return [gates, mean, np.sqrt(variance)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Experts):
    """Only the density of y given x enters the logits, and the weights are constant."""

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        return np.tile(parameters["weights"], (len(regressors), 1))

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return lines(parameters)["variances"]

    def public(self, parameters: Parameters) -> Parameters:
        return {"weights": parameters["weights"]} | lines(parameters)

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


def regression_term(family: Family) -> Experts:
    """The term of a family that has a target."""
    (term,) = (term for term in family.terms if isinstance(term, Experts))
    return term
