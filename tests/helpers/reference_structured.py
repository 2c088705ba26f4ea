"""pLSA and the mixed models in plain NumPy, with the methods of `reference.Mixture`."""

import numpy as np
from scipy.special import expit, logsumexp, softmax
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


class LinearMixed(reference.Mixture):
    """Each group is (Z, X, y). The columns are in standard units already."""

    def __init__(self, groups, start):
        self.groups, self.start, self.q = groups, start, groups[0][0].shape[1]
        self.n = len(groups)

    def marginal(self, theta, z, x):
        mean = np.hstack([z, x]) @ theta["coefficients"]
        return mean, z @ theta["random_covariance"] @ z.T + theta["variance"] * np.eye(len(z))

    def s_i(self, theta, rows=slice(None)):
        each, d = [], theta["random_covariance"]
        for z, x, y in (self.groups[i] for i in np.arange(len(self.groups))[rows]):
            mean, covariance = self.marginal(theta, z, x)
            gain = d @ z.T @ np.linalg.inv(covariance)
            u, spread = theta["coefficients"][: self.q] + gain @ (y - mean), d - gain @ z @ d
            square = np.square(y - z @ u).sum() + np.trace(z @ spread @ z.T)
            second = (spread + np.outer(u, u))[np.triu_indices(self.q)]
            each.append(np.hstack([u, second, x.T @ (y - z @ u), square]))
        return np.array(each)

    def T(self, s):
        (i, j), n = np.triu_indices(self.q), len(self.groups)
        u, second, cross, square = np.split(s, [self.q, self.q + len(i), len(s) - 1])
        x, d = np.vstack([group[1] for group in self.groups]), np.empty((self.q, self.q))
        d[i, j] = d[j, i] = second - u[i] * u[j]
        slopes = np.linalg.solve(x.T @ x / n, cross)
        variance = (square[0] - slopes @ cross) * n / len(x)
        return {"coefficients": np.append(u, slopes), "random_covariance": d, "variance": variance}

    def neg_w(self, s):
        laws = (
            (multivariate_normal(*self.marginal(self.T(s), z, x)), y) for z, x, y in self.groups
        )
        return np.mean([law.logpdf(y) for law, y in laws])


class LogisticMixed(reference.Mixture):
    """Each group is (X, y). It integrates over u on a fine grid."""

    GRID = np.linspace(-15, 15, 3001)

    def __init__(self, groups, start):
        self.groups, self.start = groups, start

    def log_joint(self, theta, x, y):
        mean, *slopes = theta["coefficients"]
        eta = self.GRID[:, None] + x @ slopes
        prior = norm.logpdf(self.GRID, mean, np.sqrt(np.ravel(theta["random_covariance"])[0]))
        return prior + np.log(expit(np.where(y, eta, -eta))).sum(axis=1), eta

    def s_i(self, theta, rows=slice(None)):
        each, u = [], self.GRID
        for x, y in self.groups:
            logs, eta = self.log_joint(theta, x, y)
            weights, omega = softmax(logs), np.tanh(eta / 2) / (2 * eta)
            second = (x.T * (weights @ omega) @ x)[np.triu_indices(x.shape[1])]
            first = x.T @ (y - 0.5 - (weights * u) @ omega)
            each.append(np.hstack([weights @ u, weights @ u**2, first, second]))
        return np.array(each)

    def T(self, s):
        r = self.groups[0][0].shape[1]
        (i, j), matrix = np.triu_indices(r), np.empty((r, r))
        matrix[i, j] = matrix[j, i] = s[2 + r :]
        coefficients = np.append(s[0], np.linalg.solve(matrix, s[2 : 2 + r]))
        return {"coefficients": coefficients, "random_covariance": [[s[1] - s[0] ** 2]]}

    def neg_w(self, s):
        logs = [logsumexp(self.log_joint(self.T(s), x, y)[0]) for x, y in self.groups]
        return np.mean(logs) + np.log(self.GRID[1] - self.GRID[0])
