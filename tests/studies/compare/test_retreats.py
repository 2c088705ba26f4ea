"""`compare` takes any entrant's bad steps back, and charges for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool
from emtool.datasets.builtin import clusters
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y = blobs(n=2000, gap=1.5)
PROBLEM = {"model": "full", "components": 3, "starts": 4, "epsilon": 1e-6}
COLD = {"warmup_epochs": [0], "warmup_step_size": [0.1]}
BOLD = "batch_size=10,step_size=0.9,warmup_epochs=0"


@pytest.mark.slow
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
