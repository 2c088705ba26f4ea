"""emtool compare --n: shared starts, and the work against n."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import emtool
from emtool.studies.compare import tuning
from emtool.studies.compare.config import load_config
from emtool.studies.compare.suite import choose_cases
from tests.helpers.samples import ROOT, blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN = "compare --dataset points.npy --components 3 --passes 60"


def ladders(**given):
    asked, defaults, _, suite = load_config(given)
    return choose_cases(asked, defaults, suite, jobs=1)


@pytest.mark.slow
def test_every_problem_takes_sizes_and_shares_its_starts(cli):
    for small, large in ladders(problem="all,patches,vocabulary", n="120,300"):
        assert (small.n, large.n) == (120, 300) and small.identity != large.identity
        for name, values in small.start(1).items():
            assert_allclose(values, large.start(1)[name])
    ranking = emtool.compare(
        "auto,fiem", problem="all", n="120,300", quick=True, passes=4, starts=1
    )
    assert ranking.groupby(["problem", "algo"]).n.agg(list).tolist() == [[120, 300]] * 26
    assert np.isfinite(ranking.neg_w_gap).all()


@pytest.mark.slow
def test_a_size_does_not_depend_on_the_others():
    for problem in ("small", "mnist", "topics", "schools"):
        ((alone,),), ((_, among, _),) = (
            ladders(problem=problem, n=n) for n in (200, "100,200,999")
        )
        assert alone.identity == among.identity


def test_a_single_n_on_synthetic_is_its_size():
    ((case,),) = ladders(dataset="synthetic", n=500)
    assert case.n == 500 and case.shares_starts_of is None
    run = emtool.run("em", "synthetic", n=500, epochs=1, out="o")
    assert len(run) and emtool.load("o").runs.data_sha256[0] == case.problem.dataset.digest


@pytest.mark.slow
def test_the_files_hold_what_the_runs_did_and_it_resumes(cli, points):
    line = f"{OWN} --n 100,200,300 --algo em,sem-vr --starts 6 --as-published --epsilon 1e-3/n"
    line += " --passes 300"
    first = cli(line)
    table = pd.read_csv("results/compare/scaling.csv")
    assert ",".join(table) == (
        "problem,algo,n,passes,passes_low,passes_high,k_opt,seconds,reached,settings"
    )
    em = table[table.algo == "em"].set_index("n")
    assert em.index.tolist() == [100, 200, 300] and em.k_opt.tolist() == em.passes.tolist()
    alone = emtool.compare(
        "em", points, components=3, starts=6, epsilon=1e-3 / 300, as_published=True
    )
    assert em.passes[300] == alone.passes[0]
    slopes = pd.read_csv("results/compare/slopes.csv").set_index(["algo", "measure"]).sort_index()
    fitted = np.polyfit(np.log(em.index), np.log((em.passes - 1) * em.index), 1)[0]
    slope = slopes.loc["em", "k_ce_minus_n"]
    assert slope.slope_low < slope.slope == pytest.approx(fitted) and slope.slope < slope.slope_high
    assert imread("results/compare/scaling.png").std() > 0.03
    assert "$n$ = 300" in Path("results/compare/ranking.tex").read_text()
    again = cli(line)
    assert "Skipped" in again.err and again.out == first.out
    cli(f"{OWN} --algo em --starts 1")
    assert not Path("results/compare/scaling.png").exists()


def spending(name, samples, passes_at):
    """Within any loose ε after so many passes."""

    @emtool.algorithm(samples=False, opens=True)
    def algo(problem, s):
        rows = np.arange(problem.n)[::-1] if samples else None
        while True:
            for _ in range(passes_at[problem.n]):
                problem.s_bar(problem.T(s), rows)
            yield s

    algo.__name__ = name
    return algo


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "said"),
    [
        ((9, 9, 3, 2), "step from n = 300 on"),
        ((2, 9, 9, 2), "step from n = 400 on"),
        ((2, 2, 2, 2), "step already at n = 100 on"),
        ((2, 2, 2, 5), "passes, sampling shows no clear lead at n = 400 on"),
    ],
)
def test_sampling_wins_from_where_it_beats_every_full_pass_method_for_good(sampler, said):
    sizes = (100, 200, 300, 400)
    algos = [
        spending("sampler", True, dict(zip(sizes, sampler, strict=True))),
        spending("slow", False, dict.fromkeys(sizes, 20)),
        spending("fast", False, dict.fromkeys(sizes, 5)),
    ]
    options = {"components": 2, "epsilon": 1e6, "starts": 3, "as_published": True}
    emtool.compare(algos, blobs(400), n=sizes, out="o", **options)
    assert said in Path("o/compare/report.html").read_text()


@pytest.mark.slow
def test_nothing_is_ranked_where_nothing_arrives(cli, points):
    said = cli(f"{OWN} --algo em,sem-vr --n 100,200 --passes 2 --starts 3 --as-published")
    assert "fail to arrive" in said.out and "fewest" not in said.out and "--passes" in said.err


def test_each_size_begins_at_the_last_ones_winner(monkeypatch):
    tried, run_trial = {}, tuning.run_trial

    def watched(trial, cases, context):
        tried.setdefault(cases[trial.case].n, []).append(trial.algo.given["growth"])
        return run_trial(trial, cases, context)

    monkeypatch.setattr(tuning, "run_trial", watched)
    options = {
        "components": 3,
        "starts": 1,
        "as_published": True,
        "grid": {"growth": [1.01, 1.02, 3]},
    }
    ranking = emtool.compare("squarem", blobs(600), n="300,600", **options)
    assert ranking.settings[0].startswith("growth=3,") and (tried[300][0], tried[600][0]) == (
        1.02,
        3,
    )


def test_a_tenth_of_a_nat_over_all_the_data():
    options = {"components": 3, "starts": 2, "score": "likelihood", "as_published": True}
    y = blobs(400, gap=4)
    by_formula = emtool.compare("em", y, n="200,400", epsilon="0.1/n", **options).passes
    assert by_formula[1] == emtool.compare("em", y, epsilon=0.1 / 400, **options).passes[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{OWN} --n 100,301", "the data has 300 rows, not 301"),
        (f"{OWN} --n 2,100", "at least 3 rows"),
        (f"{OWN} --n 1e3..1e2", "a rising range"),
        (f"{OWN} --n 100 --epsilon 0.1/b", "a formula in n)"),
        (f"{OWN} --n 100,200 --epsilon 1-150/n", "not a positive number for n = 100"),
        ("compare --problem small,schools --n 1e3..1e4", "schools: the data has 2,410 groups"),
        ("compare --problem topics --n 1e5", "82,551 words"),
        ("compare --problem small --n 1e3..1e13", "GB of memory"),
        ("compare --dataset synthetic --n 1e3,1e13", "GB of memory"),
    ],
)
def test_a_bad_size_stops_before_any_work(refused, points, line, words):
    assert words in refused(line)
    assert not Path("results").exists()


def test_a_size_at_which_a_regressor_is_constant_is_refused(refused):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(200), 3)
    table = pd.DataFrame({"group": group, "rare": 1.0 * (group == 7), "y": rng.normal(size=600)})
    table.to_csv("t.csv", index=False)
    line = "compare --dataset t.csv --model mixed --target y --group group --algo em --n 3,200"
    assert "not defined on just 3 of its groups" in refused(line)


@pytest.mark.slow
def test_the_published_study_runs_when_it_is_made_small(cli):
    config = ROOT / "configs" / "scaling.yaml"
    cli(f"compare --config {config} --n 200,400 --algo em,auto --starts 1 --passes 5")
    assert pd.read_csv("results/compare/scaling.csv").problem.nunique() == 4
