"""The paper's boxes and its model, transcribed into plain NumPy. Shares no code with emtool.

Each algorithm is a generator of Ŝ, from row 0 on. `draw()` returns the next mini-batch.
"""

from itertools import count

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal


class Mixture:
    """s = (masses, first moments, second moments), for the data as given."""

    def __init__(self, y, family, start):
        self.y, self.family, self.start = y, family, start
        self.n, self.p = y.shape
        self.g = len(start["weights"])

    def log_joint(self, theta, y):
        def matrix(k):
            covariances = np.asarray(theta["covariances"])
            if self.family in ("tied", "means"):
                return covariances
            return covariances[k] if self.family == "full" else covariances[k] * np.eye(self.p)

        logs = [multivariate_normal.logpdf(y, theta["means"][k], matrix(k)) for k in range(self.g)]
        return np.log(theta["weights"]) + np.reshape(logs, (self.g, len(y))).T

    def s_i(self, theta, rows=slice(None)):
        y = self.y[rows]
        posterior = softmax(self.log_joint(theta, y), axis=1)
        i, j = np.triu_indices(self.p)
        second = {"full": [y[:, i] * y[:, j]], "diag": [y**2], "spherical": [y**2]}
        parts = [
            (posterior[:, :, None] * f[:, None]).reshape(len(y), -1)
            for f in [y, *second.get(self.family, [])]
        ]
        return np.hstack([posterior, *parts])

    def T(self, s):
        g, p = self.g, self.p
        masses = s[:g]
        means = s[g : g + g * p].reshape(g, p) / masses[:, None]
        second = s[g + g * p :].reshape(g, -1) / masses[:, None]
        if self.family == "means":
            return {**self.start, "means": means}
        if self.family == "tied":
            covariances = self.y.T @ self.y / self.n - (masses * means.T) @ means
        elif self.family == "full":
            i, j = np.triu_indices(p)
            covariances = np.zeros((g, p, p))
            covariances[:, i, j] = covariances[:, j, i] = second
            covariances -= means[:, :, None] * means[:, None, :]
        else:
            covariances = second - means**2
            covariances = covariances.mean(axis=1) if self.family == "spherical" else covariances
        return {"weights": masses / masses.sum(), "means": means, "covariances": covariances}

    def s_bar_T(self, s, rows=slice(None)):
        return self.s_i(self.T(s), rows).mean(axis=0)

    def s_init(self):
        return self.s_i(self.start).mean(axis=0)

    def h_sq(self, s):
        return np.sum((self.s_bar_T(s) - s) ** 2)

    def neg_w(self, s):
        return logsumexp(self.log_joint(self.T(s), self.y), axis=1).mean()


def em(model, s, **_):
    while True:
        s = model.s_bar_T(s)
        yield s


def online_em(model, s, draw, gamma, **_):
    s = model.s_bar_T(s)
    while True:
        yield s
        s = s + gamma() * (model.s_bar_T(s, draw()) - s)


def _refreshed(model, memory, mean, s, batch, twice):
    new = memory.copy()
    new[batch] = model.s_i(model.T(s), batch)
    counted = batch if twice else np.unique(batch)
    return new, mean + (new[counted] - memory[counted]).sum(axis=0) / model.n


def iem(model, s, draw, gamma, twice=False, **_):
    memory = model.s_i(model.T(s))
    s = mean = memory.mean(axis=0)
    while True:
        yield s
        memory, mean = _refreshed(model, memory, mean, s, draw(), twice)
        s = s + gamma() * (mean - s)


def fiem(model, s, draw, gamma, twice=False, **_):
    memory = model.s_i(model.T(s))
    s = mean = memory.mean(axis=0)
    while True:
        yield s
        memory, mean = _refreshed(model, memory, mean, s, draw(), twice)
        second = draw()
        v = mean - memory[second].mean(axis=0)
        s = s + gamma() * (model.s_bar_T(s, second) - s + v)


def sem_vr(model, s, draw, gamma, k_in, **_):
    anchor, full = s, model.s_bar_T(s)
    while True:
        yield s
        for _k in range(k_in - 1):
            batch = draw()
            v = full - model.s_bar_T(anchor, batch)
            s = s + gamma() * (model.s_bar_T(s, batch) - s + v)
            yield s
        anchor, full = s, model.s_bar_T(s)
        s = s + gamma() * (full - s)


def spider_em(model, s, draw, gamma, k_in, **_):
    before, estimate = s, model.s_bar_T(s)
    while True:
        yield s
        for _k in range(k_in - 1):
            batch = draw()
            estimate = estimate + model.s_bar_T(s, batch) - model.s_bar_T(before, batch)
            before, s = s, s + gamma() * (estimate - s)
            yield s
        before, estimate = s, model.s_bar_T(s)
        s = s + gamma() * (estimate - s)


def spider_em_with_control_variate(model, s, draw, gamma, k_in, **_):
    """The supplement's equivalent description."""
    before, tilde = s, model.s_bar_T(s)
    while True:
        yield s
        v = 0
        for _k in range(k_in - 1):
            batch = draw()
            v = v + tilde - model.s_bar_T(before, batch)
            tilde = model.s_bar_T(s, batch)
            before, s = s, s + gamma() * (tilde - s + v)
            yield s
        before, tilde = s, model.s_bar_T(s)
        s = s + gamma() * (tilde - s)


def spider_em_pl(model, s, draw, gamma, xis, **_):
    for xi in xis:
        before, estimate = s, model.s_bar_T(s)
        yield s
        for _k in range(xi):
            batch = draw()
            estimate = estimate + model.s_bar_T(s, batch) - model.s_bar_T(before, batch)
            before, s = s, s + gamma() * (estimate - s)
            yield s
        gamma()  # the restart is an iteration too


BOXES = {
    "em": em,
    "online-em": online_em,
    "iem": iem,
    "fiem": fiem,
    "sem-vr": sem_vr,
    "spider-em": spider_em,
    "spider-em-pl": spider_em_pl,
}


def step_sizes(size, decay=0.0):
    return (size * k**-decay for k in count(1)).__next__
