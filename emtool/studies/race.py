"""Tuning by successive halving, within an allowance of passes."""

from collections.abc import Callable
from itertools import count
from math import ceil, log
from typing import NamedTuple

import numpy as np

ROUNDS = 4
_LEAST_PASSES = 8
_HOPELESS = 100  # times the budget: the score of a run that diverges or makes no progress


class Attempt(NamedTuple):
    spent: float  # passes
    reached: bool
    progress: float
    """The share of the way from the first ln ‖h‖² down to ln ε; 0 if the run diverged."""


class Winner(NamedTuple):
    setting: int
    spent: float
    starts: int


def projected(attempt: Attempt, budget: float) -> float:
    """The passes to ε if a run that was cut short went on at its average rate."""
    if attempt.reached:
        return max(attempt.spent, 1e-9)
    worst = _HOPELESS * budget
    return min(worst, attempt.spent / attempt.progress) if attempt.progress > 0 else worst


def race(
    size: int, attempt: Callable[[int, int, float], Attempt], allowance: float, budget: float
) -> Winner:
    """The best of `size` settings. `attempt(setting, start, passes)` makes one run.

    Each round gets an equal part of what is left. All settings still in the race run from the same
    new starts, and the best go on. Early rounds have many settings, and so cut runs short.
    """
    alive, scores, starts, spent = np.arange(size), np.zeros(size), count(), 0.0
    for round_ in range(ROUNDS):
        share, used, latest = (allowance - spent) / (ROUNDS - round_), 0.0, 0.0
        cap = min(budget, max(_LEAST_PASSES, share / len(alive)))
        while used + latest / 2 < share or not spent + used:
            start = next(starts)
            attempts = [attempt(int(k), start, cap) for k in alive]
            # A longer run says more.
            scores[alive] += cap * np.log([projected(each, budget) for each in attempts])
            latest = sum(max(1.0, each.spent) for each in attempts)
            used += latest
        spent += used
        kept = max(2, ceil(size * (2 / size) ** ((round_ + 1) / (ROUNDS - 1)) - 1e-9))
        alive = alive[np.argsort(scores[alive], kind="stable")][:kept]
    return Winner(int(alive[0]), spent, next(starts))


def progress(first: float, least: float, epsilon: float) -> float:
    return log(first / least) / log(first / epsilon) if epsilon < least <= first else 0.0
