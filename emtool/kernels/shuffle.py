"""A random order of n rows that is computed place by place, and so needs neither time nor memory.

It is a Feistel network. A place is a cell of a square; each round shifts every row or every column
of the square around by its own random distance, which keeps the cells distinct.
"""

from math import isqrt

import numpy as np

from emtool.kernels.jit import kernel
from emtool.support.arrays import Indices

_ROUNDS = 4


class Shuffle:
    """A random permutation of 0 … n − 1, of which any part can be looked up."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.n = n
        side = isqrt(n - 1) + 1  # of the smallest square with n cells or more
        self._shifts = rng.integers(side, size=(_ROUNDS, side))

    def rows_at(self, places: Indices) -> Indices:
        """The rows at these places of the order, in the same shape. Both are from 0 to n − 1."""
        rows = np.empty(places.shape, np.int64)
        _shuffle(rows.ravel(), places.ravel(), self._shifts, self.n)
        return rows


@kernel
def _shuffle(rows: Indices, places: Indices, shifts: Indices, n: int) -> None:
    """rows[j] ← the row at places[j] of the order. `shifts` is (rounds, side of the square)."""
    side = shifts.shape[1]
    for j in range(len(places)):
        cell = places[j]
        while True:
            # Each round shifts one of the cell's two coordinates, and then swaps them.
            first = cell // side
            second = cell - first * side
            for k in range(_ROUNDS):
                shifted = first + shifts[k, np.uint64(second)]
                first = second
                second = shifted - side if shifted >= side else shifted
            cell = first * side + second
            # A few cells of the square stand for no row. From one of those, shuffle again.
            if cell < n:
                break
        rows[j] = cell
