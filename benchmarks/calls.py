"""Whole calls of the estimator, beside scikit-learn's"""

from functools import partial
from statistics import median

import numpy as np
from sklearn import mixture
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    mnist_rows,
    overlapping,
    print_header,
    print_row,
    settle,
    timed,
)
from benchmarks.embeddings import embeddings
from emtool import GaussianMixture
from emtool.support.machine import core_count

SIX = {"max_iter": 6, "tol": 0}
CASES = {  # the data, g, the covariances, further options, seeds
    "mnist-pca20, full": (mnist_rows, 12, "full", {}, 3),
    "1e6 × 20, full": (partial(overlapping, 1_000_000), 12, "full", {}, 1),
    "1e6 × 20, diag": (partial(overlapping, 1_000_000), 12, "diag", {}, 3),
    "300 × 4, g = 3, full": (partial(overlapping, 300, 4, 3), 3, "full", {}, 25),
    "embeddings, g = 64, diag": (embeddings, 64, "diag", {}, 3),
    "embeddings, g = 64, spherical": (embeddings, 64, "spherical", {}, 3),
    "embeddings, g = 10, full": (embeddings, 10, "full", {}, 3),
    "embeddings, g = 64, tied": (embeddings, 64, "tied", {}, 1),
}
_SCORED_ROWS = 60_000


def best_threads(rows: np.ndarray, g: int, family: str) -> int:
    """scikit-learn is sometimes faster on one."""
    trial = {}
    for threads in (1, core_count()):
        peer = mixture.GaussianMixture(g, covariance_type=family, max_iter=2, random_state=0)
        with threadpool_limits(threads):
            trial[threads] = min(timed(peer.fit, rows[:_SCORED_ROWS]) for _ in range(2))
    return min(trial, key=trial.get)


def compared(rows: np.ndarray, g: int, family: str, options: dict, seeds: int) -> list[str]:
    """Medians over the seeds. The libraries take turns."""
    threads, some = best_threads(rows, g, family), rows[:_SCORED_ROWS]
    calls, seconds, gaps = ("fit", "predict_proba", "score_samples"), [], []
    GaussianMixture(g, covariance_type=family, **options).fit(rows).score(some)  # compiles
    for seed in range(seeds):
        if rows.size > 1e5:  # smaller products do not wake BLAS's threads
            settle()
        ours, theirs = (
            kind(g, covariance_type=family, random_state=seed, **options)
            for kind in (GaussianMixture, mixture.GaussianMixture)
        )
        row = [timed(getattr(ours, call), rows if call == "fit" else some) for call in calls]
        with threadpool_limits(threads):
            row += [timed(getattr(theirs, call), rows if call == "fit" else some) for call in calls]
        seconds.append(row)
        gaps.append(ours.score(rows) - theirs.score(rows))
    times = np.array(seconds)
    ratios = np.median(times[:, 3:] / times[:, :3], axis=0)
    fit = [f"{np.median(times[:, k]):.3g}" for k in (0, 3)]
    return [*fit, f"{ratios[0]:.1f}×", f"{median(gaps):+z.4f}", *(f"{x:.1f}×" for x in ratios[1:])]


COLUMNS = (
    "`fit`, s",
    "scikit-learn, s",
    "ratio",
    "log-likelihood, ours − theirs",
    "`predict_proba`",
    "`score_samples`",
)


def main() -> None:
    print_header("data", *COLUMNS)
    for name, (make_rows, *case) in CASES.items():
        print_row(name, *compared(make_rows(), *case))
