"""The report's ratios under the other defensible choices: sampling, seconds and a looser ε."""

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
"""That of `compare`. The paper scores its runs on MNIST at fixed epochs, and so names none."""


def _seconds_for(pair: WatchedPair, algo: Algo, n: int, iterations: int) -> float:
    """After the opening pass. The run is made again, as watching every iterate slows it down."""
    path = path_for(pair, algo, n)
    path.pause_iteration = iterations
    pauses = launch(algo, path)
    next(pauses)
    opening = path.seconds
    while path.iteration < max(1, iterations):
        next(pauses)
    return path.seconds - opening


def costs_of_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    pair = task.draw(context)
    budget = Budget(passes=task.study["passes"])
    rows = []
    for algo in task.algos:
        for looser, epsilon in ((False, task.epsilon), (True, LOOSER * task.epsilon)):
            hit = pair.lasting_hit(algo, path_for(pair, algo, task.n), epsilon, budget)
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
    """The tuned study's trials at its largest n: a row for each reading, method, trial and ε."""
    n = max(study["n"])
    tables = []
    for as_published, winners in ((True, readings.boxed), (False, readings.best_sampling)):
        algos = [algo for algo in winners[n] if algo.traits.samples]
        tasks = [TunedTask(problem, n, algos, study, seed) for seed in range(study["trials"])]
        done = work.map(costs_of_trial, tasks, None, "Other choices", repr)
        table = pd.DataFrame(row for rows in done for row in rows)
        tables.append(table.assign(as_published=as_published))
    return pd.concat(tables, ignore_index=True)


def mnist_costs(study: Study, algos: tuple[str, ...]) -> pd.DataFrame:
    """The same columns for the paper's runs on MNIST, which are all as published."""
    n = study.runs.n.iloc[0]
    rows = []
    for algo in algos:
        for seed, run in study.rows(algo).groupby("seed"):
            passes = run.ce_count / n
            for looser, epsilon in ((False, MNIST_EPSILON), (True, LOOSER * MNIST_EPSILON)):
                hit = lasting_hit(passes, run.h_sq <= epsilon)
                penalty = FAILURE_BUDGETS if hit is None else 1
                end = run.iloc[-1] if hit is None else run[passes >= hit].iloc[0]
                costs = {"passes": penalty * end.ce_count / n, "seconds": penalty * end.seconds}
                rows.append({"algo": algo, "trial": seed, "looser": looser} | costs)
    return pd.DataFrame(rows).assign(as_published=True)


def under_each_choice(costs: pd.DataFrame, algo: str, other: str) -> dict[Variation, Pairing]:
    """Paired by trial, under every choice for which `costs` has rows."""
    pairings = {}
    for choice in CHOICES:
        rows = costs[(costs.as_published == choice.as_published) & (costs.looser == choice.looser)]
        if len(rows):
            unit = "seconds" if choice.in_seconds else "passes"
            by_algo = rows.pivot(index="trial", columns="algo", values=unit)[[algo, other]].dropna()
            pairings[choice] = paired(*(np.atleast_2d(by_algo[name]) for name in (algo, other)))
    return pairings
