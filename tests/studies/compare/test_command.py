"""emtool compare."""

import inspect
import math
from itertools import chain, repeat
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from matplotlib import rc_context

import emtool
from emtool.figures.compare import files
from emtool.studies.compare import campaign, trial, tuning
from tests.helpers.samples import blobs, start_for

OWN = "compare --dataset points.npy --components 3 --model full --starts 3 --passes 60"
FILES = ("report.html", "ranking.tex")
pytestmark = [pytest.mark.usefixtures("points"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.slow
def test_files_scores_and_resuming(cli):
    line = f"{OWN} --algo em,spider-em,squarem --epsilon 1e-4 --grid step_size=0.03,0.1"
    line += " --as-published"
    first = cli(line)
    assert "Skipped" not in first.err
    ranking = pd.read_csv("results/compare/ranking.csv")
    assert ",".join(ranking) == (
        "problem,algo,settings,passes,passes_low,passes_high,seconds,reached,neg_w_gap,"
        "tuning_passes,retreats,worse,stalled,em_rate"
    )
    assert ranking.passes.is_monotonic_increasing and (ranking.neg_w_gap >= 0).all()
    effort = ranking.set_index("algo").tuning_passes
    assert effort["em"] == 0 < effort["squarem"] <= effort["spider-em"]
    assert effort["spider-em"] <= 12 * 60 + 4  # the last run may stay beyond it
    runs = pd.read_csv("results/compare/runs.csv").query("algo == 'em'")
    for run in runs.itertuples():  # the same runs, by `run`
        options = {"model": "full", "components": 3, "start": "rows", "init_seed": run.start}
        rows = emtool.run("em", "points.npy", passes=60, **options)
        hits = rows.ce_count[rows.h_sq <= 1e-4] / 300
        assert (run.status, run.passes) == (
            ("reached", hits.min()) if len(hits) else ("ran out", 60)
        )
    assert Path("results/compare/report.html").read_text().count("data:image/png") == 4
    paths = pd.read_csv("results/compare/convergence.csv").query("algo == 'em' and passes == 2")
    at_two = [
        emtool.run("em", "points.npy", passes=2, **options | {"init_seed": k}).h_sq.iloc[-1]
        for k in range(3)
    ]
    assert paths[["h_sq_low", "h_sq", "h_sq_high"]].values[0] == pytest.approx(sorted(at_two))
    assert "SPIDER-EM & " in Path("results/compare/ranking.tex").read_text()
    again = cli(line)
    assert "Skipped" in again.err and again.out == first.out


def test_tuning_never_sees_a_scoring_start(monkeypatch):
    seeds, run_trial = {"tuning": set(), "scoring": set()}, campaign.run_trial

    def watched(run, cases, context):
        seeds["tuning" if run.tuning else "scoring"].add(run.seed)
        return run_trial(run, cases, context)

    for module in (campaign, tuning):
        monkeypatch.setattr(module, "run_trial", watched)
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

    options = {"components": 3, "starts": 3, "as_published": True}
    ranking = emtool.compare(["em", wild, stuck], blobs(gap=4), **options).set_index("algo")
    assert ranking.loc["wild", ["passes", "reached", "tuning_passes"]].tolist() == [inf, 0, 0]
    assert ranking.passes["stuck"] == 1 and ranking.neg_w_gap["stuck"] > 0.1
    assert ranking.neg_w_gap["em"] == 0
    helped = emtool.compare(wild, blobs(gap=4), components=3, starts=3, passes=40)
    assert helped.reached[0] == 0  # though each retreat makes an EM step


@emtool.algorithm("Relaxed EM", samples=False, grid={"omega": [0.04, 0.12]})
def relaxed(problem, s, omega=0.05):
    assert omega < 1.2
    while True:
        s = s + omega * (problem.s_bar(problem.T(s)) - s)
        yield s


def test_the_race_steps_past_a_declared_edge_but_keeps_to_a_given_grid():
    options = {"components": 3, "starts": 2, "passes": 200, "epsilon": 1e-5, "as_published": True}
    assert emtool.compare(relaxed, blobs(gap=4), **options).settings[0] == "omega=1.08"
    with pytest.warns(UserWarning, match="edge of its grid.*highest omega"):
        narrowed = emtool.compare(relaxed, blobs(gap=4), grid={"omega": [0.1, 0.5]}, **options)
    assert narrowed.settings[0] == "omega=0.5"
    with pytest.raises(emtool.InputError, match="AssertionError"):
        emtool.compare(relaxed, blobs(gap=4), grid={"omega": [0.5, 2]}, **options)


def test_a_declared_grid_adds_to_the_settings_that_a_plugin_reads():
    seen = set()

    @emtool.algorithm(grid={"rho": [0.5, 1.0]})
    def damped(problem, s, rho=1.0):
        seen.add((rho, problem.step_size))
        while True:
            s = s + rho * problem.step_size * (problem.s_bar(problem.T(s)) - s)
            yield s

    ranking = emtool.compare(damped, blobs(gap=4), components=3, starts=1, as_published=True)
    assert seen >= {(rho, gamma) for rho in (0.5, 1) for gamma in (0.01, 0.03, 0.1, 0.3, 0.9)}
    assert ranking.reached[0] == 1


def test_a_grid_for_a_setting_that_is_never_read_is_dropped():
    def plain(problem, s):
        while True:
            yield (s := problem.s_bar(problem.T(s)))

    options = {"components": 3, "starts": 1, "as_published": True, "grid": {"step_size": [0.1, 1]}}
    assert emtool.compare(plain, blobs(gap=4), **options).tuning_passes[0] == 0


@pytest.mark.slow
def test_a_dip_is_not_credited_and_the_three_passes_are_not_charged():
    def dipping(problem, s):
        far = s
        for _ in range(40):
            s = problem.s_bar(problem.T(s))
        for state in chain([s, s, s, far], repeat(s)):
            problem.s_bar(problem.T(s))
            yield state

    def resting(problem, s):
        for _ in range(40):
            s = problem.s_bar(problem.T(s))
        while True:
            yield s

    options = {"init": start_for(blobs(gap=6), "tied", 3), "starts": 1, "as_published": True}
    with pytest.warns(UserWarning, match="tuning saw the scoring start"):
        ranking = emtool.compare([dipping, resting], blobs(gap=6), passes=45, **options)
    assert ranking.set_index("algo").passes.to_dict() == {"dipping": 45, "resting": 40}


def test_the_scalar_problem_has_many_starts_and_the_papers_weights():
    starts = []

    @emtool.algorithm(samples=False, grid={"stretch": [1.0, 1.2]})
    def watched(problem, s, stretch=1.0):
        starts.append(s.tobytes())
        assert problem.T(s).parameters["weights"].tolist() == [0.2, 0.8]
        while True:
            s = s + stretch * (problem.s_bar(problem.T(s)) - s)
            yield s

    emtool.compare(watched, problem="scalar", quick=True, as_published=True, jobs=1)
    tuning, scoring = set(starts[1:-3]), set(starts[-3:])  # the first run is a probe
    assert len(scoring) == 3 and len(tuning) > 3 and not tuning & scoring


@pytest.mark.slow
def test_a_label_reaches_every_table_and_figure(cli):
    Path("r.py").write_text("import emtool\n" + inspect.getsource(relaxed))
    out = cli(f"{OWN} --algo em,r.py:relaxed[omega=1] --as-published").out
    for text in (out, *(Path(f"results/compare/{x}").read_text() for x in FILES)):
        assert "Relaxed EM" in text
    line = "--algo r.py:relaxed[omega=1]"
    assert "Relaxed EM" in cli(f"run --dataset synthetic --n 100 --epochs 3 {line}").out
    assert "Relaxed EM" in cli(f"complexity --n 100,200 --trials 2 {line}").out
    with rc_context({"svg.fonttype": "none"}):
        cli("plot results --figure cost,complexity --format svg")
    for name in ("cost", "complexity"):
        assert "Relaxed EM[omega=1]" in Path(f"results/figures/{name}.svg").read_text()


@pytest.mark.slow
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


@pytest.mark.slow
def test_every_curve_begins_at_the_shared_start(cli):
    cli(f"{OWN} --algo em,fiem,spider-em,squarem,auto --as-published --passes 5")
    first = pd.read_csv("results/compare/convergence.csv").query("passes == 0")
    options = {"model": "full", "components": 3, "start": "rows", "max_iterations": 1}
    at_start = [emtool.run("spider-em", "points.npy", init_seed=k, **options) for k in range(3)]
    assert first.h_sq.tolist() == pytest.approx([np.median([x.h_sq[0] for x in at_start])] * 5)


@pytest.mark.parametrize(
    "failure",
    [
        lambda: np.linalg.solve(np.zeros((2, 2)), np.ones(2)),
        lambda: scipy.linalg.solve(np.full((2, 2), np.nan), np.ones(2)),
        lambda: math.sqrt(-1),
        lambda: math.exp(1000),
        lambda: 1 / 0.0,
    ],
)
def test_a_plugins_numerical_failure_fails_its_own_runs_only(failure):
    def fragile(problem, s):
        yield problem.s_bar(problem.T(s))
        failure()

    options = {"components": 3, "starts": 2, "as_published": True}
    with pytest.warns(UserWarning, match="fragile diverged in 2 of 2 runs.*: it raised .*Error at"):
        ranking = emtool.compare(["em", fragile], blobs(gap=4), **options)
    assert ranking.set_index("algo").reached.to_dict() == {"em": 1, "fragile": 0}


def test_a_plugins_bug_is_still_an_error():
    def mistaken(problem, s):
        yield problem.s_bar(problem.T(s))
        yield s + np.ones(2)

    with pytest.raises(emtool.InputError, match="ValueError at line"):
        emtool.compare(mistaken, blobs(), components=3)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["online-em", "fiem", "sem-vr", "spider-em[warmup_epochs=1]"])
def test_leaving_out_checks_far_from_epsilon_changes_no_score(monkeypatch, algo):
    def scores(out):
        options = {"components": 3, "starts": 4, "passes": 70, "epsilon": 1e-6}
        emtool.compare([algo, "auto"], blobs(600, gap=3), out=out, **options)
        runs = pd.read_csv(f"{out}/compare/runs.csv")[["status", "passes", "retreats", "neg_w"]]
        return runs, pd.read_csv(f"{out}/compare/dependence.csv").query("not in_seconds")

    monkeypatch.setattr(files, "_images", lambda *arguments: [])
    monkeypatch.setattr(trial, "_CLOSELY_DRAWN_PASSES", 0)
    sparse = scores("sparse")
    monkeypatch.setattr(trial, "LASTING_PASSES", 0)  # here it only sets the gap between checks
    for few, every in zip(sparse, scores("dense"), strict=True):
        pd.testing.assert_frame_equal(few, every)
