"""The rule for accuracy that lasts, grids, and the race over them."""

import numpy as np
import pytest

from emtool.algorithms.launch import Algo
from emtool.options.values import Formula
from emtool.studies.grid import Grid, concrete
from emtool.studies.lasting import lasting_hit
from emtool.studies.race import Attempt, Effort, race

AXES = {
    "step_size": (0.3, 0.03, 0.1),
    "batch_size": (Formula("sqrt(n)/2"), Formula("sqrt(n)")),
    "inner_steps": (Formula("n/b/4"), Formula("n/b")),
}


@pytest.mark.parametrize("seed", range(30))
def test_a_lasting_hit_is_the_first_check_that_three_passes_confirm(seed):
    rng = np.random.default_rng(seed)
    passes, within = np.cumsum(rng.uniform(0.2, 2, 25)), rng.random(25) < 0.65
    ends = np.searchsorted(passes, passes + 3)
    confirmed = [passes[k] for k, end in enumerate(ends) if end < 25 and within[k : end + 1].all()]
    assert lasting_hit(passes, within) == min(confirmed, default=None)


def values(grid, setting):
    chosen = concrete(grid.algo_at(setting), {}, 10_000)
    return chosen["batch_size"], chosen["step_size"], chosen["inner_steps"]


def test_a_grid_goes_on_past_its_edges_as_far_as_makes_sense():
    grid = Grid(Algo("spider-em"), AXES, {}, 10_000)
    assert values(grid, (0, 0, 0)) == (50, 0.03, 50)
    assert values(grid, (-1, 3, 2)) == (25, 0.9, 1200)
    assert values(grid, (30, 30, -30)) == (10_000, 1, 1)
    assert {values(grid, x)[1] for x in grid.neighbours((0, 4, 0))} == {0.9, 1}
    closed = Grid(Algo("spider-em"), AXES, {}, 10_000, closed=AXES)
    assert all(map(closed.is_within, closed.neighbours((0, 0, 0))))
    assert grid.open_edges((0, 1, 1), {(0, 1, 1), (-1, 0, 1)}) == ["highest inner_steps"]


def test_a_spread_tries_every_value():
    grid = Grid(Algo("spider-em"), AXES, {}, 10_000)
    assert len(grid.spread(12)) == 12
    assert [len(set(axis)) for axis in zip(*grid.spread(2), strict=True)] == [2, 3, 2]


@pytest.mark.parametrize("best", [(0, 1, 1), (1, 2, 0), (-2, 1, 0), (3, -1, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_race_finds_the_best_within_its_allowance(best, seed):
    rng, spent = np.random.default_rng(seed), []
    hardness = rng.lognormal(0, 0.4, 100)

    def attempt(setting, start, cap):
        need = 15 * 1.3 ** np.abs(np.subtract(setting, best)).sum()
        need *= hardness[start] * rng.lognormal(0, 0.05)
        spent.append(min(need, cap))
        return Attempt(spent[-1], need <= cap, min(1, cap / need), spent[-1])

    winner = race(Grid(Algo("spider-em"), AXES, {}, 10_000), attempt, Effort(2400), budget=300)
    assert winner.setting == best
    assert winner.spent == pytest.approx(sum(spent)) and winner.spent <= 2400 + 1e-9


def spent_on(need, progress=1.0, **given):
    """By a race in which every setting needs so many passes, or stalls at that progress."""

    def attempt(setting, start, cap):
        passes = min(need, cap)
        return Attempt(passes, need <= cap, min(progress, cap / 10), passes)

    grid = Grid(Algo("spider-em"), AXES, {}, 10_000)
    return race(
        grid, attempt, Effort(3600, runs=70, share_while_far=1 / 3), budget=300, **given
    ).spent


def test_the_effort_follows_what_the_runs_need():
    assert spent_on(5) == pytest.approx(70 * 5, abs=5)
    assert spent_on(15) == pytest.approx(70 * 15, abs=15)
    assert spent_on(100) < 3600 / 2


def test_little_is_spent_on_a_method_that_gets_nowhere_near():
    assert spent_on(np.inf, progress=0.3) < spent_on(100) / 2


def test_a_guess_leads_unless_the_heats_have_reached_epsilon():
    guess, quick = (1, 1, 1), (0, 0, 0)

    def winner(need):
        def attempt(setting, start, cap):
            own = need if setting == quick and start == 0 else 2 * need
            return Attempt(min(own, cap), own <= cap, min(1, cap / own), min(own, cap))

        grid = Grid(Algo("spider-em"), AXES, {}, 10_000)
        return race(grid, attempt, Effort(3600, least_field=12), 300, [guess]).setting

    assert (winner(need=50), winner(need=5)) == (guess, quick)
