"""Facts about a data matrix that every model on it can share."""

from functools import cached_property

import numpy as np

from emtool.arrays import CHUNK_CELLS, Data, Floats, aligned_zeros, row_chunks, sample_rows
from emtool.kernels.blocks import Block, Features, add_scatter

_SAMPLE_ROWS = 5000


class Summary:
    """The data, a centre, and moments about that centre.

    Working about a centre keeps data far from zero accurate. The centre and the spread come from
    medians of a sample, so that an outlier moves neither.
    """

    def __init__(self, data: Data, centre: Floats | None = None) -> None:
        self.data = data
        self.centre = np.median(self._sample(), axis=0) if centre is None else centre

    def _sample(self) -> Floats:
        count = min(_SAMPLE_ROWS, max(100, CHUNK_CELLS // self.data.shape[1]))
        return sample_rows(self.data, count, np.random.default_rng(0))

    @cached_property
    def spread(self) -> Floats:
        """Each column's median distance from the centre, among the values that differ from it.

        A column with no such value borrows the smallest spread of the others, or has 0.
        """
        distances = np.abs(self._sample() - self.centre).T
        spread = np.array([np.median(d[d > 0]) if d.any() else 0.0 for d in distances])
        return np.where(spread > 0, spread, min(spread[spread > 0], default=0.0))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The means of z and of z zᵀ, where z = y − centre."""
        n, p = self.data.shape
        no_products = np.empty(0, np.int64)
        features = Features.of(self.data, self.centre, no_products, no_products, 1)
        block, side = Block.of(features), features.centre.shape[1]
        total = np.zeros((side, side))
        for rows in row_chunks(n, p):  # partial sums keep the rounding error small
            part = aligned_zeros(side, side)
            add_scatter(features, block, rows.start, rows.stop, part)
            total += part
        return total[p, :p] / n, total[:p, :p] / n
