"""A latent class model, as a plug-in: within a class, the answers to all questions are independent.

Each column holds one question's answers as whole numbers. With --keep-missing a cell may be empty.

    emtool run --model examples/latent_class.py:LatentClass --dataset survey.csv --components 3
"""

import numpy as np
from scipy.special import logsumexp, softmax


class LatentClass:
    def __init__(self, data, components):
        self.data, self.g = data, components
        levels = [np.unique(column[~np.isnan(column)]) for column in data.T]
        self.answers = np.concatenate(levels)
        self.questions = np.repeat(np.arange(len(levels)), [len(each) for each in levels])

    def initial(self, rng):
        counts = rng.uniform(0.5, 1.5, (self.g, len(self.answers)))
        return self.T(np.concatenate([np.ones(self.g), counts.ravel()]))

    def s_bar(self, theta, rows):
        """For each row: its responsibilities, and each of them times its indicators."""
        given = self.indicators(rows)
        posterior = softmax(self.log_joint(theta, given), axis=1)
        counts = posterior[:, :, None] * given[:, None]
        return np.hstack([posterior, counts.reshape(len(rows), -1)])

    def T(self, s):
        if (s < 0).any():
            raise ArithmeticError("a count is negative")
        masses, counts = s[: self.g], s[self.g :].reshape(self.g, -1) + 1e-100
        totals = counts @ (self.questions[:, None] == self.questions)
        return {"weights": masses / masses.sum(), "probabilities": counts / totals}

    def objective(self, theta):
        """F(θ), the negated mean log-likelihood."""
        return -logsumexp(self.log_joint(theta, self.indicators(self.data)), axis=1).mean()

    def indicators(self, rows):
        """Whether each row gave each answer. A missing cell gave none."""
        return rows[:, self.questions] == self.answers

    def log_joint(self, theta, given):
        return np.log(theta["weights"]) + given @ np.log(theta["probabilities"]).T
