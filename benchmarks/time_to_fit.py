"""Time to reach the likelihood of scikit-learn's default fit, n = 1e6"""

from math import inf
from statistics import median
from typing import Any

from sklearn import mixture
from threadpoolctl import threadpool_limits

from benchmarks.common import overlapping, print_header, print_row, shared_start, timed
from emtool import GaussianMixture
from emtool.arrays import Floats
from emtool.machine import core_count

STARTS = 5


def seconds_to_reach(target: float, rows: Floats, start: dict[str, Any], algorithm: str) -> float:
    """The whole `fit`, validation included, with the fewest passes that get there."""

    def fit(passes: int) -> GaussianMixture:
        options = {"algorithm": algorithm, "tol": 1e-9, "max_iter": passes, "random_state": 0}
        return GaussianMixture(**start, **options).fit(rows)

    reached = [
        value >= target - 1e-9 for value in fit(60 if algorithm == "em" else 12).lower_bounds_
    ]
    if not any(reached):
        return inf
    # A fit ends with an M-step, so it may arrive one pass before a pass can measure it.
    passes = max(1, reached.index(True))
    passes += fit(passes).score(rows) < target - 1e-9
    return median(timed(fit, passes) for _ in range(3))


def main() -> None:
    rows = overlapping(1_000_000)
    print_header("model", "scikit-learn, s", "emtool, s", "ratio", "its range", "with batch EM")
    for family in ("tied", "full"):
        starts = [shared_start(rows, family, 12, seed) for seed in range(STARTS)]
        trial = {}
        for threads in {1, core_count()}:
            with threadpool_limits(threads):
                trial[threads] = timed(mixture.GaussianMixture(max_iter=2, **starts[0]).fit, rows)
        theirs, ours, batch = [], [], []
        for start in starts:
            peer = mixture.GaussianMixture(**start)
            with threadpool_limits(min(trial, key=trial.get)):
                theirs.append(timed(peer.fit, rows))
            target = peer.score(rows)
            ours.append(seconds_to_reach(target, rows, start, "auto"))
            batch.append(theirs[-1] / seconds_to_reach(target, rows, start, "em"))
        ratios = [t / o for t, o in zip(theirs, ours, strict=True)]
        print_row(
            family,
            f"{median(theirs):.1f}",
            f"{median(ours):.3f}",
            f"{median(ratios):.0f}×",
            f"{min(ratios):.0f}× to {max(ratios):.0f}×",
            f"{median(batch):.0f}×",
        )
