"""In-place arithmetic on statistics and on the per-row store, for the algorithms.

The store, `stored`, is (n, width). `fresh` and `change` have a row for each index in `batch`, and
their rows are padded to whole vectors.
"""

from typing import Any

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, load, load_first, splat, store, store_first
from emtool.support.arrays import Floats, Indices


@inlined
def copy(target: Any, source: Any) -> None:
    """target ← source. Also serves a NumPy model, whose θ is a list of one item."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def clear(target: Floats) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@inlined
def clear_rows(target: Floats) -> None:
    """Fill a matrix with zeros. Its rows must be whole vectors."""
    for i in range(target.shape[0]):
        for j in range(0, target.shape[1], LANES):
            store(target, i, j, splat(0.0))


@kernel
def scale_rows(target: Floats, factors: Floats, batch: Indices) -> None:
    """target[j] ← target[j] · factors[batch[j]]."""
    for j in range(len(batch)):
        for k in range(target.shape[1]):
            target[j, k] *= factors[batch[j]]


@kernel
def move_towards(s: Floats, target: Floats, gamma: float) -> None:
    """s ← s + γ (target − s)."""
    for i in range(len(s)):
        s[i] += gamma * (target[i] - s[i])


@kernel
def subtract_stored(change: Floats, fresh: Floats, stored: Floats, batch: Indices) -> None:
    """change[j] ← fresh[j] − stored[batch[j]]."""
    width = stored.shape[1]
    for j in range(len(batch)):
        for k in range(0, width, LANES):
            new = load(fresh, j, k)
            old = load_first(stored, batch[j], k, width - k)
            store(change, j, k, new - old)


@kernel
def overwrite_stored(stored: Floats, fresh: Floats, batch: Indices) -> None:
    """stored[batch[j]] ← fresh[j]."""
    width = stored.shape[1]
    for j in range(len(batch)):
        for k in range(0, width, LANES):
            store_first(stored, batch[j], k, width - k, load(fresh, j, k))


@kernel
def exchange_stored(change: Floats, fresh: Floats, stored: Floats, batch: Indices) -> None:
    """Do `subtract_stored` and `overwrite_stored` together, one row after another.

    So if a row is repeated in the batch, its change is zero the second time.
    """
    width = stored.shape[1]
    for j in range(len(batch)):
        for k in range(0, width, LANES):
            new = load(fresh, j, k)
            old = load_first(stored, batch[j], k, width - k)
            store(change, j, k, new - old)
            store_first(stored, batch[j], k, width - k, new)
