"""In-place arithmetic on statistics and on the per-row store, for the algorithms."""

from typing import Any

from emtool.arrays import Data, Floats, Indices
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import prefetch


@inlined
def copy(target: Any, source: Any) -> None:
    """target ← source. Also serves a NumPy model, whose θ is a list of one item."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def clear(target: Floats) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@kernel
def move_towards(s: Floats, target: Floats, gamma: float) -> None:
    """s ← s + γ (target − s)."""
    for i in range(len(s)):
        s[i] += gamma * (target[i] - s[i])


@kernel
def subtract_stored(change: Floats, fresh: Floats, stored: Floats, batch: Indices) -> None:
    """change[:, j] ← fresh[:, j] − stored[batch[j]]."""
    for j in range(len(batch)):
        row = stored[batch[j]]
        for k in range(len(row)):
            change[k, j] = fresh[k, j] - row[k]


@kernel
def overwrite_stored(stored: Floats, fresh: Floats, batch: Indices) -> None:
    """stored[batch[j]] ← fresh[:, j]."""
    for j in range(len(batch)):
        row = stored[batch[j]]
        for k in range(len(row)):
            row[k] = fresh[k, j]


@kernel
def exchange_stored(change: Floats, fresh: Floats, stored: Floats, batch: Indices) -> None:
    """Subtract and overwrite one row after another, so a repeated row changes only once."""
    for j in range(len(batch)):
        row = stored[batch[j]]
        for k in range(len(row)):
            change[k, j] = fresh[k, j] - row[k]
            row[k] = fresh[k, j]


@kernel
def prefetch_rows(matrix: Data, batch: Indices) -> None:
    """Ask for rows that a later iteration will read. An empty matrix is left alone."""
    if len(matrix):
        width = matrix.shape[1]
        for i in batch:
            for j in range(0, width - 1, 64 // matrix.itemsize):
                prefetch(matrix, i, j)
            prefetch(matrix, i, width - 1)
