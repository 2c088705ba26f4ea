"""The complexity experiment with each method tuned at each n, and all from the same Ŝ_0.

Methods are tuned and scored by an accuracy that lasts. The study has two readings. *As boxed*,
every method draws its batches with replacement, as the paper's algorithm boxes say. *With its
best sampling*, each may sweep through the rows instead.

Stored results are found by the name of the function that made them and the repr of its task, so
renaming either would discard them.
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
_FIRST_TUNING_SEED = 1_000_000  # far from the seeds of the scored trials, which begin at 0
_SETTINGS_SHOWN = ("batch_size", "step_size", "inner_steps", "sweep")

Winners = dict[int, list[Algo]]
"""For each n, the methods with their tuned settings."""


class Readings(NamedTuple):
    """The tuned methods under each of the study's two readings."""

    boxed: Winners
    best_sampling: Winners


@dataclass(frozen=True)
class TunedTask:
    """Some methods to tune, or to run, on the synthetic mixture with n rows."""

    problem: Options
    n: int
    algos: list[Algo]
    study: Options
    """The section `tuned` of configs/reproduce.yaml."""
    seed: int = _FIRST_TUNING_SEED

    @property
    def epsilon(self) -> float:
        return self.study["epsilon"][0]

    @property
    def effort(self) -> Effort:
        """The passes that one race between settings may spend."""
        return Effort(at_size(self.study["allowance"], self.n))

    def draw(self, context: Context, start: int = 0) -> WatchedPair:
        """Draw the data. Each `start` of a race gets a draw of its own."""
        return WatchedPair(self.problem, self.n, self.seed + start, context)

    def grid(self, algo: Algo) -> Grid:
        """Return the study's grid, with only the axes that this algorithm uses."""
        axes = {}
        for name, axis in self.study["grid"].items():
            if name in algo.settings:
                axes[name] = [checked_value(algo, name, value) for value in axis]
        return Grid(algo, axes, {}, self.n)


def path_for(pair: WatchedPair, algo: Algo, n: int, batches: Batches | None = None) -> SamplePath:
    """Start a path so that all methods have the same Ŝ_0.

    FIEM's box opens with an EM step, so the nested methods are given that step for nothing.
    """
    s_init = pair.after_em_step if algo.traits.nested else None
    return pair.path(tuning_for(algo, {}, n), s_init, batches)


def _run_to_epsilon(
    pair: WatchedPair, algo: Algo, task: TunedTask, passes: float
) -> tuple[Row, Attempt]:
    """Run until ε lasts or `passes` are spent. Describe the run for a table, and for a race."""
    path = path_for(pair, algo, task.n)
    hit = pair.lasting_hit(algo, path, task.epsilon, Budget(passes=passes))

    settings = {name: getattr(path.tuning, name) for name in _SETTINGS_SHOWN}
    row = hit | {"algo": algo.name, "n": task.n} | settings

    first_h_sq = pair.h_sq(pair.after_em_step)
    last_h_sq = pair.h_sq(path.s)
    attempt = Attempt(
        passes=1 + hit["k_ce_minus_n"] / task.n,
        reached=hit["reached"],
        progress=progress(first_h_sq, last_h_sq, task.epsilon),
        spent=path.passes,
    )
    return row, attempt


def best_settings(task: TunedTask, shared: None, context: Context) -> list[Setting]:
    """Tune the task's methods, which share a grid, and return the best setting of each.

    If their winners differ, each method also tries the other's. Otherwise the luck of a race could
    set the methods apart.
    """
    draw = cache(partial(task.draw, context))
    budget = task.study["passes"]

    def try_setting(grid: Grid, setting: Setting, start: int, passes: float) -> Attempt:
        _, attempt = _run_to_epsilon(draw(start), grid.algo_at(setting), task, passes)
        return attempt

    grids = [task.grid(algo) for algo in task.algos]
    winners = []
    for grid in grids:
        effort = task.effort._replace(least_field=grid.size)  # the heats try the whole grid
        winner = race(grid, partial(try_setting, grid), effort, budget)
        winners.append(winner.setting)
    if len(set(winners)) == 1:
        return winners

    shortlist = Shortlist(winners)
    final_settings = []
    for grid in grids:
        winner = race(shortlist, partial(try_setting, grid), task.effort, budget)
        final_settings.append(winner.setting)
    return final_settings


