"""Paired comparisons, ties, and worse optima."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.studies.pairs import paired
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_pairing_is_symmetric_and_sees_through_hard_starts():
    rng = np.random.default_rng(0)
    other = rng.lognormal(3, 1, (4, 10))
    own = 0.8 * other * rng.lognormal(0, 0.05, other.shape)
    ours, theirs = paired(own, other), paired(other, own)
    assert (ours.wins, ours.losses, ours.verdict) == (40, 0, "fewer")
    assert (theirs.wins, theirs.losses, theirs.verdict) == (0, 40, "more")
    assert ours.ratio.low < 0.8 < ours.ratio.high == pytest.approx(1 / theirs.ratio.low)
    assert paired(own[:1, :2], other[:1, :2]).verdict == "tie"  # too few to tell
    assert paired(0.999 * other, other).verdict == "tie"  # finer than the checks


def spending(name, *costs):
    """Within any loose ε after a number of passes that depends on the problem alone."""

    @emtool.algorithm(samples=False, opens=True)
    def algo(problem, s):
        while True:
            for _ in range(costs[problem.n // 100 - 1]):
                problem.s_bar(problem.T(s))
            yield s

    algo.__name__ = name
    return algo


@pytest.mark.slow
def test_a_third_entrant_changes_nothing_between_two_others():
    a, b, c = spending("a", 10, 10, 40), spending("b", 12, 12, 20), spending("c", 2, 10, 20)
    problems = {f"n{n}": {"dataset": blobs(n), "components": 2} for n in (100, 200, 300)}
    found = []
    for algos in ([a, b], [c, a, b]):
        emtool.compare(algos, problems=problems, epsilon=1e6, starts=2, as_published=True, out="o")
        pairs = pd.read_csv("o/compare/pairs.csv").set_index(["algo", "other"])
        lines = Path("o/compare/ranking.tex").read_text().splitlines()
        found.append(
            (pairs.loc["a", "b"].tolist()[:7], [x[0] for x in lines if x[:2] in ("a ", "b ")])
        )
    (wins, losses, ratio, low, high, verdict, _), order = found[0]
    assert found[0] == found[1] and order == ["b", "a"]
    assert (wins, losses, verdict) == (4, 2, "tie")
    assert low < 1 < ratio == pytest.approx((10 / 12 * 10 / 12 * 2) ** (1 / 3)) and high > ratio


MERGING = """
def merging(problem, s):
    while True:  # the slip: it averages over the components
        s = problem.s_bar(problem.T(s)).reshape(-1, 2).mean(axis=1).repeat(2)
        yield s
"""


@pytest.fixture
def two_clusters():
    rng = np.random.default_rng(0)
    np.save("y.npy", rng.normal(size=(500, 1)) + 8 * rng.integers(2, size=(500, 1)))
    Path("m.py").write_text(MERGING)
    return "compare --dataset y.npy --components 2 --starts 5 --as-published --algo"


@pytest.mark.slow
def test_a_worse_optimum_is_marked_everywhere(cli, two_clusters):
    said = cli(two_clusters, "em,m.py:merging")
    assert "worse optimum" in said.err and "merging 5 of 5" in said.err
    assert re.search(r"^merging .* 5/5 +5$", said.out, re.M)
    ranking = pd.read_csv("results/compare/ranking.csv").set_index("algo")
    assert ranking.worse.to_dict() == {"merging": 1, "em": 0}
    page = Path("results/compare/report.html").read_text()
    assert "merging 5 of 5" in page and "Runs that ended worse" in page
    pairs = pd.read_csv("results/compare/pairs.csv").set_index("algo")
    assert pairs.ends_below.to_dict() == {"merging": 5, "em": 0}
    assert r"& 1.0$^{\dagger 5}$" in Path("results/compare/ranking.tex").read_text()


@pytest.mark.slow
def test_the_likelihood_as_the_score(cli, two_clusters):
    line = two_clusters.replace("--algo", "--score likelihood --epsilon 1e-3 --algo")
    cli(line, "m.py:merging")  # even alone, it is held to batch EM's likelihood
    assert pd.read_csv("results/compare/ranking.csv").reached[0] == 0
    cli(line, "m.py:merging,em,squarem")
    assert pd.read_csv("results/compare/ranking.csv").algo.iloc[-1] == "merging"
    for run in pd.read_csv("results/compare/runs.csv").query("algo == 'em'").itertuples():
        rows = emtool.run(
            "em", "y.npy", components=2, start="rows", init_seed=run.start, passes=300
        )
        assert run.passes == rows.ce_count[rows.neg_w >= rows.neg_w.max() - 1e-3].min() / 500
