"""A mixture of multivariate Student-t components (Peel and McLachlan 2000), as a compiled family.

A row far from a component counts for less in it, so outliers hardly move its mean and scale.

    emtool run --model examples/student_t.py:StudentT --dataset points.csv --components 3

With z = y − centre, both the squared distance δ and the statistic are linear in the features
(1, z, z_i z_j for i ≤ j). emtool has a fast product for each.
"""

from math import lgamma, log, pi

import numba
import numpy as np

from emtool import feature_sums, quadratic_forms


@numba.njit
def centred(theta, columns):
    z = columns.copy()
    for j in range(len(z)):
        for r in range(z.shape[1]):
            z[j, r] -= theta[0, 2 + j]
    return z


@numba.njit
def write_component(row, mean, scale):
    """A row of θ: the log-density at the mean, ν, the centre, and δ's coefficients.

    ν and the centre are already there, and `mean` is about it.
    """
    p, nu, root = len(mean), row[1], np.linalg.cholesky(scale)
    precision, at = np.linalg.inv(scale), 3 + 2 * p
    row[0] = lgamma((nu + p) / 2) - lgamma(nu / 2) - p / 2 * log(nu * pi)
    row[2 + p] = 0.0
    for i in range(p):
        row[0] -= log(root[i, i])
        pull = 0.0
        for j in range(p):
            pull += precision[i, j] * mean[j]
        row[2 + p] += pull * mean[i]
        row[3 + p + i] = -2 * pull
        for j in range(i, p):
            row[at] = precision[i, j] * (1 if i == j else 2)
            at += 1


class StudentT:
    def __init__(self, data, components, nu=4.0):
        """`nu` is ν, the degrees of freedom, as in StudentT[nu=3]."""
        if not nu > 0:
            raise ValueError("nu must be above 0")
        if np.isnan(data).any():
            raise ValueError("it needs complete rows; use --drop-missing")
        self.data, self.g, self.p, self.nu = data, components, data.shape[1], nu

    def initial(self, rng):
        means = self.data[rng.choice(len(self.data), self.g, replace=False)]
        return {"means": means, "scales": np.array([np.diag(self.data.var(axis=0))] * self.g)}

    def pack(self, parameters):
        p, centre = self.p, np.median(self.data[:: 1 + len(self.data) // 1000], axis=0)
        theta = np.zeros((self.g, 3 + 2 * p + p * (p + 1) // 2))
        theta[:, 1], theta[:, 2 : 2 + p] = self.nu, centre
        for k in range(self.g):
            write_component(theta[k], parameters["means"][k] - centre, parameters["scales"][k])
        return theta

    def unpack(self, theta):
        p, upper = self.p, np.zeros((self.g, self.p, self.p))
        upper[:, *np.triu_indices(p)] = theta[:, 3 + 2 * p :]
        scales = np.linalg.inv((upper + upper.mT) / 2)
        means = theta[:, 2 : 2 + p] - (scales @ theta[:, 3 + p : 3 + 2 * p, None])[..., 0] / 2
        return {"means": means, "scales": scales}

    @staticmethod
    @numba.njit
    def log_densities(theta, columns, memo):
        p, nu = len(columns), theta[0, 1]
        out = quadratic_forms(theta[:, 2 + p :], centred(theta, columns))
        for k in range(len(out)):
            for r in range(out.shape[1]):
                growth = 1 + max(out[k, r], 0.0) / nu
                memo[k, r] = (nu + p) / nu / growth  # u, the row's expected weight
                out[k, r] = theta[k, 0] - (nu + p) / 2 * log(growth)
        return out

    @staticmethod
    @numba.njit
    def statistics(theta, columns, memo, responsibilities):
        """The mass, and then the features summed with the weights responsibility × u."""
        sums = feature_sums(responsibilities * memo, centred(theta, columns))
        out = np.empty((len(sums), 1 + sums.shape[1]))
        for k in range(len(out)):
            out[k, 0] = responsibilities[k].sum()
            for f in range(sums.shape[1]):
                out[k, 1 + f] = sums[k, f]
        return out

    @staticmethod
    @numba.njit
    def m_step(s, theta):
        p = int(np.sqrt(2 * (s.shape[1] - 1))) - 1  # there are (p + 1)(p + 2) / 2 features
        scale = np.empty((p, p))
        for k in range(len(s)):
            mass, weight, first, at = s[k, 0], s[k, 1], s[k, 2 : 2 + p], 2 + p
            if mass <= 0 or weight <= 0:
                return False
            for i in range(p):
                for j in range(i, p):
                    scale[i, j] = scale[j, i] = (s[k, at] - first[i] * first[j] / weight) / mass
                    at += 1
            write_component(theta[k], first / weight, scale)  # raises if it is not definite
        return True
