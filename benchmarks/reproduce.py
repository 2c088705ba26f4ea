"""`emtool reproduce` from an empty kernel cache"""

import os
import subprocess
from itertools import pairwise
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks import contenders
from benchmarks.common import EMTOOL, mnist_rows, print_header, print_row, shared_start
from emtool.support.machine import core_count

STAGES = {  # each with the note that ends it
    "the paper's experiments, their figures and the first report": "The paper's figures are",
    "further synthetic studies": "Study 4 of",
    "314 further runs on MNIST": "Study 6 of",
    "memory, verdicts and figures": "The report is",
}


def peer_iteration() -> float:
    rows, times = mnist_rows(), []
    for cores in {1, core_count()}:
        with contenders.pinned_process(cores) as process:
            start = shared_start(rows, "tied", 12)
            process.submit(contenders.prepare, "scikit-learn", rows, start).result()
            tries = (process.submit(contenders.seconds_per_iteration).result() for _ in range(5))
            times.append(median(tries))
    return min(times)


def main() -> None:
    before, marks = peer_iteration(), [perf_counter()]
    with (
        TemporaryDirectory() as folder,
        subprocess.Popen(
            [*EMTOOL, "reproduce"],
            cwd=folder,
            env=os.environ | {"NUMBA_CACHE_DIR": folder},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as command,
    ):
        marks += [perf_counter() for x in command.stdout if x.startswith((*STAGES.values(),))]
    assert command.returncode == 0
    peer, seconds = (before + peer_iteration()) / 2, [b - a for a, b in pairwise(marks)]
    print_header("stage", "s", f"in scikit-learn's tied iterations of {peer:.3f} s")
    for name, time in zip([*STAGES, "all"], [*seconds, sum(seconds)], strict=True):
        print_row(name, f"{time:.0f}", f"{time / peer:,.0f}")
