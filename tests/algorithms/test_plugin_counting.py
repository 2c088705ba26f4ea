"""Plug-in algorithms are charged as the built-in ones are, and can do what those do."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import emtool
from tests.helpers import copies
from tests.helpers.reference import Mixture
from tests.helpers.samples import ROOT, blobs, start_for

Y = blobs()
SMALL = {"components": 3, "batch_size": 30, "step_size": 0.05}
COUNTERS = ["iteration", "epoch", "outer_loop", "ce_count", "m_steps"]
COPIES = {
    "em": copies.batch_em,
    "online-em": copies.online_em,
    "iem": copies.incremental_em,
    "fiem": copies.fast_incremental_em,
    "sem-vr": copies.sem_vr,
    "spider-em": copies.spider_em,
    "spider-em-pl": copies.spider_em_pl,
    "geom-spider-em": copies.geom_spider_em,
}


@pytest.mark.parametrize("warmup", [0, 1])
@pytest.mark.parametrize("name", COPIES)
def test_a_copy_gives_the_same_rows_and_counters(name, warmup):
    options = {"inner_steps": 4, "max_iterations": 24, "log_every": 1, "warmup_epochs": warmup}
    ours, copy = (emtool.run(a, Y, model="full", **SMALL, **options) for a in (name, COPIES[name]))
    assert copy[COUNTERS].equals(ours[COUNTERS])
    assert_allclose(copy[["h_sq", "neg_w"]], ours[["h_sq", "neg_w"]], rtol=1e-7)


def own_rows_at_two_points(problem, theta):
    rows = problem.rng.integers(300, size=30)
    return problem.s_bar(theta, rows), problem.s_bar(theta, list(rows))


@pytest.mark.parametrize(
    ("work", "rows", "ce_count"),
    [
        (lambda p, theta: (p.sample(), p.s_bar(theta, np.arange(300)[::-1])), 330, 300),
        (lambda p, theta: (p.sample(), [p.s_bar(theta, range(300)) for _ in range(3)]), 930, 900),
        (own_rows_at_two_points, 30, 60),
        (lambda p, theta: [p.s_bar(theta, i) for i in p.sample()], 30, 30),
        (lambda p, theta: [p.s_bar(theta, [1, 2]) for _ in range(10)], 10, 20),
        (lambda p, theta: p.objective(theta), 300, 300),
        (lambda p, theta: (p.objective(theta), p.s_bar(theta)), 300, 300),
        (lambda p, theta: (p.objective(theta), p.objective(theta)), 600, 600),
    ],
)
def test_what_an_update_costs(work, rows, ce_count):
    def mine(problem, s):
        while True:
            work(problem, problem.T(s))
            yield s

    last = emtool.run(mine, Y, **SMALL, max_iterations=3, log_every=1)[["epoch", "ce_count"]].diff()
    assert last.iloc[-1].tolist() == pytest.approx([rows / 300, ce_count])


def test_objective_and_leaving_the_domain():
    def careful(problem, s):
        while True:
            with pytest.raises(emtool.OutsideDomain):
                problem.T(-s)
            s = problem.s_bar(problem.T(s))
            values.append(problem.objective(problem.T(s)))
            yield s

    values = []
    rows = emtool.run(careful, Y, components=3, max_iterations=3, log_every=1)
    assert_allclose(values, -rows.neg_w[1:], rtol=1e-13)


RELAXED = """
def relaxed(problem, s, m=1, word="x"):
    while True:
        s = s + m / 4 * (problem.s_bar(problem.T(s)) - s)
        yield s
