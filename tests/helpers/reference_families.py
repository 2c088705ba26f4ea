"""Mixtures of other families in plain NumPy, with the methods of `reference.Mixture`."""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t, norm, poisson

from tests.helpers import reference


class Mixed(reference.Mixture):
    """Diagonal Gaussian, categorical and Poisson columns. Any may be absent, and cells missing."""

    def __init__(self, x, codes, counts, start, weights=None):
        self.x, self.codes, self.counts, self.start, self.n = x, codes, counts, start, len(x)
        self.g, self.weights = len(start["weights"]), weights
        sizes = np.nanmax(codes, axis=0, initial=-1).astype(int) + 1
        self.columns = np.repeat(np.arange(len(sizes)), sizes)
        self.levels = np.array([level for size in sizes for level in range(size)])

    def log_joint(self, theta, rows=slice(None)):
        logs = np.log(theta["weights"]) + np.zeros((self.n, 1))[rows]
        if self.x.size:
            each = norm.logpdf(self.x[rows, None], theta["means"], np.sqrt(theta["covariances"]))
            logs += np.nansum(each, axis=2)
        if self.codes.size:
            logs += self.indicators(rows) @ np.log(theta["probabilities"]).T
        if self.counts.size:
            logs += np.nansum(poisson.logpmf(self.counts[rows, None], theta["rates"]), axis=2)
        return logs

    def indicators(self, rows):
        return self.codes[rows][:, self.columns] == self.levels

    def s_i(self, theta, rows=slice(None)):
        posterior, x, counts = (
            softmax(self.log_joint(theta, rows), 1),
            self.x[rows],
            self.counts[rows],
        )
        features = [self.indicators(rows), np.hstack([np.nan_to_num(counts), counts >= 0])]
        features = [each[:, None] for each in features]
        if self.x.size:
            gaps, means = np.isnan(x)[:, None], theta["means"]
            squares = np.where(gaps, means**2 + theta["covariances"], x[:, None] ** 2)
            features = [np.where(gaps, means, x[:, None]), squares, *features]
        parts = [(posterior[:, :, None] * each).reshape(len(x), -1) for each in features]
        return np.hstack([posterior, *parts])

    def T(self, s):
        g, p = self.g, self.x.shape[1]
        ends = g * np.cumsum([1, p, p, len(self.levels)])
        masses, first, second, levels, counts = (x.reshape(g, -1) for x in np.split(s, ends))
        return {
            "weights": masses[:, 0] / masses.sum(),
            "means": first / masses,
            "covariances": second / masses - (first / masses) ** 2,
            "probabilities": levels / (levels @ (self.columns[:, None] == self.columns)),
            "rates": np.divide(*np.hsplit(counts, 2)),
        }

    def log_densities(self, theta):
        return logsumexp(self.log_joint(theta), axis=1)

    def neg_w(self, s):
        return self.log_densities(self.T(s)).mean()


class StudentT(reference.Mixture):
    """s = (masses, then for each component: its mass, and the sums of u, u z and u z_i z_j)."""

    DEGREES = 3

    def __init__(self, y, start):
        super().__init__(y, "full", start)
        self.centre = np.median(y, axis=0)

    def log_joint(self, theta, y):
        pairs = zip(theta["means"], theta["scales"], strict=True)
        logs = [multivariate_t(mean, scale, self.DEGREES).logpdf(y) for mean, scale in pairs]
        return np.log(theta["weights"]) + np.reshape(logs, (self.g, -1)).T

    def s_i(self, theta, rows=slice(None)):
        y, (i, j) = self.y[rows], np.triu_indices(self.p)
        posterior, d = softmax(self.log_joint(theta, y), axis=1), y[:, None] - theta["means"]
        distances = np.einsum("nki,kij,nkj->nk", d, np.linalg.inv(theta["scales"]), d)
        u, z = (self.DEGREES + self.p) / (self.DEGREES + distances), y - self.centre
        features = np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]])
        own = np.dstack([posterior, (posterior * u)[:, :, None] * features[:, None]])
        return np.hstack([posterior, own.reshape(len(y), -1)])

    def T(self, s):
        g, p, (i, j) = self.g, self.p, np.triu_indices(self.p)
        masses, u, first, second = np.hsplit(s[g:].reshape(g, -1), [1, 2, 2 + p])
        scales = np.empty((g, p, p))
        scales[:, i, j] = scales[:, j, i] = (second - first[:, i] * first[:, j] / u) / masses
        return {"weights": s[:g] / s[:g].sum(), "means": self.centre + first / u, "scales": scales}
