"""The complexity experiment with each method tuned at each n, and all from the same Ŝ_0."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import pandas as pd

from emtool.algorithms.launch import Algo
from emtool.options.tables import Options
from emtool.running.choice import checked_value, tuning_for
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.race import Attempt, progress, race
from emtool.studies.resumable import Resumable
from emtool.studies.watched_pair import WatchedPair

RIVALS = ("fiem", "sem-vr")
_TUNING_SEEDS = 1_000_000


@dataclass(frozen=True)
class _Task:
    problem: Options
    n: int
    algos: list[Algo]
    epsilon: float
    passes: float
    allowance: float
    seed: int = _TUNING_SEEDS


def _search(pair: WatchedPair, algo: Algo, task: _Task, passes: float) -> tuple[Row, Attempt]:
    # FIEM's box opens with an EM step. The nested methods are given that step for nothing.
    tuning = tuning_for(algo, {}, task.n)
    path = pair.path(tuning, pair.after_em_step if algo.traits.nested else None)
    (hit,) = pair.first_hits(algo, path, [task.epsilon], Budget(passes=passes))
    way = progress(pair.h_sq(pair.after_em_step), pair.h_sq(path.s), task.epsilon)
    labels = {"algo": algo.name, "n": task.n, "outer_loops": path.outer_loop}
    used = {key: getattr(tuning, key) for key in ("batch_size", "step_size", "inner_steps")}
    return hit | labels | used, Attempt(path.passes, hit["reached"], way)


def best_setting(task: _Task, shared: None, context: Context) -> int:
    draw = lru_cache(1)(lambda start: WatchedPair(task.problem, task.n, task.seed + start, context))

    def attempt(setting: int, start: int, passes: float) -> Attempt:
        return _search(draw(start), task.algos[setting], task, passes)[1]

    return race(len(task.algos), attempt, task.allowance, task.passes).setting


def tuned_trial(task: _Task, shared: None, context: Context) -> list[Row]:
    pair = WatchedPair(task.problem, task.n, task.seed, context)
    return [_search(pair, algo, task, task.passes)[0] for algo in task.algos]


def _grid(name: str, axes: Options) -> list[Algo]:
    algo = Algo(name)
    own = {key: values for key, values in axes.items() if key in algo.traits.settings}
    return [
        algo.using({k: checked_value(algo, k, x) for k, x in zip(own, point, strict=True)})
        for point in product(*own.values())
    ]


def tuned_trials(
    work: Resumable, problems: list[Options], trials: list[int], study: Options
) -> list[pd.DataFrame]:
    """Tuned from the first problem's start, and scored from each on other draws of the data."""
    first = _Task(problems[0], 0, [], study["epsilon"][0], study["passes"], study["allowance"])
    races = [
        replace(first, n=n, algos=_grid(name, study["grid"]))
        for n in reversed(study["n"])
        for name in (*RIVALS, "spider-em")
    ]
    winners = work.map(best_setting, races, None, "Tuning", repr)
    best = {n: [Algo("em")] for n in reversed(study["n"])}
    for task, winner in zip(races, winners, strict=True):
        best[task.n].append(task.algos[winner])
    tables = []
    for problem, count in zip(problems, trials, strict=True):
        tasks = [
            replace(first, problem=problem, n=n, algos=algos, seed=seed)
            for n, algos in best.items()
            for seed in range(count)
        ]
        done = work.map(tuned_trial, tasks, None, "Tuned trials", repr)
        pairs = zip(tasks, done, strict=True)
        tables.append(pd.DataFrame(row | {"trial": t.seed} for t, rows in pairs for row in rows))
    return tables
