"""The criteria by which `fit` chooses among mixtures. Lower is better."""

from math import log

from emtool.models.mixture.term import Counts

_LARGE_TABLE = 2000


def criterion_of(
    name: str, rows: float, log_likelihood: float, assignment_cost: float, counts: Counts
) -> float:
    """`assignment_cost` is the mean of −ln(a row's largest responsibility)."""
    bic, overlap = log(rows) * sum(counts), rows * assignment_cost
    # BIC's price for shrunk parameters hides real groups, and on small tables its price for means
    # lets chance make some. On large ones it buys a component for every departure from the model,
    # unless overlap costs something.
    blend = bic + counts.located - log(rows) * counts.shrunk / 2
    blend += overlap * rows / (rows + _LARGE_TABLE)
    penalty = {"aic": 2 * sum(counts), "bic": bic, "icl": bic + 2 * overlap, "blend": blend}
    return penalty[name] - 2 * rows * log_likelihood
