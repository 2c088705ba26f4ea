"""The theorem's own quantity: E‖h(Ŝ_{τ,ξ−1})‖² at a uniformly random stop, for SPIDER-EM."""

from contextlib import suppress
from math import ceil, inf, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from emtool.algorithms.launch import launch
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain
from emtool.options.tables import Options
from emtool.running.task import Context
from emtool.studies.resumable import Resumable
from emtool.studies.watched_pair import WatchedPair


class Stops(NamedTuple):
    problem: Options
    n: int
    seed: int
    loops: int  # the largest k_out

    @property
    def k_in(self) -> int:
        return ceil(sqrt(self.n))

    @property
    def updates(self) -> list[int]:
        """k_in · k_out, for k_out = 1, 2, 4, …"""
        return [self.k_in << doublings for doublings in range(self.loops.bit_length())]


def mean_h_sq(task: Stops, shared: None, context: Context) -> list[float]:
    """The expectation over the stop is exact: it is the mean over iterations −1 to K − 2."""
    pair = WatchedPair(task.problem, task.n, task.seed, context)
    path = pair.path(Tuning(task.k_in, task.problem["step_size"], inner_steps=task.k_in))
    path.watch = watch = pair.watch._replace(threshold=-1.0, total=np.zeros(1))
    watch.total[0] = 2 * pair.h_sq(path.s)  # Ŝ_{1,−1} = Ŝ_{1,0}
    means: list[float] = []
    outer_steps = 0
    with suppress(OutsideDomain):
        for _ in launch("spider-em", path):
            if path.outer_loop > outer_steps:  # the compiled loop sees inner steps only
                outer_steps = path.outer_loop
                watch.total[0] += pair.h_sq(path.s)
            if path.iteration == task.updates[len(means)] - 2:
                means.append(watch.total[0] / task.updates[len(means)])
            if len(means) == len(task.updates):
                break
            path.pause_iteration = task.updates[len(means)] - 2
            context.checkpoint(0.0)
    return means + [inf] * (len(task.updates) - len(means))


def random_stops(work: Resumable, problem: Options, trials: int, study: Options) -> pd.DataFrame:
    """A row for each n, trial and number of updates."""
    tasks = [Stops(problem, n, seed, study["loops"]) for n in study["n"] for seed in range(trials)]
    return pd.DataFrame(
        {"n": task.n, "trial": task.seed, "updates": updates, "h_sq": h_sq}
        for task, means in zip(tasks, work.map(mean_h_sq, tasks, None, "Stops", repr), strict=True)
        for updates, h_sq in zip(task.updates, means, strict=True)
    )
