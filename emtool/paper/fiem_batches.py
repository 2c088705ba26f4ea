"""A test of why FIEM gains from sweeping through the rows, instead of drawing them at random.

FIEM takes two batches an iteration: B refreshes the stored values, and B′ only estimates their
error. Here each is swept or drawn independently of the other. If stale stored values are what slows
FIEM down, then a sweep helps in B alone.
"""

from itertools import chain, product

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
        first_batches, _ = self._first.peek(count, paired)
        _, second_batches = self._second.peek(count, paired)
        return first_batches, second_batches

    def consume(self, count: int, paired: bool) -> None:
        self._first.consume(count, paired)
        self._second.consume(count, paired)


def crossed_trial(task: TunedTask, shared: None, context: Context) -> list[Row]:
    """Run FIEM on one draw of the data, and return a row for each of the four ways to sample."""
    (fiem,) = task.algos
    pair = task.draw(context)
    b = tuning_for(fiem, {}, task.n).batch_size
    budget = Budget(passes=task.study["passes"])

    def make_batches(sweep: bool) -> Batches:
        if sweep:
            order = Shuffle(task.n, stream_of(task.seed, FIRST_BATCHES))
            return SweptBatches(task.n, b, order)
        return RandomBatches(task.seed, task.n, b, replacement=True)

    rows = []
    for first_sweeps, second_sweeps in product((False, True), repeat=2):
        batches = _Crossed(make_batches(first_sweeps), make_batches(second_sweeps))
        path = path_for(pair, fiem, task.n, batches)
        hit = pair.lasting_hit(fiem, path, task.epsilon, budget)
        rows.append(hit | {"first_sweeps": first_sweeps, "second_sweeps": second_sweeps})
    return rows


def crossed_trials(
    work: Resumable, problem: Options, readings: Readings, study: Options
) -> pd.DataFrame:
    """Run the trials at the study's largest n, with the b and γ of FIEM's best sampling."""
    n = max(study["n"])
    fiem = [algo for algo in readings.best_sampling[n] if algo.name == "fiem"]
    seeds = range(study["fiem_trials_elsewhere"])
    tasks = [TunedTask(problem, n, fiem, study, seed) for seed in seeds]
    rows_by_task = work.map(crossed_trial, tasks, None, "FIEM's batches", identity=repr)
    return pd.DataFrame(chain.from_iterable(rows_by_task)).assign(n=n)
