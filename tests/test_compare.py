"""emtool compare."""

from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import blobs

import emtool
from emtool.studies.compare import campaign
from emtool.studies.race import Attempt, race

OWN = "compare --dataset points.npy --components 3 --model full --starts 3 --passes 60"
pytestmark = [pytest.mark.usefixtures("points"), pytest.mark.filterwarnings("ignore::UserWarning")]


def test_files_scores_and_resuming(cli):
    line = f"{OWN} --algo em,spider-em,squarem --epsilon 1e-6 --grid step_size=0.1,0.3"
    first = cli(line)
    assert "Skipped" not in first.err
    ranking = pd.read_csv("results/compare/ranking.csv")
    assert ",".join(ranking) == (
        "problem,algo,settings,passes,passes_low,passes_high,seconds,reached,neg_w_gap,tuning_passes"
    )
    assert ranking.passes.is_monotonic_increasing and (ranking.neg_w_gap >= 0).all()
    effort = ranking.set_index("algo").tuning_passes
    assert effort["em"] == 0 and effort["squarem"] == pytest.approx(effort["spider-em"], rel=0.15)
    runs = pd.read_csv("results/compare/runs.csv").query("algo == 'em'")
    for run in runs.itertuples():  # the same runs, by `run`
        options = {"model": "full", "components": 3, "start": "rows", "init_seed": run.start}
        rows = emtool.run("em", "points.npy", passes=60, **options)
        hits = rows.ce_count[rows.h_sq <= 1e-6] / 300
        assert (run.status, run.passes) == (
            ("reached", hits.min()) if len(hits) else ("ran out", 60)
        )
    assert Path("results/compare/report.html").read_text().count("data:image/png") == 3
    assert "SPIDER-EM & " in Path("results/compare/ranking.tex").read_text()
    again = cli(line)
    assert "Skipped" in again.err and again.out == first.out


def test_tuning_never_sees_a_scoring_start(monkeypatch):
    seeds, run_trial = {"tuning": set(), "scoring": set()}, campaign.run_trial

    def watched(trial, cases, context):
        seeds["scoring" if len(seeds["tuning"]) and trial.seed < 100 else "tuning"].add(trial.seed)
        return run_trial(trial, cases, context)

    monkeypatch.setattr(campaign, "run_trial", watched)
    ranking = emtool.compare("squarem", blobs(), components=3, starts=4, passes=30, seed=2)
    assert seeds["scoring"] == {2, 3, 4, 5} and min(seeds["tuning"]) > 5
    assert ranking.tuning_passes[0] > 0


def test_failures_are_censored_and_a_worse_point_shows():
    def wild(problem, s):
        while True:
            yield -problem.s_bar(problem.T(s))

    def stuck(problem, s):
        """Equal components are a fixed point, and a poor one."""
        s = np.concatenate([s[:3], np.outer(s[:3], s[3:].reshape(3, 3).sum(axis=0)).ravel()])
        while True:
            yield problem.s_bar(problem.T(s))

    ranking = emtool.compare(["em", wild, stuck], blobs(gap=4), components=3, starts=3)
    ranking = ranking.set_index("algo")
    assert ranking.loc["wild", ["passes", "reached", "tuning_passes"]].tolist() == [inf, 0, 0]
    assert ranking.passes["stuck"] == 1 and ranking.neg_w_gap["stuck"] > 0.1
    assert ranking.neg_w_gap["em"] == 0


def test_a_plugin_is_tuned_over_its_own_grid():
    @emtool.algorithm(samples=False, grid={"omega": [0.05, 0.2, 1.0]})
    def relaxed(problem, s, omega=0.05):
        while True:
            s = s + omega * (problem.s_bar(problem.T(s)) - s)
            yield s

    options = {"components": 3, "starts": 2, "passes": 100, "epsilon": 1e-5}
    with pytest.warns(UserWarning, match="edge of its grid.*highest omega"):
        assert emtool.compare(relaxed, blobs(gap=4), **options).settings[0] == "omega=1"
    narrowed = emtool.compare(relaxed, blobs(gap=4), grid={"omega": [0.1, 0.5]}, **options)
    assert narrowed.settings[0] == "omega=0.5"


@pytest.mark.parametrize("size", [2, 7, 45])
def test_the_race_finds_the_best_within_its_allowance(size):
    rng = np.random.default_rng(size)
    needs, tried = rng.permutation(20 * 1.3 ** np.arange(size)), []

    def attempt(setting, start, cap):
        tried.append(setting)
        need = needs[setting] * rng.lognormal(0, 0.1)
        return Attempt(min(need, cap), need <= cap, min(1, cap / need))

    winner = race(size, attempt, allowance=2400, budget=300)
    assert winner.setting == needs.argmin() and winner.spent == pytest.approx(2400, rel=0.1)
    assert size < 7 or tried.count(needs.argmax()) < tried.count(winner.setting) / 3


def test_every_problem_of_the_suite_runs():
    ranking = emtool.compare("em,auto", problem="all", quick=True, starts=1, passes=5)
    assert ranking.problem.nunique() >= 6 and np.isfinite(ranking.neg_w_gap).all()


def test_users_text_stays_text(cli):
    Path("points.npy").rename("=a_<b>&.npy")
    cli(OWN.replace("points", "=a_<b>&") + " --algo em")
    assert "'=a_<b>&.npy," in Path("results/compare/ranking.csv").read_text()
    assert "<b>" not in Path("results/compare/report.html").read_text()
    assert r"=a\_\textless{}b\textgreater{}\&" in Path("results/compare/ranking.tex").read_text()


HUNDRED = ",".join(map(str, range(1, 101)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--grid step_size", "NAME=V1,V2"),
        ("--grid step_size=0.1,,2", "NAME=V1,V2"),
        ("--grid step_size=1 --grid step_size=2", "each name once"),
        ("--grid step_size=fast", "positive number"),
        ("--grid stepsize=0.1", "did you mean 'step_size'"),
        ("--algo em --grid m=3", "nothing to tune"),
        (f"--grid batch_size={HUNDRED} --grid inner_steps={HUNDRED}", "too many to finish"),
        ("--algo daarem[order=3]", "unknown parameter"),
        ("--problem mnist", "give one of them"),
        ("--epsilon 0", "--epsilon must be"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_stops_before_any_work(refused, options, words):
    assert words in refused(f"{OWN} {options}")
    assert not Path("results").exists()


def test_bad_problems(refused):
    assert "unknown problem 'mnst'" in refused("compare --problem mnst")
    assert "give --dataset" in refused("compare --model full")
