"""A mixture of linear experts with Gaussian gates (Xu, Jordan and Hinton 1995).

It is the full Gaussian mixture on (x, y), read as p(y | x).
"""

import numpy as np

from emtool.models.families.full import Full
from emtool.support.arrays import Floats, Parameters


class Experts(Full):
    name = "experts"
    has_target = True

    def lines(self, parameters: Parameters) -> Parameters:
        """Each component's intercept and slopes, and the variance about that line."""
        means, factors = parameters["means"], np.linalg.cholesky(parameters["covariances"])
        slopes = np.linalg.solve(factors[:, :-1, :-1].mT, factors[:, -1, :-1, None])[..., 0]
        intercepts = means[:, -1] - (slopes * means[:, :-1]).sum(axis=1)
        return {
            "coefficients": np.column_stack([intercepts, slopes]),
            "variances": factors[:, -1, -1] ** 2,
        }

    def gates(self, parameters: Parameters) -> Parameters | None:
        """The full mixture on x whose responsibilities weigh the lines; None if x plays no part."""
        means: Floats = parameters["means"][:, :-1]
        return parameters | {"means": means, "covariances": parameters["covariances"][:, :-1, :-1]}

    def public(self, parameters: Parameters) -> Parameters:
        return parameters | self.lines(parameters)
