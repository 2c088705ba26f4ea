"""The criteria by which `fit` chooses among mixtures. Lower is better."""

from math import log

import numpy as np

from emtool.fitting import rules
from emtool.fitting.search import Solution
from emtool.fitting.separation import groups_of
from emtool.models.mixture.family import Family
from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats, Parameters

GROUPS = "groups"


def classical(
    name: str, family: Family, parameters: Parameters, rows: float, fit: float, doubt: float
) -> float:
    """`fit` is the mean log-likelihood, and `doubt` that of −ln(a row's largest responsibility)."""
    count = sum(family.counts(parameters["weights"], rows))
    bic = log(rows) * count
    penalty = {"aic": 2 * count, "bic": bic, "icl": bic + 2 * rows * doubt}[name]
    return penalty + 2 * family.terms[0].optimism(parameters) - 2 * rows * fit


def on_sample(name: str, solution: Solution, sample: WeightedData, cloud: float) -> float:
    """`cloud` is the price of a single component in the richest variant."""
    if name == GROUPS:
        return _by_groups(solution, sample, cloud)
    doubt = np.average(-np.log(solution.responsibilities.max(axis=1)), weights=sample.weights)
    return classical(name, *solution[:2], sample.total, solution.log_likelihood, doubt)


def evidence(name: str, rows: float) -> float:
    """The number of rows that the criterion counts."""
    return min(rows, rules.MOST_EVIDENCE) if name == GROUPS else rows


def _by_groups(solution: Solution, sample: WeightedData, cloud: float) -> float:
    """BIC on limited evidence, and a price for each component that is no group of its own."""
    family, shares, weights = solution.family, solution.parameters["weights"], sample.weights_of()
    rows, each = evidence(GROUPS, sample.total), solution.responsibilities
    price = price_of(family, shares, sample.total)
    # Far rows weigh little, as all of them are in the sample. What they show is the surer for that.
    typical = (weights**2 @ each) / (weights @ each + 1e-300)
    if (rare := typical < rules.RARE_WEIGHT * typical.max()).any():
        common = price_of(family, shares[~rare], sample.total)
        price = common + (price - common) * typical[rare].mean()
    joined = 0 if family.has_target else len(shares) - 1 - groups_of(each, weights).max()
    if joined:  # a chain of round pieces is no cheaper way to draw one long cloud
        price = max(price, cloud)
    asked = rules.JOINED_PRICE * sample.total / (sample.total + rules.ROWS_TO_SHOW_A_VALLEY)
    price += 2 * family.terms[0].optimism(solution.parameters)
    return float(price - 2 * rows * (solution.log_likelihood - asked * joined))


def price_of(family: Family, shares: Floats, rows: float) -> float:
    located, free, shrunk = family.counts(shares, rows)
    pooled = family.counts(np.ones(1), rows).free
    spread = pooled + rules.OWN_SPREAD_PRICE * (free - pooled) + rules.SHRUNK_SPREAD_PRICE * shrunk
    return log(evidence(GROUPS, rows)) * (located + spread) + rules.PLACE_PRICE * located
