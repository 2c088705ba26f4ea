"""The problems of `compare`: the built-in suite, and users' own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from tests.helpers.samples import ROOT, blobs

pytestmark = [pytest.mark.usefixtures("points"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.slow
def test_every_problem_of_the_suite_runs():
    ranking = emtool.compare("em,auto", problem="all", quick=True, starts=1, passes=5)
    assert ranking.problem.nunique() >= 6 and np.isfinite(ranking.neg_w_gap).all()


def test_bad_problems(refused):
    assert "unknown problem 'mnst'" in refused("compare --problem mnst")
    assert "give --dataset" in refused("compare --model full")


MINE = "mine: {dataset: points.npy, model: tied, components: 3}"
BRIEF = "compare --algo em --starts 1 --passes 20 --as-published --config suite.yaml"


def problems():
    return pd.read_csv("results/compare/ranking.csv").problem.tolist()


@pytest.mark.slow
def test_users_problems_join_the_suite(cli):
    drawn = "drawn: {clusters: {n: 200, p: 2, g: 2, gap: 5}, missing: 0.1, components: 2}"
    Path("suite.yaml").write_text(f"problems:\n  {MINE}\n  {drawn}\n")
    cli(BRIEF)
    assert problems() == ["mine", "drawn"]
    cli(f"{BRIEF} --problem small,mine")
    assert problems() == ["small", "mine"]
    options = {"starts": 1, "passes": 20, "as_published": True}
    alone = emtool.compare("em", "points.npy", components=3, **options)
    given = emtool.compare("em", problems={"x": {"dataset": blobs(), "components": 3}}, **options)
    stored = pd.read_csv("results/compare/ranking.csv")
    assert alone.passes[0] == given.passes[0] == stored.passes[1]


@pytest.mark.slow
def test_a_copy_of_our_config_is_a_config(cli):
    ours = (ROOT / "configs" / "compare.yaml").read_text()
    Path("suite.yaml").write_text(ours.replace("rows: 4000", "rows: 123"))
    assert "small: 123 × 3" in cli(f"{BRIEF} --quick --problem small").out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("problems: [a, b]", "problems must be a mapping"),
        ("problems: {}", "at least one entry"),
        ("problems: {a: points.npy}", "problem a must be a mapping"),
        ("problems: {a: }", "problem a must be a mapping"),
        ("problems: {a: {components: 2}}", "exactly one of dataset"),
        ("problems: {a: {dataset: points.npy}}", "problem a: the number of components"),
        ("problems: {a: {dataset: gone.csv, components: 2}}", "problem a: cannot read gone.csv"),
        ("problems: {a: {dataset: points.npy, componets: 2}}", "did you mean 'components'"),
        ("problems: {a: {dataset: points.npy, epochs: 2}}", "unknown option 'epochs'"),
        ("problems: {a: {clusters: {n: 10}, components: 2}}", "with n, p, g, gap"),
        ("problems: {a: {mnist: {n: x, p: 2}, components: 2}}", "positive numbers"),
        ("problems: {a: {mnist: {n: 10, p: 21}, components: 2}}", "ask for no more"),
        ("problems: {a: {mnist: {n: 99, p: 2}, missing: 2}}", "between 0 and 1"),
        ("problems: {a: {dataset: points.npy, missing: 0.1}}", "use keep_missing"),
        ("problems: {all: {dataset: points.npy, components: 2}}", "rename it"),
        (f"problems: {{{MINE}}}\ndataset: points.npy", "give one of them"),
        (f"problems: {{{MINE}}}\nmodel: full", "that problem's entry"),
        (f"problems: {{{MINE}, {MINE}}}", "is repeated"),
        ("settings: {step_size: fast}", "settings: step_size must be"),
        ("full: 3", "full must be a mapping"),
        ("score: best", "one of 'mean-field', 'likelihood'"),
    ],
)
def test_a_malformed_suite_stops_before_any_work(refused, text, words):
    Path("suite.yaml").write_text(text)
    assert words in refused(BRIEF)
    assert not Path("results").exists()


@pytest.mark.slow
def test_the_readers_say_nothing_about_the_suites_own_files(caplog):
    with caplog.at_level("INFO", "emtool"):
        emtool.compare(["em"], problem="schools", starts=1, passes=3)
    assert not [message for message in caplog.messages if message.startswith("Using")]
    with caplog.at_level("INFO", "emtool"):
        options = {"model": "mixed", "target": "score", "group": "school"}
        emtool.compare(["em"], dataset="exam-scores", starts=1, passes=3, **options)
    assert [message for message in caplog.messages if message.startswith("Using")]
