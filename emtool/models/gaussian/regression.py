"""Mixtures of linear regressions of the last column on the others.

Both models here, `Experts` and `Regression`, keep the statistic, the means and the covariances of
the full Gaussian mixture on (x, y). The regression lines are derived from those.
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
from emtool.models.labels import (
    INTERCEPT,
    NOT_IDENTIFIED,
    ON_THE_BOUNDARY,
    Label,
    noted,
    table_labels,
)
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Data, Floats, Parameters

_REGRESSION_FLOOR_SHARE = 1e-6
_EXPERTS_FLOOR_SHARE = 1e-3
"""Each of these is the share of a regressor's rounding variance that serves as its floor."""
_COLLINEAR_SHARE = 1e-10
_COLLINEAR_FLOORS = 100
"""A regressor adds nothing if those before it leave only this share of its variance, or only so
many times its faint floor."""
_LEAST_SLOPE = 1e-100
"""Nothing is divided by a smaller slope."""


def regression_lines(parameters: Parameters) -> Parameters:
    """Regress the last column on the others, in each component of a Gaussian mixture.

    The result holds `coefficients`, (g, p), with the intercept first, and `variances`, (g,), about
    those lines.
    """
    means = parameters["means"]
    # With the Cholesky factor [[L, 0], [cᵀ, d]], the slopes solve Lᵀβ = c and the variance is d².
    factors = np.linalg.cholesky(parameters["covariances"])
    regressor_factors = factors[:, :-1, :-1]
    cross_terms = factors[:, -1, :-1, None]
    slopes = np.linalg.solve(regressor_factors.mT, cross_terms)[..., 0]
    intercepts = means[:, -1] - (slopes * means[:, :-1]).sum(axis=1)
    return {
        "coefficients": np.column_stack([intercepts, slopes]),
        "variances": factors[:, -1, -1] ** 2,
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Experts(Gaussian):
    """Linear experts with Gaussian gates (Xu, Jordan and Hinton 1995).

    This is the full Gaussian mixture on (x, y), read as a model of p(y | x).
    """

    has_target = True

    @cached_property
    def safeguards(self) -> Safeguards:
        """Give rounding noise to the target alone.

        Noise in the regressors would flatten the slopes, so they get a faint floor instead.
        """
        usual = Gaussian.safeguards.func(self)  # type: ignore[attr-defined]
        noise = np.zeros(self.width) + usual.rounding_variance
        is_regressor = np.arange(self.width) < self.width - 1
        share = _REGRESSION_FLOOR_SHARE if self.kind.conditional else _EXPERTS_FLOOR_SHARE
        faint_floor = np.where(is_regressor, share * noise, 0.0)
        return replace(
            usual,
            variance_floor=usual.variance_floor + faint_floor,
            rounding_variance=np.where(is_regressor, 0.0, noise),
            correlated_rows=0.0,
        )

    def public(self, parameters: Parameters) -> Parameters:
        return parameters | regression_lines(parameters)

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """Label each line and its noise, after any Gaussians that files hold too."""
        labels = [] if self.kind.conditional else super().labels(parameters, names, total)
        covariances = parameters["covariances"]
        # (g, p): the variance of each column, given the columns before it.
        residual = np.diagonal(np.linalg.cholesky(covariances), axis1=1, axis2=2) ** 2
        rounding = _COLLINEAR_SHARE * np.diagonal(covariances, axis1=1, axis2=2)
        is_explained = residual < rounding + _COLLINEAR_FLOORS * self.added_variances

        for label in table_labels("coefficients", len(residual), [INTERCEPT, *names[:-1]]):
            labels.append(noted(label, NOT_IDENTIFIED, is_explained[label.place[0], :-1].any()))
        is_exact = residual[:, -1] < rounding[:, -1] + 1.5 * self.added_variances[-1]
        for k, fits_exactly in enumerate(is_exact):
            label = Label("variances", (k,), k, names[-1])
            labels.append(noted(label, ON_THE_BOUNDARY, fits_exactly))
        return labels

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        """Return each component's probability given the regressors alone, (m, g)."""
        return self.of_regressors(parameters, threads).responsibilities(regressors)

    def of_regressors(self, parameters: Parameters, threads: int) -> Scorer:
        """Build a scorer for the marginal mixture of the regressors."""
        term = Gaussian(width=self.width - 1, kind=COVARIANCE_TYPES["full"])
        means = parameters["means"][:, :-1]
        covariances = parameters["covariances"][:, :-1, :-1]
        marginal = parameters | {"means": means, "covariances": covariances}
        return Scorer(Family((term,)), marginal, threads)

    def predicted(self, parameters: Parameters, regressors: Data, threads: int) -> list[Floats]:
        """Predict from the regressors alone, (m, p − 1).

        The result is the responsibilities, (m, g), and the target's mean and standard deviation,
        each (m,).
        """
        fitted = regression_lines(parameters)
        intercepts = fitted["coefficients"][:, 0]
        slopes = fitted["coefficients"][:, 1:]
        gates = self._gates(parameters, regressors, threads)
        component_means = intercepts + regressors @ slopes.T
        mean = (gates * component_means).sum(axis=1)
        # The variance within the components adds to that between them.
        squared_gaps = (component_means - mean[:, None]) ** 2
        variance = (gates * (fitted["variances"] + squared_gaps)).sum(axis=1)
        return [gates, mean, np.sqrt(variance)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Experts):
    """A mixture of regressions whose weights do not depend on x.

    Only the density of y given x enters the logits.
    """

    def _gates(self, parameters: Parameters, regressors: Data, threads: int) -> Floats:
        return np.tile(parameters["weights"], (len(regressors), 1))

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return regression_lines(parameters)["variances"]

    def public(self, parameters: Parameters) -> Parameters:
        return {"weights": parameters["weights"]} | regression_lines(parameters)

    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        coefficients = numeric_entry(document, "coefficients", source, (g, self.width))
        variances = numeric_entry(document, "variances", source, (g,))
        if (variances <= 0).any():
            raise InputError(f"{source}: 'variances' must be positive")
        return _gaussians_with_lines(coefficients, variances)


def _gaussians_with_lines(coefficients: Floats, variances: Floats) -> Parameters:
    """Make up Gaussians on (x, y) whose lines have these coefficients, (g, p), and variances.

    Any law of x will do. Here the regressors are independent with mean 0, and each explains as much
    of y as the noise does.
    """
    g, p = coefficients.shape
    means = np.zeros((g, p))
    means[:, -1] = coefficients[:, 0]

    slopes = coefficients[:, 1:]
    noise_deviations = np.sqrt(variances)
    steepness = np.where(abs(slopes) > _LEAST_SLOPE, abs(slopes), 1.0)
    regressor_deviations = noise_deviations[:, None] / steepness

    factors = np.zeros((g, p, p))  # the covariances' Cholesky factors
    regressors = np.arange(p - 1)
    factors[:, regressors, regressors] = regressor_deviations
    factors[:, -1, :-1] = slopes * regressor_deviations
    factors[:, -1, -1] = noise_deviations
    return {"means": means, "covariances": factors @ factors.mT}


def regression_term(family: Family) -> Experts:
    """Find the term that models the target, in a family that has one."""
    (term,) = [term for term in family.terms if isinstance(term, Experts)]
    return term
