"""How sure the number of components is, and the grouping."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.fitting.choosing.selection import ChosenMixture
from emtool.fitting.choosing.separation import groups_of
from emtool.fitting.options import FitOptions
from emtool.fitting.rules import RESAMPLES
from emtool.fitting.search.search import Solution
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Floats, Indices

_FRESH_STARTS = 2


class RunnerUp(NamedTuple):
    g: int
    behind: float  # in the criterion's points
    noise: float  # the standard error of that, over tables like this one
    agreement: float  # of its grouping with the best one's

    @property
    def ties(self) -> bool:
        return bool(self.behind < self.noise)


class Doubts(NamedTuple):
    runner_up: RunnerUp | None
    stability: float | None  # if K was chosen, and is above 1
    joined: list[list[int]]  # the groups of components that are not separate

    @classmethod
    def of(cls, choice: ChosenMixture, scorer: Scorer, options: FitOptions) -> "Doubts":
        """`scorer` is the final model's. Lines may cross, so they are not asked to be separate."""
        second = _runner_up(choice)
        groups = groups_of(scorer.responsibilities(choice.sample), choice.sample.weights_of())
        members = [np.flatnonzero(groups == k).tolist() for k in np.unique(groups)]
        joined = [each for each in members if len(each) > 1 and not scorer.family.has_target]
        return cls(second, _stability(choice, options) if second else None, joined)


def adjusted_rand_index(first: Indices, second: Indices, weights: Floats) -> float:
    """Hubert and Arabie (1985), on shares of pairs, so that rows may have any weights."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), weights / weights.sum())
    selves = np.square(weights / weights.sum()).sum()
    both, one, other = (
        (np.square(shares).sum() - selves) / (1 - selves)
        for shares in (table, table.sum(axis=1), table.sum(axis=0))
    )
    most = (one + other) / 2 - one * other
    return float((both - one * other) / most) if most > 1e-12 else 1.0


def _agreement(first: Solution, second: Solution, weights: Floats) -> float:
    labels = (each.responsibilities.argmax(axis=1) for each in (first, second))
    return adjusted_rand_index(next(labels), next(labels), weights)


def _runner_up(choice: ChosenMixture) -> RunnerUp | None:
    best = choice.best
    weights = choice.sample.weights_of()
    others = [each for each in choice.candidates if each is not best]
    if not others:
        return None
    second = min(others, key=lambda each: each.criterion)
    leads = best.solution.log_densities - second.solution.log_densities
    noise = 2 * sqrt(choice.evidence * np.cov(leads, aweights=weights, ddof=0))
    agreement = _agreement(best.solution, second.solution, weights)
    return RunnerUp(second.g, second.criterion - best.criterion, noise, agreement)


def _stability(choice: ChosenMixture, options: FitOptions) -> float | None:
    """The mean agreement with refits on randomly reweighted rows, a Bayesian bootstrap.

    Each is the likeliest from the solution itself and from fresh starts.
    """
    solution = choice.best.solution
    sample = choice.search.sample
    rng = np.random.default_rng(options.seed)
    weights = sample.weights_of()
    agreements = []
    for _ in range(RESAMPLES if solution.g > 1 else 0):
        drawn = weights * rng.exponential(size=sample.n)
        data = WeightedData(sample.values, sample.centre, drawn, sample.has_gaps)
        search = choice.search.reweighted(data, rng)
        starts = [solution.responsibilities, *search.partitions(solution.g, _FRESH_STARTS)]
        if refit := search.best(solution.family, starts):
            agreements.append(_agreement(solution, refit, weights))
    return float(np.mean(agreements)) if agreements else None
