"""Answers of yes and no from latent classes, on which EM creeps."""

import numpy as np
import pandas as pd

CHANCES_OF_YES = np.array(
    [[0.9, 0.65, 0.95, 0.9, 0.8], [0.85, 0.6, 0.35, 0.6, 0.5], [0.2, 0.1, 0.7, 0.6, 0.3]]
)
SHARES = np.array([0.6, 0.23, 0.17])


def _frame(answers):
    columns = list("abcde")[: answers.shape[1]]
    return pd.DataFrame(np.where(answers, "yes", "no"), columns=columns)


def expected_survey(n):
    """About n rows, with each pattern as often as expected, and the truth's log-likelihood.

    The truth is then the maximum, but for the rounding of the frequencies.
    """
    patterns = np.array(list(np.ndindex((2,) * 5)), bool)
    chances = np.where(patterns[:, None], CHANCES_OF_YES, 1 - CHANCES_OF_YES).prod(axis=2) @ SHARES
    times = np.round(n * chances).astype(int)
    return _frame(patterns.repeat(times, axis=0)), times @ np.log(chances)


def drawn_survey(rng, n, questions):
    """Of two classes, 65 % say yes with chance 0.25, and the others with chance 0.8."""
    is_second = rng.random((n, 1)) < 0.35
    return _frame(rng.random((n, questions)) < np.where(is_second, 0.8, 0.25))
