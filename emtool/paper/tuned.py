"""The complexity experiment with each method tuned at each n, and all from the same Ŝ_0.

It is tuned and scored by accuracy that lasts.
"""

from dataclasses import dataclass
from functools import cache, partial

import pandas as pd

from emtool.algorithms.launch import Algo
from emtool.options.tables import Options
from emtool.options.values import at_size
from emtool.running.choice import checked_value, tuning_for
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.grid import Grid
from emtool.studies.race import Attempt, Setting, Shortlist, progress, race
from emtool.studies.resumable import Resumable
from emtool.studies.watched_pair import WatchedPair

RIVALS = ("sem-vr", "fiem")
_SHARING_A_GRID = (("fiem",), ("sem-vr", "spider-em"))
_TUNING_SEEDS = 1_000_000


@dataclass(frozen=True)
class _Task:
    problem: Options
    n: int
    algos: list[Algo]
    study: Options
    seed: int = _TUNING_SEEDS

    def grid(self, algo: Algo) -> Grid:
        axes = {
            name: [checked_value(algo, name, value) for value in axis]
            for name, axis in self.study["grid"].items()
            if name in algo.settings
        }
        return Grid(algo, axes, {}, self.n)


def _search(pair: WatchedPair, algo: Algo, task: _Task, passes: float) -> tuple[Row, Attempt]:
    # FIEM's box opens with an EM step. The nested methods are given that step for nothing.
    tuning, (epsilon,) = tuning_for(algo, {}, task.n), task.study["epsilon"]
    path = pair.path(tuning, pair.after_em_step if algo.traits.nested else None)
    hit = pair.lasting_hit(algo, path, epsilon, Budget(passes=passes))
    way = progress(pair.h_sq(pair.after_em_step), pair.h_sq(path.s), epsilon)
    used = {key: getattr(tuning, key) for key in ("batch_size", "step_size", "inner_steps")}
    attempt = Attempt(1 + hit["k_ce_minus_n"] / task.n, hit["reached"], way, path.passes)
    return hit | {"algo": algo.name, "n": task.n} | used, attempt


def best_settings(task: _Task, shared: None, context: Context) -> list[Setting]:
    """Methods that share a grid also try each other's winner, so that no race's luck parts them."""
    draw = cache(lambda start: WatchedPair(task.problem, task.n, task.seed + start, context))
    allowance, budget = at_size(task.study["allowance"], task.n), task.study["passes"]

    def attempt(grid: Grid, setting: Setting, start: int, passes: float) -> Attempt:
        return _search(draw(start), grid.algo_at(setting), task, passes)[1]

    grids = [task.grid(algo) for algo in task.algos]
    winners = [race(x, partial(attempt, x), allowance, budget, x.size).setting for x in grids]
    if len(set(winners)) == 1:
        return winners
    final = Shortlist(winners)
    return [race(final, partial(attempt, x), allowance, budget).setting for x in grids]


def tuned_trial(task: _Task, shared: None, context: Context) -> list[Row]:
    pair = WatchedPair(task.problem, task.n, task.seed, context)
    return [_search(pair, algo, task, task.study["passes"])[0] for algo in task.algos]


def tuned_trials(work: Resumable, problems: list[Options], study: Options) -> list[pd.DataFrame]:
    """Tuned from the first problem's start, and scored from each on other draws of the data."""
    best = {n: [Algo("em")] for n in reversed(study["n"])}
    races = [
        _Task(problems[0], n, list(map(Algo, names)), study)
        for n in best
        for names in _SHARING_A_GRID
    ]
    for task, winners in zip(
        races, work.map(best_settings, races, None, "Tuning", repr), strict=True
    ):
        best[task.n] += [task.grid(x).algo_at(k) for x, k in zip(task.algos, winners, strict=True)]
    tables = []
    for k, problem in enumerate(problems):
        # FIEM's trials take most of the time, so the other starts have fewer of them.
        with_fiem = study["fiem_trials_elsewhere"] if k else study["trials"]
        tasks = [
            _Task(
                problem, n, [x for x in algos if x.name != "fiem" or seed < with_fiem], study, seed
            )
            for n, algos in best.items()
            for seed in range(study["trials"])
        ]
        done = work.map(tuned_trial, tasks, None, "Tuned trials", repr)
        pairs = zip(tasks, done, strict=True)
        tables.append(pd.DataFrame(row | {"trial": t.seed} for t, rows in pairs for row in rows))
    return tables
