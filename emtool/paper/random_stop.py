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
    """One trial of SPIDER-EM with b = k_in = ⌈√n⌉. Its repr identifies its stored result."""

    problem: Options
    n: int
    seed: int
    loops: int  # the largest k_out

    @property
    def k_in(self) -> int:
        return ceil(sqrt(self.n))

    @property
    def updates(self) -> list[int]:
        """The lengths of run to measure: K = k_in · k_out, for k_out = 1, 2, 4, … up to `loops`."""
        return [self.k_in * 2**doublings for doublings in range(self.loops.bit_length())]


def mean_h_sq(task: Stops, shared: None, context: Context) -> list[float]:
    """Return E‖h‖² at a random stop for each K in `task.updates`, or inf after a divergence.

    The expectation over the stop is exact: it is the mean of ‖h‖² over iterations −1 to K − 2.
    """
    pair = WatchedPair(task.problem, task.n, task.seed, context)
    tuning = Tuning(
        batch_size=task.k_in, step_size=task.problem["step_size"], inner_steps=task.k_in
    )
    path = pair.path(tuning)

    # With a negative threshold, the compiled loop adds each iterate's ‖h‖² to `total`.
    total = np.zeros(1)
    total[0] = 2 * pair.h_sq(path.s)  # iterations −1 and 0, as Ŝ_{1,−1} = Ŝ_{1,0}
    path.watch = pair.watch._replace(threshold=-1.0, total=total)

    lengths = task.updates
    means: list[float] = []
    outer_steps = 0
    with suppress(OutsideDomain):
        for _ in launch("spider-em", path):
            if path.outer_loop > outer_steps:  # the compiled loop sees inner steps only
                outer_steps = path.outer_loop
                total[0] += pair.h_sq(path.s)
            length = lengths[len(means)]
            if path.iteration == length - 2:
                means.append(total[0] / length)
            if len(means) == len(lengths):
                break
            next_length = lengths[len(means)]
            path.pause_iteration = next_length - 2
            context.checkpoint(0.0)
    n_unreached = len(lengths) - len(means)
    return means + [inf] * n_unreached


def random_stops(work: Resumable, problem: Options, trials: int, study: Options) -> pd.DataFrame:
    """Run the study, and return a row for each n, trial and number of updates."""
    tasks = [Stops(problem, n, seed, study["loops"]) for n in study["n"] for seed in range(trials)]
    means_by_task = work.map(mean_h_sq, tasks, None, "Stops", identity=repr)
    rows = []
    for task, means in zip(tasks, means_by_task, strict=True):
        for updates, h_sq in zip(task.updates, means, strict=True):
            rows.append({"n": task.n, "trial": task.seed, "updates": updates, "h_sq": h_sq})
    return pd.DataFrame(rows)
