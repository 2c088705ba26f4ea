"""emtool complexity: the work that it takes to reach an accuracy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.algorithms.launch import Algo
from emtool.algorithms.tuning import Tuning
from emtool.models.quadrature import approximate_h_sq, gauss_rule
from emtool.options.config import bundled_config
from emtool.options.tables import RUN
from emtool.paper import tuned
from emtool.paper.random_stop import Stops, mean_h_sq
from emtool.running.monitor import Budget
from emtool.running.task import Context
from emtool.studies.estimates import censored, log_log_slope, median
from emtool.studies.watched_pair import WatchedPair
from tests.helpers.samples import STORM


@pytest.mark.parametrize(
    "algo", ["em", "online-em", "iem", "fiem", "sem-vr", "spider-em", "spider-em-pl", STORM]
)
def test_first_hit_equals_brute_force(cli, algo):
    cli("complexity --n 150 --trials 2 --epsilon 1e-3,1e-4 --algo", algo)
    trials = emtool.load("results").complexity
    assert len(trials) == 4 and trials.reached.all()
    for trial, hits in trials.groupby("trial"):
        budget = hits.k_opt.max() + 1
        rows = emtool.run(
            algo,
            "synthetic",
            n=150,
            seed=trial,
            data_seed=trial,
            max_iterations=budget,
            log_every=1,
        )
        for hit in hits.itertuples():
            first = rows[rows.h_sq <= hit.epsilon].iloc[0]
            assert (hit.k_opt, hit.k_ce_minus_n) == (first.iteration, first.ce_count - 150)
            assert hit.h_sq == first.h_sq


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["em", "online-em", "iem", "fiem", "sem-vr", "spider-em", STORM])
def test_lasting_hit_equals_brute_force(cli, algo):
    cli("complexity --n 150 --trials 3 --epsilon 3e-3,1e-4 --hit stays --passes 40 --algo", algo)
    trials = emtool.load("results").complexity
    assert len(trials) == 6 and trials.reached.any()
    for trial, hits in trials.groupby("trial"):
        rows = emtool.run(
            algo, "synthetic", n=150, seed=trial, data_seed=trial, passes=46, log_every=1
        )
        ends = np.searchsorted(rows.ce_count, rows.ce_count + 3 * 150)
        last_start = np.searchsorted(rows.ce_count, 40 * 150)
        for hit in hits.itertuples():
            above = np.append(0, np.cumsum(rows.h_sq > hit.epsilon))
            lasting = [k for k in range(last_start + 1) if above[ends[k] + 1] == above[k]]
            assert hit.reached == bool(lasting)
            if lasting:
                first = rows.iloc[lasting[0]]
                expected = first.iteration, max(0, first.ce_count - 150), first.h_sq
                assert (hit.k_opt, hit.k_ce_minus_n, hit.h_sq) == expected


def test_the_tuned_study_credits_no_dip():
    """At its paper's settings sEM-vr passes through 1e-9 long before it can stay there."""
    n, problem = 100_000, bundled_config("synthetic", RUN)
    algo = Algo("sem-vr", given={"batch_size": 1, "step_size": n ** (-2 / 3), "inner_steps": n})
    pair = WatchedPair(problem, n, 0, Context())
    path = pair.path(Tuning(1, n ** (-2 / 3), inner_steps=n), pair.after_em_step)
    (dip,) = pair.first_hits(algo, path, [1e-9], Budget(passes=30))
    task = tuned.TunedTask(problem, n, [algo], {"epsilon": [1e-9], "passes": 30}, seed=0)
    (credited,) = tuned.tuned_trial(task, None, Context())
    assert dip["k_ce_minus_n"] < n and 2 * n < credited["k_ce_minus_n"] and credited["reached"]


def test_quadrature_matches_the_empirical_mean():
    y = np.random.default_rng(0).normal(size=200_000)
    nodes, weights = gauss_rule(y)
    assert len(nodes) == 32
    assert weights @ (nodes / (1 + np.exp(2 * nodes - 1))) == pytest.approx(
        np.mean(y / (1 + np.exp(2 * y - 1))), abs=1e-8
    )


