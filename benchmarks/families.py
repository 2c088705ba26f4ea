"""Latent classes beside StepMix, and the Student-t plug-in beside full Gaussians"""

from functools import partial
from pathlib import Path

import numpy as np
from stepmix import StepMix

import emtool
from benchmarks.common import interleaved, mnist_rows, print_header, print_row, settle, timed

STUDENT_T = f"{Path(__file__).parent.parent / 'examples' / 'student_t.py'}:StudentT"
_QUIET = {"verbose": 0, "progress_bar": 0, "random_state": 0, "abs_tol": 0}


def answers(n: int, columns: int, levels: int, g: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    ends = rng.dirichlet(np.ones(levels), (g, columns)).cumsum(axis=2)[..., :-1]
    return (rng.random((n, columns, 1)) > ends[rng.integers(g, size=n)]).sum(axis=2)


def our_iteration(rows: np.ndarray, g: int, **options: object) -> float:
    settle()
    log = emtool.run("em", rows, components=g, start="rows", epochs=12, **options)
    return log.seconds.diff().median()


def stepmix_iteration(rows: np.ndarray, g: int) -> float:
    long, short = (StepMix(g, measurement="categorical", max_iter=k, **_QUIET) for k in (6, 1))
    return (timed(long.fit, rows) - timed(short.fit, rows)) / 5


def main() -> None:
    levels, digits = answers(100_000, 20, 4, 8), mnist_rows()
    cases = {
        ("latent classes, 100,000 × 20 of 4 levels, g = 8", "StepMix"): (
            partial(our_iteration, levels, 8, categorical="0-19"),
            partial(stepmix_iteration, levels, 8),
        ),
        ("Student-t plug-in, mnist-pca20", "our full Gaussians"): (
            partial(our_iteration, digits, 12, model=STUDENT_T),
            partial(our_iteration, digits, 12, model="full"),
        ),
    }
    print_header("a batch EM iteration", "ms", "peer", "its ms", "the peer's over ours")
    for (name, peer), work in cases.items():
        ours, theirs = interleaved(dict(enumerate(work))).values()
        print_row(name, f"{1e3 * ours:.1f}", peer, f"{1e3 * theirs:.1f}", f"{theirs / ours:.3g}×")
