"""The criteria by which `fit` chooses among mixtures. Lower is better."""

from collections.abc import Iterable
from math import log

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.fitting import rules
from emtool.fitting.choosing.separation import groups_of
from emtool.fitting.policy import policy_for
from emtool.fitting.search.search import Solution
from emtool.models.mixture.family import Family
from emtool.support.arrays import Floats, Parameters

GROUPS = "groups"


def classical(
    name: str, family: Family, parameters: Parameters, rows: float, value: float, cost: float
) -> float:
    """`value` is the mean log-likelihood, and `cost` that of −ln(the largest responsibility)."""
    count = sum(family.n_parameters(parameters["weights"], rows))
    bic = log(rows) * count
    penalty = {"aic": 2 * count, "bic": bic, "icl": bic + 2 * rows * cost}[name]
    return penalty + 2 * policy_for(family).optimism(parameters) - 2 * rows * value


class Judge:
    """Gives a criterion on the sample."""

    def __init__(self, name: str, sample: WeightedData, variants: Iterable[Family]) -> None:
        self._name = name
        self._sample = sample
        self.rows = min(sample.total, rules.MOST_EVIDENCE) if name == GROUPS else sample.total
        """How many it counts."""
        self._cloud = max(self._price(family, np.ones(1)) for family in variants)

    def __call__(self, solution: Solution, joined: int | None = None) -> float:
        if self._name == GROUPS:
            return self._by_groups(solution, self.joined(solution) if joined is None else joined)
        costs = -np.log(solution.responsibilities.max(axis=1))
        cost = np.average(costs, weights=self._sample.weights)
        return classical(self._name, *solution[:2], self.rows, solution.log_likelihood, cost)

    def joined(self, solution: Solution) -> int:
        """How many more components it has than separate groups, if that counts."""
        if self._name != GROUPS or solution.family.has_target:
            return 0
        groups = groups_of(solution.responsibilities, self._sample.weights_of())
        return solution.g - 1 - int(groups.max())

    def _by_groups(self, solution: Solution, joined: int) -> float:
        """BIC on limited evidence, and a price for each component that is no group of its own."""
        family = solution.family
        shares = solution.parameters["weights"]
        each = solution.responsibilities
        weights = self._sample.weights_of()
        price = self._price(family, shares)
        # Far rows weigh little, as all of them are in the sample. So chance gains less from them.
        typical = (weights**2 @ each) / (weights @ each + 1e-300)
        if (rare := typical < rules.RARE_WEIGHT * typical.max()).any():
            common = self._price(family, shares[~rare])
            price = common + (price - common) * typical[rare].mean()
        if joined:
            shown = self._sample.total / (self._sample.total + rules.ROWS_TO_SHOW_A_VALLEY)
            asked = rules.JOINED_PRICE * shown * (1 - 2 / solution.g)
            # A chain of round pieces must not be a cheaper way to draw one long cloud.
            price = max(price, self._cloud) + 2 * self.rows * asked * joined
        price += 2 * policy_for(family).optimism(solution.parameters)
        return float(price - 2 * self.rows * solution.log_likelihood)

    def _price(self, family: Family, shares: Floats) -> float:
        located, free, shrunk = family.n_parameters(shares, self._sample.total)
        pooled = family.n_parameters(np.ones(1), self._sample.total).free
        own = rules.OWN_SPREAD_PRICE * (free - pooled) + rules.SHRUNK_SPREAD_PRICE * shrunk
        few = min(self.rows, rules.MOST_EVIDENCE_FOR_SPREADS)
        places = (log(self.rows) + rules.PLACE_PRICE) * located
        return places + log(self.rows) * pooled + log(few) * own * self.rows / few