def test_the_watch_passes_over_no_iterate_below_its_threshold():
    pair = WatchedPair(bundled_config("synthetic", RUN), 5000, 0, Context())
    path, rng, skipped = pair.path(Tuning()), np.random.default_rng(0), 0
    for _ in range(3000):
        path.s[:] = path.evaluate().full.s_bar if rng.random() < 0.02 else path.s
        s = path.s + rng.normal(size=4) * 10 ** rng.uniform(-6, -2)
        exact = approximate_h_sq(pair.watch._replace(latest=np.zeros(4)), path.model.core, s)
        watch, before = (
            pair.watch._replace(threshold=exact * rng.uniform(0.2, 1.5)),
            pair.watch.total[0],
        )
        assert watch.is_triggered(path.model.core, s) == (exact <= watch.threshold)
        skipped += watch.total[0] == before
    assert skipped > 100


@pytest.mark.slow
def test_presets_give_the_stated_settings(cli):
    for preset in ("paper", "same-settings"):
        cli(f"complexity --n 1e4 --trials 1 --preset {preset}")
    trials = pd.read_parquet("results/complexity").set_index(["preset", "algo"]).sort_index()
    settings = trials[["batch_size", "step_size", "inner_steps"]]
    assert settings.loc["paper", "spider-em"].tolist() == [5, 0.01, 2000]
    assert settings.loc["paper", "sem-vr"].tolist() == pytest.approx([1, 1e4 ** (-2 / 3), 1e4])
    assert settings.loc["same-settings", "sem-vr"].tolist() == [5, 0.01, 2000]
    assert settings.loc["same-settings", "fiem"].tolist()[:2] == [5, 0.01]
    assert settings.loc["same-settings", "iem"].tolist()[:2] == [1, 1]


def test_exhausted_budget_is_stored_as_not_reached(cli):
    assert (
        "not reached" in cli("complexity --n 1e3,1e4 --trials 3 --algo iem --max-iterations 20").out
    )
    trials = emtool.load("results").complexity
    assert not trials.reached.any() and (trials.k_opt == 20).all()


def test_censored_trials_count_as_longest():
    trials = pd.DataFrame({"k_opt": [5, 7, 9, 1, 1], "reached": [True] * 3 + [False] * 2})
    assert median(censored(trials, "k_opt")) == 9
    assert median(censored(trials[2:], "k_opt")) == np.inf


def test_slope_interval_covers_a_known_exponent():
    n = np.repeat([1e3, 1e4, 1e5], 40)
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(n))
    slope = log_log_slope(pd.DataFrame({"n": n, "k_opt": n**0.6 * noise, "reached": True}), "k_opt")
    assert slope.low < 0.6 < slope.high < slope.low + 0.1


def test_resuming_adds_only_what_is_missing(cli):
    cli("complexity --n 1e3 --trials 2 --algo fiem --out pieces")
    whole = "complexity --n 1e3,2e3 --trials 4 --algo fiem,iem --epsilon 2.5e-5,1e-4"
    resumed, direct = cli(f"{whole} --out pieces"), cli(f"{whole} --out whole")
    assert "Skipped 2 trial" in resumed.err and resumed.out == direct.out
    assert "Skipped" not in cli(f"{whole} --out pieces --force").err
    pieces, unbroken = (
        emtool.load(f).complexity.drop(columns="seconds") for f in ("pieces", "whole")
    )
    assert len(pieces) == 32 and pieces.equals(unbroken)


def test_only_an_opening_pass_that_was_made_is_subtracted(cli):
    Path("cold.py").write_text(
        "def cold(problem, s):\n    while True:\n"
        "        s = s + problem.step_size * (problem.s_bar(problem.T(s), problem.sample()) - s)\n"
        "        yield s\n"
    )
    cli("complexity --n 1e4 --trials 3 --epsilon 1e-3 --algo cold.py:cold")
    trials = emtool.load("results").complexity
    assert (trials.k_ce_minus_n == 5 * trials.k_opt).all() and (trials.k_opt > 0).all()


def test_the_random_stop_is_the_mean_over_the_theorems_iterates():
    task = Stops(bundled_config("synthetic", RUN), n=100, seed=0, loops=4)
    options = {"batch_size": 10, "inner_steps": 10, "max_iterations": 40, "log_every": 1}
    h_sq = emtool.run("spider-em", "synthetic", n=100, **options).h_sq.to_numpy()
    expected = [np.mean([h_sq[0], *h_sq[: k - 1]]) for k in (10, 20, 40)]
    assert mean_h_sq(task, None, Context()) == pytest.approx(expected, rel=1e-8)
