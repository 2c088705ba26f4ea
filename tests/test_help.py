"""What `compare` gives every entrant: a retreat, a warm-up, and an honest clock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import blobs

import emtool
from emtool.algorithms.batches import SweptBatches
from emtool.datasets.builtin import clusters
from emtool.kernels.shuffle import Shuffle

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y = blobs(n=2000, gap=1.5)
PROBLEM = {"model": "full", "components": 3, "starts": 4, "epsilon": 1e-6}
COLD = {"warmup_epochs": [0], "warmup_step_size": [0.1]}
BOLD = "batch_size=10,step_size=0.9,warmup_epochs=0"


@pytest.mark.parametrize("algo", [f"spider-em[{BOLD},inner_steps=40]", f"fiem[{BOLD}]"])
def test_a_retreat_saves_a_bold_setting_but_only_in_compare(algo):
    helped, alone = (emtool.compare(algo, Y, as_published=x, **PROBLEM) for x in (False, True))
    assert helped.reached[0] == 1 and helped.retreats[0] >= 1
    assert alone.reached[0] == alone.retreats[0] == 0
    with pytest.warns(RuntimeWarning, match="diverged"):
        emtool.run(algo, Y, model="full", components=3, start="rows")


def test_a_plugins_retreat_goes_back_halves_the_step_and_is_charged():
    launches, lost = [], []

    def stumbling(problem, s):
        launches.append((problem.step_size, s))
        for k in range(10**6):
            s = problem.s_bar(problem.T(s))
            if k == 3 and problem.step_size == 0.5:
                lost.append(s)
                yield -s
            yield s

    def steady(problem, s):
        while True:
            yield (s := problem.s_bar(problem.T(s)))

    options = PROBLEM | {"starts": 1, "grid": COLD | {"stumbling:step_size": [0.5]}}
    ranking = emtool.compare([stumbling, steady], Y, **options).set_index("algo")
    assert [step for step, _ in launches[-2:]] == [0.5, 0.25]
    assert_allclose(launches[-1][1], lost[-1])
    assert ranking.retreats.to_dict() == {"stumbling": 1, "steady": 0}
    assert ranking.passes["stumbling"] == ranking.passes["steady"]  # no pass was lost, none is free


def test_a_fall_in_likelihood_is_taken_back_even_through_a_plugins_handler():
    @emtool.algorithm(samples=False)
    def backsliding(problem, s):
        first = s
        for k in range(10**6):
            try:
                s = problem.s_bar(problem.T(s))
            except Exception:
                continue
            s = first if k == 5 else s
            yield s

    options = PROBLEM | {"grid": COLD}
    helped, alone = (
        emtool.compare(backsliding, Y, as_published=x, **options) for x in (False, True)
    )
    assert helped.retreats[0] >= 1 and alone.retreats[0] == 0


def test_a_collapse_that_em_cannot_undo_is_taken_back_to_the_start():
    class Trapped:
        """The likelihood rises towards 1, and beyond 2 to a point from which EM cannot go on."""

        def __init__(self, data, components):
            pass

        def initial(self, rng):
            return {"x": np.zeros(1)}

        def s_bar(self, theta, rows):
            return np.full((len(rows), 1), 9.0 if theta["x"] > 2 else (1 + theta["x"][0]) / 2)

        def T(self, s):
            return {"x": s if s < 5 else s * np.nan}

        def objective(self, theta):
            return -1.0 if theta["x"] > 2 else float((theta["x"][0] - 1) ** 2)

    def leaping(problem, s):
        while True:
            yield (s := s + problem.step_size * (problem.s_bar(problem.T(s)) - s))

    algo = "leaping:step_size"
    ranking = emtool.compare(leaping, Y, model=Trapped, components=1, grid=COLD | {algo: [7]})
    assert ranking.reached[0] == 1 and ranking.retreats[0] >= 1


def test_a_warm_up_that_loses_ground_has_its_own_step_halved():
    steps = []

    @emtool.algorithm(nested=False)
    def watched(problem, s):
        steps.append(problem.step_size)
        while True:
            yield (s := problem.s_bar(problem.T(s)))

    grid = {"warmup_epochs": [1], "warmup_step_size": [0.1], "step_size": [0.5]}
    ranking = emtool.compare(watched, Y, components=1, starts=1, grid=grid)
    assert ranking.retreats[0] > 0 and set(steps) == {0.5}


def test_a_descending_em_is_not_mistaken_for_bad_steps():
    """With a large --reg-covar the fixed point is below points on the way to it."""
    y = clusters(20_000, 3, 3, gap=5)
    start = emtool.fit(y, 3, model="full")
    init = {key: getattr(start, key) for key in ("weights", "means", "covariances")}
    algo = "spider-em[batch_size=140,step_size=0.1,inner_steps=20,warmup_epochs=0]"
    ranking = emtool.compare(algo, y, model="full", init=init, reg_covar=0.3, starts=1)
    assert ranking.reached[0] == 1 and ranking.retreats[0] == 1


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


def test_a_warm_up_in_brackets_reaches_any_algorithm_and_a_flag_does_not():
    options = {"components": 3, "max_iterations": 14, "log_every": 1, "step_size": 0.01}
    warmup = "[warmup_epochs=1,warmup_batch_size=200,warmup_step_size=0.2]"
    rows = emtool.run([f"em{warmup}", f"spider-em{warmup}", "em"], Y, warmup_epochs=2, **options)
    warmed, spider, plain = (own for _, own in rows.groupby("algo", sort=False))
    assert sorted(x.ce_count.iloc[10] for x in (warmed, spider, plain)) == [4000, 4000, 22_000]
    assert rows[rows.algo.str.contains("warm") & (rows.iteration == 10)].h_sq.nunique() == 1


@pytest.mark.parametrize(("n", "size"), [(1, 1), (2, 3), (103, 10), (1000, 1), (5003, 700)])
def test_a_sweep_meets_each_row_once_an_epoch(n, size):
    stream, blocks = SweptBatches(n, size, Shuffle(n, np.random.default_rng(0))), []
    while sum(block[0].size for block in blocks) < 80_000:  # beyond one block of draws
        blocks.append(stream.peek(1000, paired=True))
        stream.consume(len(blocks[-1][0]), paired=True)
    first, second = (np.concatenate(each).ravel().tolist() for each in zip(*blocks, strict=True))
    for rows in (first, second):
        assert sorted(rows[:n]) == list(range(n)) and rows[n:] == rows[:-n]
    assert n < 3 or list(range(n)) != first[:n] != second[:n]


def test_a_shuffled_batch_varies_as_a_random_one_does_though_the_rows_are_sorted():
    n, size = 90_001, 300
    rows = Shuffle(n, np.random.default_rng(0)).rows_at(np.arange(size**2)).reshape(size, size)
    for feature in (rows / n, rows % 301 / 301):
        assert feature.mean(axis=1).var() * size == pytest.approx(feature.var(), rel=0.25)


@pytest.mark.parametrize("algo", ["online-em", "iem", "fiem[warmup_epochs=1,warmup_batch_size=7]"])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_shuffled_copy_changes_no_number(monkeypatch, algo, gaps):
    y = np.where(gaps & (np.random.default_rng(0).random(Y.shape) < 0.1), np.nan, Y)
    options = {"model": "full", "components": 3, "batch_size": 300, "epochs": 5, "sweep": True}
    copied = emtool.run(algo, y, keep_missing=gaps, **options)
    monkeypatch.setattr("emtool.models.mixture.model._COPY_SHARE", 0)
    in_place = emtool.run(algo, y, keep_missing=gaps, **options)
    assert_allclose(copied[["h_sq", "neg_w"]], in_place[["h_sq", "neg_w"]], rtol=1e-8)


def test_tuned_iem_sweeps_and_beats_batch_em():
    ranking = emtool.compare("em,iem", problem="small", grid=COLD).set_index("algo")
    assert "sweep=True" in ranking.settings["iem"]
    assert ranking.passes["iem"] < 0.75 * ranking.passes["em"]


@pytest.mark.parametrize(
    ("algo", "checks_likelihood"),
    [("em", False), ("auto", True), ("squarem[growth=4]", True), ("daarem[m=2,kappa=2]", True)],
)
def test_seconds_hold_an_algorithms_own_likelihoods_and_not_the_monitors(
    monkeypatch, algo, checks_likelihood
):
    clock = [0.0]
    monkeypatch.setattr("emtool.algorithms.path.work_clock", lambda: clock[0])

    class Pair:
        def __init__(self, data, components):
            self.y = data

        def initial(self, rng):
            return {"means": np.array([-2.0, 3.0])}

        def s_bar(self, theta, rows):
            r = np.exp(-((rows - theta["means"]) ** 2) / 2)
            r /= r.sum(axis=1, keepdims=True)
            return np.hstack([r, r * rows])

        def T(self, s):
            return {"means": s[2:] / s[:2]}

        def objective(self, theta):
            clock[0] += 1
            return -np.log(np.exp(-((self.y - theta["means"]) ** 2) / 2).mean(axis=1)).mean()

    options = {"model": Pair, "components": 2, "jobs": 1}
    y = blobs(p=1, g=2)
    ranking = emtool.compare(algo, y, starts=1, as_published=True, **options)
    assert (ranking.seconds[0] >= 2) == checks_likelihood
    logged = [emtool.run(algo, y, max_iterations=3, log_every=k, **options) for k in (1, 9)]
    assert logged[0].seconds.iloc[-1] == logged[1].seconds.iloc[-1] >= 3 * checks_likelihood
