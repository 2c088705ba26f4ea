"""The complexity experiment with each method tuned at each n, and all from the same Ŝ_0.

It is tuned and scored by accuracy that lasts, and has two readings. As boxed, every method draws
its batches with replacement. With its best sampling, each may sweep through the rows instead.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import pandas as pd

from emtool.algorithms.batches import Batches
from emtool.algorithms.launch import Algo
from emtool.algorithms.path import SamplePath
from emtool.options.tables import Options
from emtool.options.values import at_size
from emtool.running.choice import checked_value, tuning_for
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.grid import Grid
from emtool.studies.race import Attempt, Effort, Setting, Shortlist, progress, race
from emtool.studies.resumable import Resumable
from emtool.studies.watched_pair import WatchedPair

RIVALS = ("sem-vr", "fiem")
_SHARING_A_GRID = (("fiem",), ("sem-vr", "spider-em"))
_TUNING_SEEDS = 1_000_000
_SETTINGS_SHOWN = ("batch_size", "step_size", "inner_steps", "sweep")

Winners = dict[int, list[Algo]]
"""By n: the methods with their tuned settings."""


class Readings(NamedTuple):
    boxed: Winners
    best_sampling: Winners


@dataclass(frozen=True)
class TunedTask:
    problem: Options
    n: int
    algos: list[Algo]
    study: Options
    seed: int = _TUNING_SEEDS

    @property
    def epsilon(self) -> float:
        return self.study["epsilon"][0]

    @property
    def effort(self) -> Effort:
        return Effort(at_size(self.study["allowance"], self.n))

    def draw(self, context: Context, start: int = 0) -> WatchedPair:
        return WatchedPair(self.problem, self.n, self.seed + start, context)

    def grid(self, algo: Algo) -> Grid:
        axes = {
            name: [checked_value(algo, name, value) for value in axis]
            for name, axis in self.study["grid"].items()
            if name in algo.settings
        }
        return Grid(algo, axes, {}, self.n)


def path_for(pair: WatchedPair, algo: Algo, n: int, batches: Batches | None = None) -> SamplePath:
    """FIEM's box opens with an EM step. The nested methods are given that step for nothing."""
    s_init = pair.after_em_step if algo.traits.nested else None
    return pair.path(tuning_for(algo, {}, n), s_init, batches)


def _search(pair: WatchedPair, algo: Algo, task: TunedTask, passes: float) -> tuple[Row, Attempt]:
    path = path_for(pair, algo, task.n)
    hit = pair.lasting_hit(algo, path, task.epsilon, Budget(passes=passes))
    way = progress(pair.h_sq(pair.after_em_step), pair.h_sq(path.s), task.epsilon)
    used = {key: getattr(path.tuning, key) for key in _SETTINGS_SHOWN}
    attempt = Attempt(1 + hit["k_ce_minus_n"] / task.n, hit["reached"], way, path.passes)
    return hit | {"algo": algo.name, "n": task.n} | used, attempt


def best_settings(task: TunedTask, shared: None, context: Context) -> list[Setting]:
    """Methods that share a grid also try each other's winner, so that no race's luck parts them."""
    draw = cache(partial(task.draw, context))
    budget = task.study["passes"]

    def attempt(grid: Grid, setting: Setting, start: int, passes: float) -> Attempt:
        return _search(draw(start), grid.algo_at(setting), task, passes)[1]

    grids = [task.grid(algo) for algo in task.algos]
    winners = []
    for grid in grids:
        whole_grid = task.effort._replace(least_field=grid.size)
        winners.append(race(grid, partial(attempt, grid), whole_grid, budget).setting)
    if len(set(winners)) == 1:
        return winners
    final = Shortlist(winners)
    return [race(final, partial(attempt, x), task.effort, budget).setting for x in grids]


def best_of(task: TunedTask, shared: None, context: Context) -> int:
    """The place of the task's algorithm that needs the least work. The first wins a tie."""
    draw = cache(partial(task.draw, context))

    def attempt(setting: Setting, start: int, passes: float) -> Attempt:
        return _search(draw(start), task.algos[setting[0]], task, passes)[1]

    places = Shortlist([(place,) for place in range(len(task.algos))])
    return race(places, attempt, task.effort, task.study["passes"], leader=(0,)).setting[0]


def _winners(work: Resumable, problem: Options, study: Options, sweep: bool) -> Winners:
    winners: Winners = {n: [] for n in reversed(study["n"])}
    tasks = [
        TunedTask(problem, n, [Algo(name).using({"sweep": sweep}) for name in names], study)
        for n in winners
        for names in _SHARING_A_GRID
    ]
    found = work.map(best_settings, tasks, None, "Tuning", repr)
    for task, settings in zip(tasks, found, strict=True):
        for algo, setting in zip(task.algos, settings, strict=True):
            winners[task.n].append(task.grid(algo).algo_at(setting))
    return winners


def tune_both_readings(work: Resumable, problem: Options, study: Options) -> Readings:
    """Each way to sample is tuned apart, and a method's two winners then meet."""
    boxed = _winners(work, problem, study, sweep=False)
    sweeping = _winners(work, problem, study, sweep=True)
    finals = [
        TunedTask(problem, n, list(both), study)
        for n in boxed
        for both in zip(boxed[n], sweeping[n], strict=True)
    ]
    best: Winners = {n: [] for n in boxed}
    for final, place in zip(finals, work.map(best_of, finals, None, "Tuning", repr), strict=True):
        best[final.n].append(final.algos[place])
    return Readings({n: [Algo("em"), *algos] for n, algos in boxed.items()}, best)


def tuned_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    pair = task.draw(context)
    return [_search(pair, algo, task, task.study["passes"])[0] for algo in task.algos]


def tuned_trials(
    work: Resumable, problem: Options, winners: Winners, study: Options, fiem_trials: int
) -> pd.DataFrame:
    """On other draws of the data than tuning saw. FIEM runs in the first `fiem_trials` only."""
    tasks = []
    for n, algos in winners.items():
        for seed in range(study["trials"]):
            entered = [algo for algo in algos if algo.name != "fiem" or seed < fiem_trials]
            tasks.append(TunedTask(problem, n, entered, study, seed))
    done = zip(tasks, work.map(tuned_trial, tasks, None, "Tuned trials", repr), strict=True)
    return pd.DataFrame(row | {"trial": task.seed} for task, rows in done for row in rows)
