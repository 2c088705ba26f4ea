"""`compare` offers every entrant a warm-up, a sweep and averaging, and says who had which."""

import re
from pathlib import Path

import pandas as pd
import pytest

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from emtool.datasets.builtin import clusters
from emtool.studies.compare import campaign, tuning
from tests.helpers.samples import blobs
from tests.helpers.toy_plugins import Drawn, Shrunk, online

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PROBLEM = {"model": "full", "components": 3, "starts": 4, "epsilon": 1e-6}
COLD = {"warmup_epochs": [0], "warmup_step_size": [0.1]}
DRAWN = {"drawn": {"clusters": {"n": 4000, "p": 2, "g": 2, "gap": 3}, "components": 2}}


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


@pytest.mark.slow
def test_every_entrant_but_auto_has_its_warm_up_tuned():
    def forgetful(problem, s):
        while True:
            yield (s := problem.s_bar(problem.T(s)))

    y = clusters(10_000, 3, 3, gap=4)
    options = PROBLEM | {"starts": 2, "passes": 150, "epsilon": 1e-5}
    algos = ["em", "squarem[growth=4]", forgetful, "auto"]
    ranking = emtool.compare(algos, y, **options).set_index("algo")
    assert (ranking.tuning_passes > 0).tolist() == (ranking.index != "auto").tolist()
    assert "warmup_epochs" in ranking.settings["em"]
    assert ranking.passes["em"] == ranking.passes["forgetful"]
    alone = emtool.compare(algos, y, as_published=True, **options).set_index("algo")
    assert (
        not alone.settings.str.contains("warm").any() and alone.passes["em"] > ranking.passes["em"]
    )
    # Where a start is all but a fixed point, no warm-up is best.
    assert emtool.compare("em", blobs(gap=30, g=1), components=1, starts=1).settings[0] == ""


@pytest.mark.slow
def test_tuned_iem_sweeps_and_beats_batch_em():
    ranking = emtool.compare("em,iem", problem="small", grid=COLD).set_index("algo")
    assert "sweep=True" in ranking.settings["iem"]
    assert ranking.passes["iem"] < 0.75 * ranking.passes["em"]


@pytest.mark.slow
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


@pytest.mark.slow
def test_fiem_finds_the_sweep():
    ranking = emtool.compare("fiem,fiem[sweep=false]", problems=DRAWN, passes=60).set_index("algo")
    assert "sweep=True" in ranking.settings["fiem"]
    assert ranking.passes["fiem"] < 0.8 * ranking.passes["fiem[sweep=false]"]


def test_averaged_em_settles_where_plain_em_hovers():
    options = {"model": Drawn, "components": 1, "epsilon": 5e-4, "as_published": True}
    algos = "em[draws=1],em[draws=1,average=true]"
    ranking = emtool.compare(algos, blobs(200), **options).set_index("algo")
    assert ranking.reached.to_dict() == {"em[draws=1]": 0, "em[average=true,draws=1]": 1}


@pytest.mark.slow
def test_an_added_warm_up_is_named_everywhere_but_in_the_algo_column():
    emtool.compare("em,auto", problems=DRAWN, passes=100, out="o")
    ranking = pd.read_csv("o/compare/ranking.csv").set_index("algo")
    assert "warmup_epochs" in ranking.settings["em"]
    assert "\nEM + warm-up & " in Path("o/compare/ranking.tex").read_text()
    page = re.sub("</?small>", "", Path("o/compare/report.html").read_text())
    assert "EM + warm-up" in page and ">EM<" not in page and "auto +" not in page
    emtool.compare("em,auto", problems=DRAWN, passes=100, out="o", as_published=True)
    assert "warm-up" not in Path("o/compare/ranking.tex").read_text()
