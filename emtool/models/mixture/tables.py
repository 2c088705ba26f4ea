"""For terms that keep θ and their statistic as tables with a vector lane for each component."""

from typing import NamedTuple

import numpy as np

from emtool.kernels.simd import padded
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.term import Term
from emtool.support.arrays import Floats, Indices, aligned_zeros

LEAST_COUNT = 1e-15
"""As a share of all rows, it is added to each count, so that no logarithm is infinite."""
PRIOR_ROWS = 1e-3
"""`fit` adds this many rows. What a component has never shown then costs it about ten nats."""


class TableScratch(NamedTuple):
    g: int
    width: int
    first: int
    by_row: Floats  # (rows, padded g): logits, and later responsibilities


class Tables(Binding):
    """Both have `height` rows that count, and a spare one. θ is φ."""

    def __init__(self, term: Term, g: int, height: int) -> None:
        self.g = g
        self.shape = (height + 1, padded(g))
        self._columns = (term.width, term.first)
        self.size = self.theta_size = self.shape[0] * self.shape[1]

    def table(self, flat: Floats) -> Floats:
        """A view, (g, height)."""
        return flat.reshape(self.shape)[:-1, : self.g].T

    @property
    def places(self) -> Indices:
        return np.asarray(self.table(np.arange(float(self.size))).ravel(), np.int64)

    def new_scratch(self) -> TableScratch:
        return TableScratch(self.g, *self._columns, aligned_zeros(self.rows_at_once, self.shape[1]))
