"""pLSA and the mixed models in plain NumPy, with the methods of `reference.Mixture`."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit, logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from tests.helpers import reference

PRIOR = 0.01


class Topics(reference.Mixture):
    """A row for each occurrence. s = (documents × K, words × K)."""

    def __init__(self, counts, start):
        self.shape, self.start, self.n = counts.shape, start, counts.sum()
        self.documents, self.words = np.repeat(np.argwhere(counts >= 0), counts.ravel(), axis=0).T

    def joint(self, theta, rows=slice(None)):
        return theta["proportions"][self.documents[rows]] * theta["topics"].T[self.words[rows]]

    def s_i(self, theta, rows=slice(None)):
        posterior = self.joint(theta, rows) / self.joint(theta, rows).sum(axis=1, keepdims=True)
        places = (
            np.eye(self.shape[0])[self.documents[rows]],
            np.eye(self.shape[1])[self.words[rows]],
        )
        return (np.hstack(places)[:, :, None] * posterior[:, None]).reshape(len(posterior), -1)

    def T(self, s):
        counts = abs(s).reshape(sum(self.shape), -1) + PRIOR / self.n
        documents, words = np.split(counts, self.shape[:1])
        return {
            "proportions": documents / documents.sum(axis=1, keepdims=True),
            "topics": (words / words.sum(axis=0)).T,
        }

    def neg_w(self, s):
        theta = self.T(s)
        penalty = PRIOR / self.n * sum(np.log(each).sum() for each in theta.values())
        return np.log(self.joint(theta).sum(axis=1)).mean() + penalty


def triangle(matrix):
    return matrix[np.tril_indices(len(matrix))]


def lower_from(entries):
    size = int(np.sqrt(2 * len(entries)))
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = entries
    return matrix


def symmetric_from(entries):
    return lower_from(entries) + np.tril(lower_from(entries), -1).T


class Mixed(reference.Mixture):
    """Each group is (X, y), in standard units. X begins with the q columns of random effects."""

    def __init__(self, groups, start):
        self.groups = groups
        self.n = len(groups)
        self.start = start | {"factor": np.linalg.cholesky(start["random_covariance"])}
        self.p = len(start["coefficients"])
        self.q = len(start["random_covariance"])

    def s_i(self, theta, rows=slice(None)):
        chosen = [self.groups[i] for i in np.arange(self.n)[rows]]
        carried = [theta["coefficients"], triangle(theta["factor"])]
        return np.array([np.hstack(carried + self.expect(theta, x, y)) for x, y in chosen])

    def T(self, s):
        p = self.p
        m = self.q * (self.q + 1) // 2
        sizes = [p, m, p, m, p * (p + 1) // 2, m * (m + 1) // 2, m]
        beta, factor, score, factor_score, information, factor_information, moments, rest = (
            np.split(s, np.cumsum(sizes))
        )
        factor_step = np.linalg.solve(symmetric_from(factor_information), factor_score)
        theta = {
            "coefficients": beta + np.linalg.solve(symmetric_from(information), score),
            "factor": lower_from(factor + factor_step)
            @ np.linalg.cholesky(symmetric_from(moments)),
        }
        if len(rest):
            theta["variance"] = (rest[0] - factor_step @ factor_score) / rest[1]
        return theta

    def neg_w(self, s):
        return np.mean([self.log_likelihood(self.T(s), x, y) for x, y in self.groups])


class LinearMixed(Mixed):
    def covariance(self, theta, x):
        loadings = x[:, : self.q] @ theta["factor"]
        return loadings @ loadings.T + theta["variance"] * np.eye(len(x))

    def log_likelihood(self, theta, x, y):
        return multivariate_normal.logpdf(y, x @ theta["coefficients"], self.covariance(theta, x))

    def expect(self, theta, x, y):
        z = x[:, : self.q]
        loadings = z @ theta["factor"]
        precision = np.linalg.inv(self.covariance(theta, x))
        r = y - x @ theta["coefficients"]
        mean = loadings.T @ precision @ r
        moments = np.eye(self.q) - loadings.T @ precision @ loadings + np.outer(mean, mean)

        # Λ's entry (a, c) multiplies z_a b_c.
        a, c = np.tril_indices(self.q)
        factor_score = (np.outer(z.T @ r, mean) - z.T @ loadings @ moments)[a, c]
        factor_information = (z.T @ z)[np.ix_(a, a)] * moments[np.ix_(c, c)]
        squares = r @ r - 2 * r @ loadings @ mean + np.trace(loadings @ moments @ loadings.T)
        weighted = theta["variance"] * x.T @ precision
        return [
            weighted @ r,
            factor_score,
            triangle(weighted @ x),
            triangle(factor_information),
            triangle(moments),
            squares,
            len(y),
        ]


class LogisticMixed(Mixed):
    """It integrates over b on a fine grid."""

    GRID = np.linspace(-10, 10, 4001)

    def log_joint(self, theta, x, y):
        eta = theta["factor"][0, 0] * self.GRID[:, None] + x @ theta["coefficients"]
        return norm.logpdf(self.GRID) + log_expit(np.where(y, eta, -eta)).sum(axis=1), eta

    def log_likelihood(self, theta, x, y):
        return logsumexp(self.log_joint(theta, x, y)[0]) + np.log(self.GRID[1] - self.GRID[0])

    def centring(self, theta, x, y):
        tau = theta["factor"][0, 0]
        offsets = x @ theta["coefficients"]
        mode = brentq(lambda b: tau * (y - expit(offsets + tau * b)).sum() - b, -50, 50)
        curvatures = expit(offsets + tau * mode) * expit(-offsets - tau * mode)
        return tau * curvatures @ x / (1 + tau**2 * curvatures.sum())

    def expect(self, theta, x, y):
        b = self.GRID
        logs, eta = self.log_joint(theta, x, y)
        weights = softmax(logs)
        residuals = y - expit(eta)
        curvatures = expit(eta) * expit(-eta) + residuals**2 / 2
        k = self.centring(theta, x, y)
        centred = x - theta["factor"][0, 0] * k
        return [
            weights @ residuals @ centred + weights @ b * k,
            weights * b @ residuals.sum(axis=1),
            triangle(centred.T * (weights @ curvatures) @ centred + np.outer(k, k)),
            weights * b**2 @ curvatures.sum(axis=1),
            weights @ b**2,
        ]


def linear_maximum(groups, q):
    """The best log-likelihood and its coefficients, as lme4 finds them: by profiling, not by EM."""
    y_all = np.concatenate([y for _, y in groups])

    def profile(entries):
        whitened = []
        log_determinant = 0.0
        for x, y in groups:
            loadings = x[:, :q] @ lower_from(entries)
            root = np.linalg.cholesky(np.eye(len(y)) + loadings @ loadings.T)
            whitened.append(np.linalg.solve(root, np.c_[x, y]))
            log_determinant += 2 * np.log(np.diag(root)).sum()
        rows = np.vstack(whitened)
        beta, squares = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[:2]
        deviance = len(y_all) * (np.log(2 * np.pi * squares[0] / len(y_all)) + 1) + log_determinant
        return deviance / 2, beta

    starts = np.random.default_rng(0).normal(size=(3, q * (q + 1) // 2))
    found = [minimize(lambda entries: profile(entries)[0], start) for start in starts]
    best = min(found, key=lambda result: result.fun)
    return -best.fun, profile(best.x)[1]
