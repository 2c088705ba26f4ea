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
"""The number of starts by k-means for each refit that measures stability."""


class RunnerUp(NamedTuple):
    """The second best number of components, compared with the best."""

    g: int
    behind: float
    """How much higher its criterion is."""
    standard_error: float
    """The standard error of `behind`, over tables like this one."""
    agreement: float
    """The adjusted Rand index between its grouping and the best one's."""

    @property
    def is_tie(self) -> bool:
        return bool(self.behind < self.standard_error)


class Doubts(NamedTuple):
    """Three reasons to doubt a chosen mixture: a close rival, instability, and overlap."""

    runner_up: RunnerUp | None
    """None if only one number of components was tried."""
    stability: float | None
    """The mean agreement with refits. It is measured only if K was chosen, and is above 1."""
    joined: list[list[int]]
    """The groups of two or more components that are not separate."""

    @classmethod
    def of(cls, choice: ChosenMixture, scorer: Scorer, options: FitOptions) -> "Doubts":
        """Examine a choice. `scorer` holds the final model, whose order numbers the components."""
        runner_up = _find_runner_up(choice)
        joined = _find_joined(scorer, choice.sample)
        stability = None if runner_up is None else _measure_stability(choice, options)
        return cls(runner_up, stability, joined)


def adjusted_rand_index(first: Indices, second: Indices, weights: Floats) -> float:
    """Measure how well two labellings, (n,), agree: 1 if they are the same, and 0 by chance.

    This is Hubert and Arabie's (1985) index. It uses shares of pairs in place of counts, so that
    rows may have any weights.
    """
    row_shares = weights / weights.sum()
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), row_shares)
    self_pairs = np.square(row_shares).sum()

    def share_together(group_shares: Floats) -> float:
        """The share of pairs of different rows that fall in the same group."""
        return (np.square(group_shares).sum() - self_pairs) / (1 - self_pairs)

    in_both = share_together(table)
    in_first = share_together(table.sum(axis=1))
    in_second = share_together(table.sum(axis=0))
    by_chance = in_first * in_second
    most_beyond_chance = (in_first + in_second) / 2 - by_chance
    if most_beyond_chance > 1e-12:
        return float((in_both - by_chance) / most_beyond_chance)
    return 1.0


def _agreement(first: Solution, second: Solution, weights: Floats) -> float:
    first_labels = first.responsibilities.argmax(axis=1)
    second_labels = second.responsibilities.argmax(axis=1)
    return adjusted_rand_index(first_labels, second_labels, weights)


def _find_runner_up(choice: ChosenMixture) -> RunnerUp | None:
    """Compare the best candidate with the second best, if there is one."""
    best = choice.best
    others = [candidate for candidate in choice.candidates if candidate is not best]
    if not others:
        return None
    second = min(others, key=lambda candidate: candidate.criterion)

    # Apart from penalties, the criteria differ by twice the sum of these over the counted rows.
    leads = best.solution.log_densities - second.solution.log_densities
    weights = choice.sample.weights_of()
    variance = np.cov(leads, aweights=weights, ddof=0)
    return RunnerUp(
        g=second.g,
        behind=second.criterion - best.criterion,
        standard_error=2 * sqrt(choice.evidence * variance),
        agreement=_agreement(best.solution, second.solution, weights),
    )


def _find_joined(scorer: Scorer, sample: WeightedData) -> list[list[int]]:
    """List the groups of two or more components that no valley parts."""
    if scorer.family.has_target:
        # Lines may cross, so they are not asked to be separate.
        return []
    groups = groups_of(scorer.responsibilities(sample), sample.weights_of())
    members = [np.flatnonzero(groups == group).tolist() for group in np.unique(groups)]
    return [components for components in members if len(components) > 1]


def _measure_stability(choice: ChosenMixture, options: FitOptions) -> float | None:
    """Give the mean agreement of the best solution with refits to randomly reweighted rows.

    This is a Bayesian bootstrap. Each refit is the likeliest of those from the solution itself and
    from fresh starts. The result is None for a single component, or if every refit fails.
    """
    solution = choice.best.solution
    if solution.g == 1:
        return None
    sample = choice.search.sample
    weights = sample.weights_of()
    rng = np.random.default_rng(options.seed)

    agreements = []
    for _ in range(RESAMPLES):
        drawn_weights = weights * rng.exponential(size=sample.n)
        resample = WeightedData(sample.values, sample.centre, drawn_weights, sample.has_gaps)
        search = choice.search.reweighted(resample, rng)
        starts = [solution.responsibilities, *search.partitions(solution.g, _FRESH_STARTS)]
        refit = search.best(solution.family, starts)
        if refit is not None:
            agreements.append(_agreement(solution, refit, weights))
    return float(np.mean(agreements)) if agreements else None
