"""The settings of a named algorithm, from the size of the problem."""

from math import ceil, sqrt

from emtool.algorithms.catalogue import traits_of
from emtool.algorithms.tuning import Tuning


def choose_tuning(algo: str, n: int, least_batch: int) -> Tuning:
    """Inner loops cover a fifth of the rows: longer ones gather more error than they gain."""
    if not traits_of(algo).samples:
        return Tuning()
    b = min(n, max(ceil(sqrt(n)), least_batch))
    return Tuning(b, 1.0 if algo == "iem" else 0.1, inner_steps=1 + ceil(n / b / 5))
