"""Why the way of sampling matters to FIEM: each of its two batches sweeps, or not, on its own.

B refreshes the stored values, and B′ only estimates their error. If stale values are the cause,
then a sweep helps in B alone.
"""

from itertools import product

import pandas as pd

from emtool.algorithms.batches import Batches, RandomBatches, SweptBatches
from emtool.kernels.shuffle import Shuffle
from emtool.options.tables import Options
from emtool.paper.tuned import Readings, TunedTask, path_for
from emtool.running.choice import tuning_for
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.resumable import Resumable
from emtool.support.arrays import Indices
from emtool.support.streams import FIRST_BATCHES, stream_of


class _Crossed:
    """Implements `Batches`, with B from one source and B′ from another."""

    def __init__(self, first: Batches, second: Batches) -> None:
        self._first = first
        self._second = second

    def peek(self, count: int, paired: bool) -> tuple[Indices, Indices]:
        return self._first.peek(count, paired)[0], self._second.peek(count, paired)[1]

    def consume(self, count: int, paired: bool) -> None:
        self._first.consume(count, paired)
        self._second.consume(count, paired)


def crossed_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    (fiem,) = task.algos
    pair = task.draw(context)
    size = tuning_for(fiem, {}, task.n).batch_size

    def batches(sweep: bool) -> Batches:
        if sweep:
            return SweptBatches(task.n, size, Shuffle(task.n, stream_of(task.seed, FIRST_BATCHES)))
        return RandomBatches(task.seed, task.n, size, replacement=True)

    rows = []
    for first_sweeps, second_sweeps in product((False, True), repeat=2):
        path = path_for(pair, fiem, task.n, _Crossed(batches(first_sweeps), batches(second_sweeps)))
        hit = pair.lasting_hit(fiem, path, task.epsilon, Budget(passes=task.study["passes"]))
        rows.append(hit | {"first_sweeps": first_sweeps, "second_sweeps": second_sweeps})
    return rows


def crossed_trials(
    work: Resumable, problem: Options, readings: Readings, study: Options
) -> pd.DataFrame:
    """At the largest n, and with the b and γ of FIEM's best sampling."""
    n = max(study["n"])
    fiem = [algo for algo in readings.best_sampling[n] if algo.name == "fiem"]
    seeds = range(study["fiem_trials_elsewhere"])
    tasks = [TunedTask(problem, n, fiem, study, seed) for seed in seeds]
    done = work.map(crossed_trial, tasks, None, "FIEM's batches", repr)
    return pd.DataFrame(row for rows in done for row in rows).assign(n=n)