"""


def test_own_parameters_are_part_of_the_identity(cli, refused, points):
    Path("r.py").write_text(RELAXED)
    line = "run --dataset points.npy --components 3 --epochs 3 --algo"
    cli(line, "r.py:relaxed,r.py:relaxed[m=3, word=y],spider-em[step_size=0.02]")
    assert "Skipped 1" in cli(line, "r.py:relaxed[word=y,m=3],r.py:relaxed[m=2.5]").err
    results = emtool.load("results")
    runs = results.runs.set_index("algo")
    assert runs.algo_parameters["relaxed[m=3,word=y]"] == {"m": 3, "word": "y"}
    assert runs.step_size["spider-em[step_size=0.02]"] == 0.02
    assert results.metrics.groupby("algo").h_sq.last().nunique() == 4
    for algo, words in {
        "r.py:relaxed[n=3]": "unknown parameter of relaxed 'n'",
        "r.py:relaxed[m=x]": "m must be a number",
        "r.py:relaxed[m]": "NAME=VALUE",
        "daarem[m=2.5]": "whole number",
        "auto[m=1]": "has no parameters",
        "fiem[step_size=-1]": "positive",
    }.items():
        assert words in refused(line, algo)


def test_functions_and_classes_from_python(monkeypatch):
    def relaxed_by(factor):
        def relaxed(problem, s, m=1):
            while True:
                s = s + m * factor * (problem.s_bar(problem.T(s)) - s)
                yield s

        return relaxed

    monkeypatch.syspath_prepend(ROOT / "examples")
    from regression_mixture import RegressionMixture

    for algo in (relaxed_by(0.5), relaxed_by(0.5), relaxed_by(1), partial(relaxed_by(1), m=0.1)):
        emtool.run(algo, Y, model=RegressionMixture, components=2, epochs=2, out="r")
    results = emtool.load("r")
    assert len(results.runs) == results.metrics.groupby("run_id").h_sq.last().nunique() == 3


def test_a_budget_in_passes():
    rows = emtool.run("all", Y, **SMALL, passes=6.5, inner_steps=50)
    ends = rows.groupby("algo").ce_count.last() / 300
    assert ends["em"] == 7 and ends.drop(["em", "spider-em-pl"]).between(6.5, 6.6).all()


@pytest.mark.parametrize("family", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("in_place", [True, False])
def test_an_edit_to_theta_reaches_every_e_step(family, in_place):
    start, rows = start_for(Y, family, 3), np.arange(5, 25)

    def editing(problem, s):
        while True:
            theta = problem.T(s)
            problem.objective(theta)  # a pass at the unedited θ, which must not be reused
            if in_place:
                theta.parameters["means"][0] += 0.5
            else:
                theta.parameters["covariances"] = 2 * theta.parameters["covariances"]
            each = model.s_i(theta.parameters)
            assert_allclose(problem.s_bar(theta), each.mean(axis=0))
            assert_allclose(problem.s_bar(theta, rows), each[rows].mean(axis=0))
            assert_allclose(problem.s_rows(theta), each, atol=1e-12)
            likelihood = logsumexp(model.log_joint(theta.parameters, Y), axis=1).mean()
            assert_allclose(problem.objective(theta), -likelihood)
            yield s

    model = Mixture(Y, family, start)
    rows_logged = emtool.run(editing, Y, model=family, init=start, max_iterations=2, log_every=1)
    assert_allclose(rows_logged.h_sq, rows_logged.h_sq[0])  # the monitor's own θ is untouched


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("theta.parameters['weights'][:] = 0.5", "is fixed in this model"),
        ("theta.parameters['means'] = 1.0", "must keep the shape (2, 1)"),
        ("theta.parameters['mean'] = 1.0", "must keep the entries"),
    ],
)
def test_an_edit_that_cannot_work_is_refused(refused, edit, words):
    body = f"theta = problem.T(s)\n    {edit}\n    yield problem.s_bar(theta)"
    Path("e.py").write_text(f"def e(problem, s):\n    {body}\n")
    assert words in refused("run --dataset synthetic --algo e.py:e")


def test_an_edit_out_of_the_model_is_outside_the_domain():
    def lopsided(problem, s):
        theta = problem.T(s)
        theta.parameters["covariances"][1, 0] += 0.1
        yield problem.s_bar(theta)

    with pytest.warns(RuntimeWarning, match="not symmetric"):
        emtool.run(lopsided, Y, components=3)
