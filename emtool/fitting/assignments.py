"""What a mixture says of the rows that it was fitted to: their labels, and means of scores."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import Rows, WeightedData
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Floats, Indices, row_chunks

_MOST_ROWS = 100_000
"""Of a table with more rows, only a sample is assigned."""
_MOST_SAMPLED_CELLS = 20_000_000
"""That sample has fewer rows if it would otherwise have more cells than this."""
_LEAST_CHUNK_WIDTH = 64
"""Narrower rows are cut into chunks as if this wide, since their responsibilities take room too."""

RowScore = Callable[[WeightedData], Floats | float]
"""Gives a number for each of m rows, (m,), or one number that holds for all of them."""


def mean_over(rows: Rows, score: RowScore) -> float:
    """Compute the weighted mean of a score over all rows, wherever they lie."""
    total_score = rows.sum(partial(_weighted_sum, score))[0]
    return float(total_score / rows.total)


def _weighted_sum(score: RowScore, part: WeightedData) -> Floats:
    """Sum the score over a part of the rows. The result is (1,), as `Rows.sum` adds arrays."""
    total = 0.0
    for rows in row_chunks(part.n, part.width):
        chunk = part.subset(rows)
        total += np.sum(chunk.weights_of() * score(chunk))
    return np.array([total])


class Assignments(NamedTuple):
    """The likeliest component of each of m rows: all rows, or a sample of a large table."""

    data: WeightedData
    rows: Indices
    """(m,): the rows' places among all rows."""
    labels: Indices
    """(m,): each row's likeliest component."""
    certainty: Floats
    """(m,): each row's largest responsibility."""

    @classmethod
    def of(cls, scorer: Scorer, rows: Rows) -> "Assignments":
        """Assign the rows, or a fixed sample of them, to the components of the scorer's mixture."""
        if rows.n <= _MOST_ROWS:
            # A sample this large holds every row, whatever the weights.
            count = max(rows.n, ceil(rows.total))
        else:
            count = min(_MOST_ROWS, _MOST_SAMPLED_CELLS // rows.width)
        data, places = rows.sample(count, np.random.default_rng(0))

        labels = np.empty(data.n, np.int64)
        certainty = np.empty(data.n)
        for chunk in row_chunks(data.n, max(_LEAST_CHUNK_WIDTH, data.width)):
            responsibilities = scorer.responsibilities(data.subset(chunk))
            labels[chunk] = responsibilities.argmax(axis=1)
            certainty[chunk] = responsibilities.max(axis=1)
        return cls(data, places, labels, certainty)

    @property
    def label_cost(self) -> float:
        """The mean of −ln(certainty), by which ICL charges for rows whose label is in doubt."""
        return float(np.average(-np.log(self.certainty), weights=self.data.weights))
