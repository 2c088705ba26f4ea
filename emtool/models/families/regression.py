"""A mixture of linear regressions of the last column on the others.

Its statistic is that of the full mixture on (x, y), and so are its means and covariances while it
is being fitted. Only the density of y given x enters the logits.
"""

from collections.abc import Mapping
from math import log
from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.kernels.jit import inlined
from emtool.models.families.experts import Experts
from emtool.models.families.family import checked_weights
from emtool.models.families.full import invert
from emtool.models.moments import Moments
from emtool.support.arrays import Floats, Parameters


class Regression(Experts):
    name = "regression"
    conditional = True

    def free_parameters(self, g: int, p: int) -> int:
        return g - 1 + g * p + g

    def gates(self, parameters: Parameters) -> None:
        return None

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return self.lines(parameters)["variances"]

    def public(self, parameters: Parameters) -> Parameters:
        return {"weights": parameters["weights"]} | self.lines(parameters)

    def checked(self, document: Mapping[str, Any], p: int, source: str) -> Parameters:
        weights = checked_weights(document, source)
        g = len(weights)
        coefficients = self.entry(document, "coefficients", (g, p), source)
        variances = self.entry(document, "variances", (g,), source)
        if (variances <= 0).any():
            raise InputError(f"{source}: 'variances' must be positive")
        # Any law of x will do. In this one each regressor explains as much as the noise does.
        slopes, factors, means = coefficients[:, 1:], np.zeros((g, p, p)), np.zeros((g, p))
        spreads = np.sqrt(variances)[:, None] / np.where(abs(slopes) > 1e-100, abs(slopes), 1.0)
        factors[:, range(p - 1), range(p - 1)] = spreads
        factors[:, -1] = np.column_stack([slopes * spreads, np.sqrt(variances)])
        means[:, -1] = coefficients[:, 0]
        return {"weights": weights, "means": means, "covariances": factors @ factors.mT}


@inlined
def regression_coefficients(moments: Moments, theta: Floats, products_at: int) -> bool:
    """ln α_ℓ + ½ ln γ − (Γ_y · (z − μ_ℓ))² / 2γ, where Γ_y is Σ_ℓ⁻¹'s last row and γ its end."""
    p, system = len(moments.floors), moments.system
    right = moments.means.shape[1]
    for component in range(len(moments.masses)):
        log_det = invert(moments, moments.covariances[component])
        if log_det != log_det:
            return False
        row, offset, at = system[p - 1, right:], 0.0, products_at
        for i in range(p):
            offset += row[i] * moments.means[component, i]
        for i in range(p):
            scaled = row[i] / row[p - 1]
            theta[component, i] = scaled * offset
            theta[component, at] = -0.5 * scaled * row[i]
            for j in range(i + 1, p):
                theta[component, at + j - i] = -scaled * row[j]
            at += p - i
        constant = 0.5 * (log(row[p - 1]) - offset * offset / row[p - 1])
        theta[component, p] = log(moments.weights[component]) + constant
    return True
