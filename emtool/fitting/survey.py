"""One look at every row under a mixture."""

from typing import NamedTuple

import numpy as np

from emtool.fitting.engines import Scorer
from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats, Indices, row_chunks

_CERTAINTY_ROWS = 100_000


class Survey(NamedTuple):
    log_likelihood: float
    worst: Indices  # the least likely rows, the least likely first
    worst_logs: Floats


def survey(scorer: Scorer, summary: WeightedData, count: int) -> Survey:
    total, worst, worst_logs = 0.0, np.empty(0, np.int64), np.empty(0)
    for rows in row_chunks(len(summary.data), 2):
        logs = scorer(summary.data[rows], summary.has_gaps, shares=False)[1]
        total += logs.sum() if summary.weights is None else summary.weights[rows] @ logs
        bar = (
            worst_logs[-1]
            if len(worst) == count
            else np.partition(logs, min(count, len(logs)) - 1)[:count].max()
        )
        low = np.flatnonzero(logs <= bar)
        worst, worst_logs = np.append(worst, rows.start + low), np.append(worst_logs, logs[low])
        kept = np.argsort(worst_logs, kind="stable")[:count]
        worst, worst_logs = worst[kept], worst_logs[kept]
    return Survey(float(total / summary.total), worst, worst_logs)


class Assignments(NamedTuple):
    """Of all rows, or of a large sample."""

    rows: Indices
    weights: Floats
    labels: Indices
    certainty: Floats  # each row's largest responsibility

    @classmethod
    def of(cls, scorer: Scorer, summary: WeightedData) -> "Assignments":
        if len(summary.data) > _CERTAINTY_ROWS or summary.weights is None:
            rows, weights = summary.draw(_CERTAINTY_ROWS, np.random.default_rng(0))
        else:
            rows, weights = np.arange(len(summary.data)), summary.weights
        labels, certainty = np.empty(len(rows), np.int64), np.empty(len(rows))
        for part in row_chunks(len(rows), max(64, summary.data.shape[1])):
            shares = scorer(summary.data[rows[part]], summary.has_gaps, logs=False)[0]
            labels[part], certainty[part] = shares.argmax(axis=1), shares.max(axis=1)
        return cls(rows, weights, labels, certainty)

    @property
    def doubt(self) -> float:
        return float(np.average(-np.log(self.certainty), weights=self.weights))
