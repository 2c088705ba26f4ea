"""Plug-in models that are written in NumPy, and the examples of them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool
from tests.helpers.samples import REGRESSION, ROOT, STORM, blobs, start_for, with_gaps

TIED = """
from scipy.special import logsumexp

from tests.helpers.reference import Mixture

class Tied:
    def __init__(self, data, components):
        self.like = lambda rows: Mixture(rows, "tied", {"weights": range(components)})
        self.all = self.like(data)
    def initial(self, rng):
        return {"weights": [0.5, 0.5], "means": self.all.y[:2], "covariances": [[1, 0], [0, 1]]}
    def s_bar(self, theta, rows):
        return self.like(rows).s_i(theta)
    def T(self, s):
        return self.all.T(s)
    def objective(self, theta):
        return -logsumexp(self.all.log_joint(theta, self.all.y), axis=1).mean()
"""
COUNTERS = ["iteration", "epoch", "ce_count", "m_steps"]


def test_all_seven_run_alike_on_a_numpy_model():
    Path("tied.py").write_text(TIED)
    y = blobs(n=100)
    options = {"init": start_for(y, "tied", 3), "epochs": 3, "batch_size": 20, "step_size": 0.05}
    plugged, built_in = (emtool.run("all", y, model=m, **options) for m in ("tied.py:Tied", "tied"))
    assert plugged.algo.nunique() == 7 and plugged[COUNTERS].equals(built_in[COUNTERS])
    assert_allclose(plugged[["h_sq", "neg_w"]], built_in[["h_sq", "neg_w"]], rtol=1e-8)


@pytest.mark.slow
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
