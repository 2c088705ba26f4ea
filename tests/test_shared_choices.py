"""Sweeping and averaging belong to every algorithm, and tables say who had what."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import blobs

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from emtool.studies.compare import campaign, tuning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DRAWN = {"drawn": {"clusters": {"n": 4000, "p": 2, "g": 2, "gap": 3}, "components": 2}}


class Shrunk:
    """z ~ N(μ, 1) and y ~ N(z, 1). T is the identity, so the weights show Ŝ itself."""

    def __init__(self, data, components):
        self.y = data

    def initial(self, rng):
        return {"weights": 3 + rng.normal(size=self.y.shape[1])}

    def s_bar(self, theta, rows):
        return (theta["weights"] + rows) / 2

    def T(self, s):
        return {"weights": s}

    def objective(self, theta):
        return ((self.y - theta["weights"]) ** 2).sum(axis=1).mean() / 4


class Drawn(Shrunk):
    s_exact = Shrunk.s_bar

    def s_bar(self, theta, rows, rng):
        return rng.normal(self.s_exact(theta, rows), 0.5**0.5)


def online(problem, s):
    while True:
        s = s + problem.step_size * (problem.s_bar(problem.T(s), problem.sample()) - s)
        yield s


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


def tried(monkeypatch, *arguments, **options):
    """For each algorithm, the settings that it was ever given a true value of."""
    seen, run_trial = {}, campaign.run_trial

    def watched(trial, cases, context):
        given = {name for name, value in trial.algo.given.items() if value}
        seen.setdefault(trial.algo.name, set()).update(given)
        return run_trial(trial, cases, context)

    with monkeypatch.context() as patch:
        for module in (campaign, tuning):
            patch.setattr(module, "run_trial", watched)
        emtool.compare(*arguments, components=1, starts=1, passes=25, epsilon=1e-3, **options)
    return seen


def test_all_are_offered_the_same_choices_unless_as_published(monkeypatch):
    algos, y = [*BUILT_IN, online], blobs(40)
    noisy = tried(monkeypatch, algos, y, model=Drawn)
    assert all("average" in given for given in noisy.values())
    assert [name for name, given in noisy.items() if "sweep" not in given] == ["auto"]
    exact = tried(monkeypatch, algos, y, model=Shrunk)
    assert not any("average" in given for given in exact.values())
    assert "sweep" in exact["fiem"] & exact["online"] & exact["em"]
    for given in tried(monkeypatch, algos, y, model=Drawn, as_published=True).values():
        assert not given & {"sweep", "average", "warmup_epochs"}


def test_a_plugins_own_parameter_is_not_taken_for_the_shared_setting():
    seen = set()

    def own(problem, s, average="mine", sweep="mine"):
        seen.update((average, sweep))
        yield from online(problem, s)

    emtool.compare(own, blobs(40), model=Drawn, components=1, starts=1, passes=20)
    assert seen == {"mine"}


def test_fiem_finds_the_sweep():
    ranking = emtool.compare("fiem,fiem[sweep=false]", problems=DRAWN, passes=60).set_index("algo")
    assert "sweep=True" in ranking.settings["fiem"]
    assert ranking.passes["fiem"] < 0.8 * ranking.passes["fiem[sweep=false]"]


def test_averaged_em_settles_where_plain_em_hovers():
    options = {"model": Drawn, "components": 1, "epsilon": 5e-4, "as_published": True}
    algos = "em[draws=1],em[draws=1,average=true]"
    ranking = emtool.compare(algos, blobs(200), **options).set_index("algo")
    assert ranking.reached.to_dict() == {"em[draws=1]": 0, "em[average=true,draws=1]": 1}


def test_an_added_warm_up_is_named_everywhere_but_in_the_algo_column():
    emtool.compare("em,auto", problems=DRAWN, passes=100, out="o")
    ranking = pd.read_csv("o/compare/ranking.csv").set_index("algo")
    assert "warmup_epochs" in ranking.settings["em"]
    assert "\nEM + warm-up & " in Path("o/compare/ranking.tex").read_text()
    page = re.sub("</?small>", "", Path("o/compare/report.html").read_text())
    assert "EM + warm-up" in page and ">EM<" not in page and "auto +" not in page
    emtool.compare("em,auto", problems=DRAWN, passes=100, out="o", as_published=True)
    assert "warm-up" not in Path("o/compare/ranking.tex").read_text()
