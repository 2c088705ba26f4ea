"""The binding of terms whose θ and statistic are tables, with a column for each component."""

from typing import NamedTuple

import numpy as np

from emtool.kernels.simd import padded
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.term import Term
from emtool.support.arrays import Floats, Indices, aligned_zeros

LEAST_COUNT = 1e-15
"""This share of all rows is added to each count, so that no logarithm is infinite."""
PRIOR_ROWS = 1e-3
"""`fit` adds this many rows to each count.

A value that a component has never shown then costs it about ten nats.
"""


class TableScratch(NamedTuple):
    """The sizes and one thread's scratch space, for the kernels of a term with tables."""

    g: int
    width: int  # the number of the term's columns
    first: int  # the first of those columns in the data
    by_row: Floats  # (rows, padded g): logits, and later responsibilities


class TableBinding(Binding):
    """A binding whose θ and statistic are both tables, (height + 1, padded g).

    The last row is a spare one, and no part of the model. θ holds the natural parameters φ.
    """

    def __init__(self, term: Term, g: int, height: int) -> None:
        self.g = g
        self.shape = (height + 1, padded(g))
        self.size = self.shape[0] * self.shape[1]
        self.theta_size = self.size
        self._width = term.width
        self._first = term.first

    def table(self, flat: Floats) -> Floats:
        """View a flat θ or statistic as (g, height), without the spare row and the padding."""
        return flat.reshape(self.shape)[:-1, : self.g].T

    @property
    def places(self) -> Indices:
        positions = np.arange(self.size, dtype=float)
        return self.table(positions).ravel().astype(np.int64)

    def new_scratch(self) -> TableScratch:
        by_row = aligned_zeros(self.rows_at_once, padded(self.g))
        return TableScratch(self.g, self._width, self._first, by_row)
