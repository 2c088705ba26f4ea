"""Missing cells, regressions and weights in plain NumPy, row by row. Shares no code with emtool."""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from tests.helpers.reference import Mixture


def matrix_of(theta, family, k, p):
    covariances = np.asarray(theta["covariances"])
    if family == "tied":
        return covariances
    return covariances[k] if family == "full" else covariances[k] * np.eye(p)


class Gaps(Mixture):
    """Ghahramani and Jordan (1994). s = (masses, first moments, second moments)."""

    def given_observed(self, theta, row, k):
        """Under component k: the observed cells' log-density, the row's mean and its covariance."""
        mean, sigma = theta["means"][k], matrix_of(theta, self.family, k, self.p)
        seen = ~np.isnan(row)
        if not seen.any():
            return 0.0, mean, sigma
        inner = sigma[np.ix_(seen, seen)]
        gain = sigma[:, seen] @ np.linalg.inv(inner)
        offset = row[seen] - mean[seen]
        log = -(offset @ np.linalg.solve(inner, offset) + np.linalg.slogdet(2 * np.pi * inner)[1])
        return log / 2, mean + gain @ offset, sigma - gain @ sigma[seen]

    def parts(self, theta, y):
        each = [[self.given_observed(theta, row, k) for k in range(self.g)] for row in y]
        logs, means, spreads = (np.array([[x[j] for x in row] for row in each]) for j in range(3))
        return logs + np.log(theta["weights"]), means, spreads

    def log_joint(self, theta, y):
        return self.parts(theta, y)[0]

    def imputed(self, theta, y):
        logs, means, _ = self.parts(theta, y)
        return np.einsum("nk,nkp->np", softmax(logs, axis=1), means)

    def s_i(self, theta, rows=slice(None)):
        logs, means, spreads = self.parts(theta, self.y[rows])
        posterior, seconds = softmax(logs, axis=1), means[..., None] * means[..., None, :] + spreads
        moments = posterior[..., None] * means, posterior[..., None, None] * seconds
        return np.hstack([posterior, *(x.reshape(len(logs), -1) for x in moments)])

    def T(self, s):
        g, p = self.g, self.p
        masses = s[:g]
        means = s[g : g + g * p].reshape(g, p) / masses[:, None]
        each = s[g + g * p :].reshape(g, p, p) / masses[:, None, None]
        each = each - means[:, :, None] * means[:, None, :]
        variances = np.diagonal(each, axis1=1, axis2=2)
        covariances = {
            "full": each,
            "tied": np.tensordot(masses, each, 1) / masses.sum(),
            "diag": variances,
            "spherical": variances.mean(axis=1),
        }
        weights = masses / masses.sum()
        return {"weights": weights, "means": means, "covariances": covariances[self.family]}


class Lines(Mixture):
    """Regressions of the last column on the others; "experts" adds Gaussian gates on them."""

    def log_joint(self, theta, y):
        x, lines = y[:, :-1], np.asarray(theta["coefficients"])
        logs = norm.logpdf(y[:, -1:], lines[:, 0] + x @ lines[:, 1:].T, np.sqrt(theta["variances"]))
        if self.family == "experts":
            logs += np.transpose([multivariate_normal.logpdf(x, *gate) for gate in theta["gates"]])
        return logs + np.log(theta["weights"])

    def s_i(self, theta, rows=slice(None)):
        y = self.y[rows]
        z, posterior = np.c_[np.ones(len(y)), y], softmax(self.log_joint(theta, y), axis=1)
        return np.einsum("nk,ni,nj->nkij", posterior, z, z).reshape(len(y), -1)

    def T(self, s):
        moments = s.reshape(self.g, self.p + 1, self.p + 1)
        masses, xx, xy = moments[:, 0, 0], moments[:, :-1, :-1], moments[:, :-1, -1]
        lines = np.linalg.solve(xx, xy[..., None])[..., 0]
        centres = xx[:, 0, 1:] / masses[:, None]
        return {
            "weights": masses / masses.sum(),
            "coefficients": lines,
            "variances": (moments[:, -1, -1] - (lines * xy).sum(axis=1)) / masses,
            "gates": [
                (c, m[1:, 1:] / m[0, 0] - np.outer(c, c)) for c, m in zip(centres, xx, strict=True)
            ],
        }


def weighted_em(model, weights, iterations):
    """θ after so many steps, and the weighted mean log-likelihood before each."""
    theta, values = model.start, []
    for _ in range(iterations):
        logs = logsumexp(model.log_joint(theta, model.y), axis=1)
        values.append(np.average(logs, weights=weights))
        theta = model.T(np.average(model.s_i(theta), axis=0, weights=weights))
    return theta, values
