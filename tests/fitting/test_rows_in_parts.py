"""Fitting asks its rows for a sum, a sample and the worst few, and for nothing else."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emtool.datasets.dataset import Layout
from emtool.datasets.rows import WeightedData
from emtool.fitting.job import fit_rows
from emtool.fitting.options import FitOptions
from emtool.models.families import family_for
from tests.helpers.samples import blobs, mixed_table


class Parts:
    """Rows that show no matrix. Work reaches them only by pickle, as it would another machine."""

    def __init__(self, whole):
        self._whole, self.sums = whole, 0
        self.n, self.width, self.total = whole.n, whole.width, whole.total
        self.has_gaps, self.sample = whole.has_gaps, whole.sample

    def sum(self, work):
        self.sums += 1
        parts = (self._whole.subset(slice(*ends)) for ends in [(0, 7), (7, 5000), (5000, None)])
        return sum(pickle.loads(pickle.dumps(work))(part) for part in parts)

    def worst(self, score, count):
        return self._whole.worst(pickle.loads(pickle.dumps(score)), count)


def tables():
    far = np.vstack([blobs(n=30_000, gap=3), 90 + blobs(n=12)])
    yield "tied", WeightedData(far), None
    yield "full", WeightedData(blobs(n=9000, p=64, gap=3)), None
    y, weights = mixed_table(20_000, 2, 2, 1, gaps=0.1)[0], np.arange(20_000) % 3 + 0.5
    layout = Layout(tuple("abcde"), True, 5, (("0", "1"), ("0", "1", "2")), {"counts": 1})
    yield "diag", WeightedData(y, None, weights, has_gaps=True), layout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data", "layout"), [*tables()], ids=["far rows", "wide", "mixed"]
)
def test_rows_in_parts_give_the_same_fit(model, data, layout):
    family, parts = family_for(model, data.width, layout), Parts(data)
    options = FitOptions(range(3, 4), model, "icl", algo="em", tol=1e-9)
    names = tuple(map(str, range(data.width)))
    ours, local = (fit_rows(family, rows, options, names, print) for rows in (parts, data))
    assert parts.sums > 1 and ours.best.criterion == pytest.approx(local.best.criterion, rel=1e-9)
    for name, values in local.parameters.items():
        assert_allclose(ours.parameters[name], values, atol=1e-7, err_msg=name)
