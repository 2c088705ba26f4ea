"""The criteria by which `fit` chooses among mixtures. Lower is better.

Each is a penalty minus twice the log-likelihood. AIC, BIC and ICL are the classical ones. The
default, "groups", is a BIC that looks for separate clusters; rules.py explains its prices.
"""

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


def classical_criterion(
    name: str,
    family: Family,
    parameters: Parameters,
    n_rows: float,
    log_likelihood: float,
    label_cost: float,
) -> float:
    """Compute "aic", "bic" or "icl".

    `log_likelihood` is the mean over the rows. `label_cost`, which only ICL uses, is the mean of
    −ln(a row's largest responsibility).
    """
    n_parameters = sum(family.n_parameters(parameters["weights"], n_rows))
    bic_penalty = log(n_rows) * n_parameters
    penalties = {
        "aic": 2 * n_parameters,
        "bic": bic_penalty,
        "icl": bic_penalty + 2 * n_rows * label_cost,
    }
    optimism = policy_for(family).optimism(parameters)
    return penalties[name] + 2 * optimism - 2 * n_rows * log_likelihood


class Judge:
    """Computes the named criterion for solutions on one sample.

    `variants` are all the variants of the family that compete.
    """

    def __init__(self, name: str, sample: WeightedData, variants: Iterable[Family]) -> None:
        self._name = name
        self._sample = sample
        self.evidence = min(sample.total, rules.MOST_EVIDENCE) if name == GROUPS else sample.total
        """The number of rows that the criterion counts."""
        self._price_of_one_cloud = max(self._price(family, np.ones(1)) for family in variants)
        """The price of a single component, in the dearest variant."""

    def __call__(self, solution: Solution, n_joined: int | None = None) -> float:
        """Give the solution's criterion. `n_joined`, if given, stands in for `count_joined`."""
        if self._name == GROUPS:
            if n_joined is None:
                n_joined = self.count_joined(solution)
            return self._groups_criterion(solution, n_joined)

        label_costs = -np.log(solution.responsibilities.max(axis=1))
        return classical_criterion(
            self._name,
            solution.family,
            solution.parameters,
            self.evidence,
            solution.log_likelihood,
            label_cost=np.average(label_costs, weights=self._sample.weights),
        )

    def count_joined(self, solution: Solution) -> int:
        """Count how many more components the solution has than separate groups.

        The count is 0 where separation is not asked for: by classical criteria, and of regressions.
        """
        if self._name != GROUPS or solution.family.has_target:
            return 0
        groups = groups_of(solution.responsibilities, self._sample.weights_of())
        n_groups = int(groups.max()) + 1
        return solution.g - n_groups

    def _groups_criterion(self, solution: Solution, n_joined: int) -> float:
        """Compute BIC on limited evidence, plus a price for each component that is not separate."""
        penalty = self._discounted_price(solution)
        if n_joined:
            # Charge at least one full covariance, where those compete, so that several spherical
            # components cannot undercut one elongated one.
            penalty = max(penalty, self._price_of_one_cloud)
            penalty += 2 * self.evidence * self._gain_required(solution.g) * n_joined
        penalty += 2 * policy_for(solution.family).optimism(solution.parameters)
        return float(penalty - 2 * self.evidence * solution.log_likelihood)

    def _gain_required(self, g: int) -> float:
        """The nats for each row that a component must gain if it is not separate."""
        n_rows = self._sample.total
        valley_visibility = n_rows / (n_rows + rules.ROWS_TO_SHOW_A_VALLEY)
        return rules.JOINED_PRICE * valley_visibility * (1 - 2 / g)

    def _discounted_price(self, solution: Solution) -> float:
        """Price the solution's parameters, with a discount on components that are made of far rows.

        All the far rows are in the sample, so each has a small weight there. A component gains less
        from them by chance, and its price shrinks by that weight.
        """
        shares = solution.parameters["weights"]
        price = self._price(solution.family, shares)

        responsibilities = solution.responsibilities
        weights = self._sample.weights_of()
        # (g,): the mean weight of each component's rows.
        row_weights = (weights**2 @ responsibilities) / (weights @ responsibilities + 1e-300)
        is_rare = row_weights < rules.RARE_WEIGHT * row_weights.max()
        if not is_rare.any():
            return price
        price_of_common = self._price(solution.family, shares[~is_rare])
        return price_of_common + (price - price_of_common) * row_weights[is_rare].mean()

    def _price(self, family: Family, shares: Floats) -> float:
        """Give the penalty of "groups" for the parameters of components with these shares, (g,)."""
        evidence = self.evidence
        counts = family.n_parameters(shares, self._sample.total)
        price_of_places = (log(evidence) + rules.PLACE_PRICE) * counts.located

        # The spread that even a single component has costs what it does in BIC.
        n_pooled = family.n_parameters(np.ones(1), self._sample.total).free
        price_of_pooled = log(evidence) * n_pooled

        # Further spreads are priced on fewer rows. That price is then scaled up to the number of
        # rows by which the likelihood is multiplied.
        n_further = (
            rules.OWN_SPREAD_PRICE * (counts.free - n_pooled)
            + rules.SHRUNK_SPREAD_PRICE * counts.shrunk
        )
        spread_evidence = min(evidence, rules.MOST_EVIDENCE_FOR_SPREADS)
        price_of_further = log(spread_evidence) * n_further * evidence / spread_evidence

        return price_of_places + price_of_pooled + price_of_further
