"""The report's ratios under the other defensible choices: sampling, seconds and a looser ε."""

from itertools import chain

import numpy as np
import pandas as pd

from emtool.algorithms.launch import Algo, launch
from emtool.options.tables import Options
from emtool.paper.study import Study
from emtool.paper.tuned import Readings, TunedTask, path_for
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.dependence import CHOICES, LOOSER, Variation
from emtool.studies.lasting import lasting_hit
from emtool.studies.pairs import FAILURE_BUDGETS, Pairing, paired
from emtool.studies.resumable import Resumable
from emtool.studies.watched_pair import WatchedPair

MNIST_EPSILON = 1e-8
"""The default ε of `compare`. The paper scores MNIST at fixed epochs, and so names no ε."""


def _epsilons(epsilon: float) -> list[tuple[bool, float]]:
    """List a study's ε and the looser one, each after its value for the column `looser`."""
    return [(False, epsilon), (True, LOOSER * epsilon)]


def _seconds_for(pair: WatchedPair, algo: Algo, n: int, iterations: int) -> float:
    """Time this many iterations, without the opening pass.

    The run is made again for this purpose, because watching every iterate slows it down.
    """
    path = path_for(pair, algo, n)
    path.pause_iteration = iterations
    pauses = launch(algo, path)
    next(pauses)
    opening_seconds = path.seconds
    while path.iteration < max(1, iterations):
        next(pauses)
    return path.seconds - opening_seconds


def costs_of_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    """Return the passes and seconds of each method to each ε, on one draw of the data."""
    pair = task.draw(context)
    budget = Budget(passes=task.study["passes"])
    rows = []
    for algo in task.algos:
        for looser, epsilon in _epsilons(task.epsilon):
            path = path_for(pair, algo, task.n)
            hit = pair.lasting_hit(algo, path, epsilon, budget)
            penalty = 1 if hit["reached"] else FAILURE_BUDGETS
            rows.append(
                {
                    "algo": algo.name,
                    "trial": task.seed,
                    "looser": looser,
                    "passes": penalty * max(1, hit["k_ce_minus_n"]) / task.n,
                    "seconds": penalty * _seconds_for(pair, algo, task.n, hit["k_opt"]),
                }
            )
    return rows


def tuned_costs(
    work: Resumable, problem: Options, readings: Readings, study: Options
) -> pd.DataFrame:
    """Repeat the tuned study's trials at its largest n: a row a reading, method, trial and ε."""
    n = max(study["n"])
    tables = []
    for as_published, winners in ((True, readings.boxed), (False, readings.best_sampling)):
        algos = [algo for algo in winners[n] if algo.traits.samples]
        tasks = [TunedTask(problem, n, algos, study, seed) for seed in range(study["trials"])]
        rows_by_task = work.map(costs_of_trial, tasks, None, "Other choices", identity=repr)
        table = pd.DataFrame(chain.from_iterable(rows_by_task))
        tables.append(table.assign(as_published=as_published))
    return pd.concat(tables, ignore_index=True)


def mnist_costs(study: Study, algos: tuple[str, ...]) -> pd.DataFrame:
    """Make a table like `tuned_costs` from the runs on MNIST, which are all as published."""
    n = study.runs.n.iloc[0]
    rows = []
    for algo in algos:
        for seed, run in study.rows(algo).groupby("seed"):
            passes = run.ce_count / n
            for looser, epsilon in _epsilons(MNIST_EPSILON):
                hit = lasting_hit(passes, run.h_sq <= epsilon)
                if hit is None:
                    penalty = FAILURE_BUDGETS
                    end = run.iloc[-1]
                else:
                    penalty = 1
                    end = run[passes >= hit].iloc[0]
                rows.append(
                    {
                        "algo": algo,
                        "trial": seed,
                        "looser": looser,
                        "passes": penalty * end.ce_count / n,
                        "seconds": penalty * end.seconds,
                    }
                )
    return pd.DataFrame(rows).assign(as_published=True)


def under_each_choice(costs: pd.DataFrame, algo: str, other: str) -> dict[Variation, Pairing]:
    """Compare two algorithms trial by trial, under every choice for which `costs` has rows."""
    pairings = {}
    for choice in CHOICES:
        rows = costs[(costs.as_published == choice.as_published) & (costs.looser == choice.looser)]
        if rows.empty:
            continue
        unit = "seconds" if choice.in_seconds else "passes"
        by_trial = rows.pivot(index="trial", columns="algo", values=unit)
        shared_trials = by_trial[[algo, other]].dropna()
        # `paired` takes (problems, starts), and here there is one problem.
        algo_costs = np.atleast_2d(shared_trials[algo])
        other_costs = np.atleast_2d(shared_trials[other])
        pairings[choice] = paired(algo_costs, other_costs)
    return pairings
