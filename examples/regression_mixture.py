"""A mixture of linear regressions, as a plug-in model.

The last column is the response y. The other columns and a constant are the regressors x.

    emtool run --model examples/regression_mixture.py:RegressionMixture \\
        --dataset points.csv --components 2 --algo all
"""

import numpy as np
from scipy.special import logsumexp, softmax


def with_constant(rows):
    """Each row as (1, regressors, response)."""
    return np.column_stack([np.ones(len(rows)), rows])


class RegressionMixture:
    def __init__(self, data, components):
        self.data, self.g = data, components

    def initial(self, rng):
        z = with_constant(self.data)
        pooled = np.linalg.lstsq(z[:, :-1], z[:, -1])[0]
        spread = np.std(z[:, -1] - z[:, :-1] @ pooled)
        return {
            "weights": np.full(self.g, 1 / self.g),
            "coefficients": pooled + spread * rng.normal(size=(self.g, len(pooled))) / 2,
            "variances": np.full(self.g, spread**2),
        }

    def s_bar(self, theta, rows):
        """For each row and component, the responsibility times z zᵀ."""
        z = with_constant(rows)
        posterior = softmax(self.log_joint(theta, z), axis=1)
        return np.einsum("nk,ni,nj->nkij", posterior, z, z).reshape(len(rows), -1)

    def T(self, s):
        """Weighted least squares. Outside the domain of T, cholesky raises LinAlgError."""
        side = self.data.shape[1] + 1
        moments = s.reshape(self.g, side, side)
        np.linalg.cholesky(moments)
        masses, xx, xy = moments[:, 0, 0], moments[:, :-1, :-1], moments[:, :-1, -1]
        coefficients = np.linalg.solve(xx, xy[..., None])[..., 0]
        variances = (moments[:, -1, -1] - (coefficients * xy).sum(axis=1)) / masses
        return {
            "weights": masses / masses.sum(),
            "coefficients": coefficients,
            "variances": variances,
        }

    def objective(self, theta):
        """F(θ), the negated mean log-likelihood."""
        return -logsumexp(self.log_joint(theta, with_constant(self.data)), axis=1).mean()

    def log_joint(self, theta, z):
        residuals = z[:, -1:] - z[:, :-1] @ theta["coefficients"].T
        variances = theta["variances"]
        return (
            np.log(theta["weights"])
            - (np.log(2 * np.pi * variances) + residuals**2 / variances) / 2
        )
