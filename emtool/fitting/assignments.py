"""What a mixture says of the rows that it was fitted to."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import Rows, WeightedData
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Floats, Indices, row_chunks

_ROWS = 100_000
_CELLS = 20_000_000

RowScore = Callable[[WeightedData], Floats | float]


def mean_over(rows: Rows, score: RowScore) -> float:
    """Of a number for each row."""
    return float(rows.sum(partial(_weighted_sum, score))[0] / rows.total)


def _weighted_sum(score: RowScore, part: WeightedData) -> Floats:
    chunks = map(part.subset, row_chunks(part.n, part.width))
    return np.array([sum(np.sum(chunk.weights_of() * score(chunk)) for chunk in chunks)])


class Assignments(NamedTuple):
    """Of all rows, or of a large sample."""

    data: WeightedData
    rows: Indices
    labels: Indices
    certainty: Floats  # each row's largest responsibility

    @classmethod
    def of(cls, scorer: Scorer, rows: Rows) -> "Assignments":
        count = (
            max(rows.n, ceil(rows.total)) if rows.n <= _ROWS else min(_ROWS, _CELLS // rows.width)
        )
        data, places = rows.sample(count, np.random.default_rng(0))
        labels = np.empty(data.n, np.int64)
        certainty = np.empty(data.n)
        for chunk in row_chunks(data.n, max(64, data.width)):
            each = scorer.responsibilities(data.subset(chunk))
            labels[chunk] = each.argmax(axis=1)
            certainty[chunk] = each.max(axis=1)
        return cls(data, places, labels, certainty)

    @property
    def cost(self) -> float:
        return float(np.average(-np.log(self.certainty), weights=self.data.weights))
