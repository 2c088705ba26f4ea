from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import REGRESSION, ROOT, STORM, blobs, start_for, with_gaps

import emtool

TIED = f"""
import sys
sys.path.append({str(ROOT / "tests")!r})
from reference import Mixture, logsumexp

class Tied:
    def __init__(self, data, components):
        self.like = lambda rows: Mixture(rows, "tied", {{"weights": range(components)}})
        self.all = self.like(data)
    def initial(self, rng):
        return {{"weights": [0.5, 0.5], "means": self.all.y[:2], "covariances": [[1, 0], [0, 1]]}}
    def s_bar(self, theta, rows):
        return self.like(rows).s_i(theta)
    def T(self, s):
        return self.all.T(s)
    def objective(self, theta):
        return -logsumexp(self.all.log_joint(theta, self.all.y), axis=1).mean()
"""
SPIDER = """
def mine(problem, s):
    earlier = problem.T(s)
    estimate = problem.s_bar(earlier)
    while True:
        for _ in range(problem.inner_steps - 1):
            theta, rows = problem.T(s), problem.sample()
            estimate = estimate + problem.s_bar(theta, rows) - problem.s_bar(earlier, rows)
            earlier, s = theta, s + problem.step_size * (estimate - s)
            yield s
        earlier = problem.T(s)
        estimate = problem.s_bar(earlier)
        s = s + problem.step_size * (estimate - s)
        yield s
"""
COUNTERS = ["iteration", "epoch", "ce_count", "m_steps"]


def test_all_seven_run_alike_on_a_numpy_model():
    Path("tied.py").write_text(TIED)
    y = blobs(n=100)
    options = {"init": start_for(y, "tied", 3), "epochs": 3, "batch_size": 20, "step_size": 0.05}
    plugged, built_in = (emtool.run("all", y, model=m, **options) for m in ("tied.py:Tied", "tied"))
    assert plugged.algo.nunique() == 7 and plugged[COUNTERS].equals(built_in[COUNTERS])
    assert_allclose(plugged[["h_sq", "neg_w"]], built_in[["h_sq", "neg_w"]], rtol=1e-8)


@pytest.mark.parametrize("family", ["tied", "full", "spherical"])
def test_a_plugged_in_spider_em_matches_ours_and_is_charged_alike(family):
    Path("mine.py").write_text(SPIDER)
    options = {"components": 3, "max_iterations": 12, "inner_steps": 5, "log_every": 1}
    rows = emtool.run(["mine.py:mine", "spider-em"], blobs(), model=family, **options)
    mine, ours = (rows[rows.algo == algo][1:].reset_index() for algo in ("mine", "spider-em"))
    assert mine[COUNTERS].equals(ours[COUNTERS])
    assert_allclose(mine.h_sq, ours.h_sq, rtol=1e-8)


def test_the_examples_recover_two_lines():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 1500)
    y = np.where(rng.random(1500) < 0.4, 3 + 2 * x, -1 - x) + 0.3 * rng.normal(size=1500)
    emtool.run(
        ["all", STORM], np.column_stack([x, y]), model=REGRESSION, components=2, epochs=70, out="r"
    )
    runs = emtool.load("r").runs
    assert len(runs) == 8
    for parameters in runs.parameters:
        assert_allclose(sorted(parameters["coefficients"]), [[-1, -1], [3, 2]], atol=0.06)


def test_editing_a_plugin_is_new_work():
    for source in (SPIDER, SPIDER.replace("problem.step_size", "0.001")):
        Path("mine.py").write_text(source)
        emtool.run("mine.py:mine", "synthetic", n=100, epochs=1, out="r")
    assert emtool.load("r").metrics.groupby("run_id").h_sq.last().nunique() == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def T(", "def t(", "no method T(self, s)"),
        ("class Tied", "class Other", "defines no 'Tied'"),
        ("class Tied:", "class Tied", "SyntaxError"),
        ("data, components):", "data):", "__init__(self, data, components) raised TypeError"),
        (".s_i(theta)", ".s_i(theta).mean(axis=0)", "one statistic for each row"),
        ("return self.all.T(s)", "return (1, 2)", "T must return θ as a dict"),
        ("return self.all.T(s)", "return self.typo", "T(self, s) raised AttributeError at line 15"),
        (", axis=1).mean()", ", axis=1)", "objective must return one number"),
    ],
)
def test_a_broken_model_is_told_which_part(refused, old, new, words):
    np.save("y.npy", blobs(p=2))
    Path("tied.py").write_text(TIED.replace(old, new))
    assert words in refused("run --dataset y.npy --components 2 --model tied.py:Tied")
    assert not list(Path().glob("results/[!.]*/*"))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("(problem, s): return s", "generator function"),
        ("(problem): yield 1", "calling it with (problem, s)"),
        ("(problem, s): yield s[:2]", "it yielded shape (2,)"),
        ("(problem, s): yield s", "it returned"),
        ("(problem, s): yield problem.s_bar(s)", "result of problem.T"),
        ("(problem, s): yield problem.s_bar(problem.T(s), [problem.n])", "integers from 0"),
    ],
)
def test_a_broken_algorithm_is_told_which_part(refused, body, words):
    Path("mine.py").write_text(f"def mine{body}")
    assert words in refused("run --dataset synthetic --algo mine.py:mine")


def test_the_latent_class_example_recovers_its_classes():
    rng = np.random.default_rng(0)
    yes = np.where(rng.random((4000, 1)) < 0.3, 0.85, 0.2)
    answers, model = with_gaps(rng.random((4000, 6)) < yes), f"{ROOT}/examples/latent_class.py"
    options = {"model": f"{model}:LatentClass", "components": 2, "keep_missing": True}
    rows = emtool.run("em", answers, **options, out="results")
    assert rows.neg_w.diff().min() > -1e-12
    theta = emtool.load("results").runs.parameters[0]
    assert sorted(theta["weights"]) == pytest.approx([0.3, 0.7], abs=0.03)
    found = np.sort(np.array(theta["probabilities"])[:, 1::2], axis=0)
    assert found == pytest.approx(np.repeat([[0.2], [0.85]], 6, axis=1), abs=0.04)
