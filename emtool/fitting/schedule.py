"""Choosing the algorithm, b, k_in and γ from the size of the problem."""

from math import ceil, sqrt

from emtool.algorithms.catalogue import traits_of
from emtool.algorithms.tuning import Tuning

SAMPLING_PAYS_FROM = 30_000
"""Rows from which SPIDER-EM beats batch EM in seconds; `benchmarks/crossover.py` measures it."""


def choose_algorithm(n: int, g: int, p: int) -> str:
    # An inner loop of a few batches could not gain on the full pass that it costs.
    enough_batches = n >= 100 * _batch_size(n, g, p)
    return "spider-em" if n >= SAMPLING_PAYS_FROM and enough_batches else "em"


def _batch_size(n: int, g: int, p: int) -> int:
    """The paper's ⌈√n⌉, raised so that a batch reaches each component and outweighs an M-step."""
    return min(n, max(ceil(sqrt(n)), 10 * g, 10 * p))


def choose_tuning(algo: str, n: int, g: int, p: int) -> Tuning:
    """Inner loops cover a fifth of the rows: longer ones gather more error than they gain."""
    if not traits_of(algo).samples:
        return Tuning()
    b = _batch_size(n, g, p)
    return Tuning(b, 1.0 if algo == "iem" else 0.1, inner_steps=1 + ceil(n / b / 5))