def best_of(task: TunedTask, shared: None, context: Context) -> int:
    """Return the index of the task's algorithm that needs the least work. The first wins a tie."""
    draw = cache(partial(task.draw, context))

    # The race sees a grid with one axis, whose values are the algorithms.
    def try_algorithm(setting: Setting, start: int, passes: float) -> Attempt:
        (index,) = setting
        _, attempt = _run_to_epsilon(draw(start), task.algos[index], task, passes)
        return attempt

    shortlist = Shortlist([(index,) for index in range(len(task.algos))])
    winner = race(shortlist, try_algorithm, task.effort, task.study["passes"], leader=(0,))
    return winner.setting[0]


def _tune(work: Resumable, problem: Options, study: Options, sweep: bool) -> Winners:
    """Tune every method at every n, for one way to sample. The largest n comes first."""
    winners: Winners = {n: [] for n in reversed(study["n"])}
    tasks = []
    for n in winners:
        for names in _SHARING_A_GRID:
            algos = [Algo(name).using({"sweep": sweep}) for name in names]
            tasks.append(TunedTask(problem, n, algos, study))

    settings_by_task = work.map(best_settings, tasks, None, "Tuning", identity=repr)
    for task, settings in zip(tasks, settings_by_task, strict=True):
        for algo, setting in zip(task.algos, settings, strict=True):
            winners[task.n].append(task.grid(algo).algo_at(setting))
    return winners


def tune_both_readings(work: Resumable, problem: Options, study: Options) -> Readings:
    """Tune each method with and without a sweep, and race its two winners for the best sampling."""
    boxed = _tune(work, problem, study, sweep=False)
    sweeping = _tune(work, problem, study, sweep=True)

    finals = []
    for n in boxed:
        for boxed_algo, sweeping_algo in zip(boxed[n], sweeping[n], strict=True):
            finals.append(TunedTask(problem, n, [boxed_algo, sweeping_algo], study))
    winning_indices = work.map(best_of, finals, None, "Tuning", identity=repr)
    best_sampling: Winners = {n: [] for n in boxed}
    for final, index in zip(finals, winning_indices, strict=True):
        best_sampling[final.n].append(final.algos[index])

    # Batch EM has nothing to tune, and joins the first reading as a baseline.
    boxed_with_em = {n: [Algo("em"), *algos] for n, algos in boxed.items()}
    return Readings(boxed_with_em, best_sampling)


def tuned_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    """Run the task's methods on one draw of the data, and return a row for each."""
    pair = task.draw(context)
    rows = []
    for algo in task.algos:
        row, _ = _run_to_epsilon(pair, algo, task, task.study["passes"])
        rows.append(row)
    return rows


def tuned_trials(
    work: Resumable, problem: Options, winners: Winners, study: Options, fiem_trials: int
) -> pd.DataFrame:
    """Score the tuned methods on fresh draws of the data, with a row for each n, trial and method.

    FIEM runs in the first `fiem_trials` trials only.
    """
    tasks = []
    for n, algos in winners.items():
        for seed in range(study["trials"]):
            entered = [algo for algo in algos if algo.name != "fiem" or seed < fiem_trials]
            tasks.append(TunedTask(problem, n, entered, study, seed))

    rows_by_task = work.map(tuned_trial, tasks, None, "Tuned trials", identity=repr)
    table = []
    for task, rows in zip(tasks, rows_by_task, strict=True):
        table += [row | {"trial": task.seed} for row in rows]
    return pd.DataFrame(table)
