"""No algorithm can keep a run from ending, however it avoids spending its budget."""

from contextlib import suppress
from itertools import count

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.algorithms import watchdog
from emtool.catalogue.algorithms import BUILT_IN
from emtool.errors import InputError, OutsideDomain

PROBLEM = {"model": "diag", "components": 2}
CALLS = {
    "M-step": lambda problem, s, theta: problem.T(s),
    "batch": lambda problem, s, theta: problem.sample(),
    "mini-batch step": lambda problem, s, theta: problem.s_bar(theta, problem.sample()),
    "pass": lambda problem, s, theta: problem.s_bar(theta),
    "objective": lambda problem, s, theta: problem.objective(theta),
    "refused M-step": lambda problem, s, theta: problem.T(s * np.nan),
}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(watchdog, "_MOST_CALLS", 300)
    monkeypatch.setattr(watchdog, "_MOST_PASSES", 30)


def endless(rng):
    """A plug-in that works for a while, and then repeats some calls for ever, catching errors."""
    calls = [CALLS[name] for name in rng.choice(list(CALLS), rng.integers(1, 4))]
    good_updates = rng.integers(3)
    yields = rng.random() < 0.4

    def algorithm(problem, s):
        theta = problem.T(s)
        for _ in range(good_updates):
            s = problem.s_bar(problem.T(s))
            yield s
        for turn in count():
            if turn > 5000:
                pytest.fail("the run was not stopped")
            for call in calls:
                with suppress(Exception):
                    call(problem, s, theta)
            if yields:
                yield s

    return algorithm


@pytest.mark.parametrize("seed", range(40))
def test_any_endless_plugin_is_stopped(points, seed):
    rng = np.random.default_rng(seed)
    budget = {str(rng.choice(["epochs", "passes", "max_iterations"])): 8}
    try:
        emtool.run(endless(rng), points, **PROBLEM, **budget)
    except InputError as error:
        assert "yield" in str(error)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_compare_stops_one_too(points, seed):
    try:
        algorithm = endless(np.random.default_rng(seed))
        emtool.compare(algorithm, points, starts=2, passes=10, as_published=True, **PROBLEM)
    except InputError as error:
        assert "yield" in str(error)


def test_a_built_in_that_retreats_for_ever_has_diverged(points, monkeypatch):
    def retreat(path, *_):
        while True:
            with suppress(OutsideDomain):
                path.T(path.s * np.nan)

    monkeypatch.setattr("emtool.algorithms.auto._propose", retreat)
    with pytest.warns(RuntimeWarning, match="without using the data"):
        emtool.run("auto", points, **PROBLEM)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("algo", BUILT_IN)
@pytest.mark.parametrize("noise", [0, 1])
def test_singular_mixed_models_keep_to_the_budget(algo, noise):
    rng = np.random.default_rng(3)
    x = rng.normal(size=160)
    table = pd.DataFrame({"g": np.arange(20).repeat(8), "x": x})
    table["y"] = 2 * x + rng.normal(size=160) if noise else rng.normal(size=20).repeat(8)
    rows = emtool.run(algo, table, model="mixed", target="y", group="g", random="x", passes=300)
    assert rows.ce_count.max() <= 310 * 20
