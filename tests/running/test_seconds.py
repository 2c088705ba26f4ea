"""A run's seconds count the algorithm's own work, and leave monitoring out."""

import numpy as np
import pytest

import emtool
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("algo", "checks_likelihood"),
    [("em", False), ("auto", True), ("squarem[growth=4]", True), ("daarem[m=2,kappa=2]", True)],
)
def test_seconds_hold_an_algorithms_own_likelihoods_and_not_the_monitors(
    monkeypatch, algo, checks_likelihood
):
    clock = [0.0]
    monkeypatch.setattr("emtool.algorithms.path.work_clock", lambda: clock[0])

    class Pair:
        def __init__(self, data, components):
            self.y = data

        def initial(self, rng):
            return {"means": np.array([-2.0, 3.0])}

        def s_bar(self, theta, rows):
            r = np.exp(-((rows - theta["means"]) ** 2) / 2)
            r /= r.sum(axis=1, keepdims=True)
            return np.hstack([r, r * rows])

        def T(self, s):
            return {"means": s[2:] / s[:2]}

        def objective(self, theta):
            clock[0] += 1
            return -np.log(np.exp(-((self.y - theta["means"]) ** 2) / 2).mean(axis=1)).mean()

    options = {"model": Pair, "components": 2, "jobs": 1}
    y = blobs(p=1, g=2)
    ranking = emtool.compare(algo, y, starts=1, as_published=True, **options)
    assert (ranking.seconds[0] >= 2) == checks_likelihood
    logged = [emtool.run(algo, y, max_iterations=3, log_every=k, **options) for k in (1, 9)]
    assert logged[0].seconds.iloc[-1] == logged[1].seconds.iloc[-1] >= 3 * checks_likelihood


def test_seconds_leave_monitoring_out(monkeypatch):
    """On a clock that only full passes advance, seconds count the algorithm's own passes."""
    from emtool.models.mixture.model import MixtureModel

    clock, full_pass = [0.0], MixtureModel.full_pass

    def slow_pass(*arguments):
        clock[0] += 1000
        return full_pass(*arguments)

    monkeypatch.setattr(MixtureModel, "full_pass", slow_pass)
    monkeypatch.setattr("emtool.algorithms.path.work_clock", lambda: clock[0])
    for log_every in (1, 1000):
        rows = emtool.run(
            "spider-em",
            blobs(),
            components=3,
            inner_steps=5,
            max_iterations=10,
            log_every=log_every,
        )
        assert rows.seconds.iloc[-1] // 1000 == 3
