"""Plug-in algorithms that are loaded from a file."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import emtool
from tests.helpers.samples import blobs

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


@pytest.mark.parametrize("family", ["tied", "full", "spherical"])
def test_a_plugged_in_spider_em_matches_ours_and_is_charged_alike(family):
    Path("mine.py").write_text(SPIDER)
    options = {"components": 3, "max_iterations": 12, "inner_steps": 5, "log_every": 1}
    rows = emtool.run(["mine.py:mine", "spider-em"], blobs(), model=family, **options)
    mine, ours = (rows[rows.algo == algo][1:].reset_index() for algo in ("mine", "spider-em"))
    assert mine[COUNTERS].equals(ours[COUNTERS])
    assert_allclose(mine.h_sq, ours.h_sq, rtol=1e-8)


def test_editing_a_plugin_is_new_work():
    for source in (SPIDER, SPIDER.replace("problem.step_size", "0.001")):
        Path("mine.py").write_text(source)
        emtool.run("mine.py:mine", "synthetic", n=100, epochs=1, out="r")
    assert emtool.load("r").metrics.groupby("run_id").h_sq.last().nunique() == 2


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
