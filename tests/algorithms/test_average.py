"""Any algorithm can report the running average of its iterates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from tests.helpers.samples import blobs
from tests.helpers.toy_plugins import Drawn, online

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def running_average(iterates):
    averages = [iterates[0]]
    for k, s in enumerate(iterates[1:], 1):
        averages.append(averages[-1] + 4 / (k + 3) * (s - averages[-1]))
    return averages


@pytest.mark.parametrize("algo", [*BUILT_IN, online])
def test_any_algorithm_reports_the_running_average_and_keeps_its_own_path(algo):
    options = {"model": Drawn, "components": 1, "max_iterations": 25, "log_every": 1, "draws": 1}
    plain = emtool.run(algo, blobs(60), **options)
    averaged = emtool.run(algo, blobs(60), average=True, **options)
    assert_allclose(averaged.weights.tolist(), running_average(np.stack(plain.weights)), 1e-9)
    assert averaged.ce_count.tolist() == plain.ce_count.tolist()


@pytest.mark.parametrize("algo", ["online-em", "fiem", "spider-em[warmup_epochs=1]"])
def test_the_compiled_average_does_not_depend_on_the_logging(algo):
    options = {"components": 3, "max_iterations": 90}
    ends = [
        emtool.run(algo, blobs(), average=average, log_every=every, **options).h_sq.iloc[-1]
        for average, every in [(True, 1), (True, 1000), (False, 1000)]
    ]
    assert ends[0] == pytest.approx(ends[1], rel=1e-12) and ends[0] != pytest.approx(ends[2])
