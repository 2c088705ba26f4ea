"""Data, starts, timing and printing that the benchmarks share."""

import sys
from collections.abc import Callable, Mapping
from statistics import median
from time import perf_counter, sleep
from typing import Any

import numpy as np
from sklearn.mixture import GaussianMixture

from emtool.datasets.builtin import mnist
from emtool.support.arrays import Floats

EMTOOL = [sys.executable, "-m", "emtool"]


def mnist_rows() -> Floats:
    return mnist().data.astype(np.float64)


def overlapping(n: int, p: int = 20, g: int = 12, draw: int = 0) -> Floats:
    """Unequal clusters of about unit variance, whose centres are about 3.8 apart."""
    shape = np.random.default_rng(0)
    centres = shape.normal(size=(g, p)) * 2.7 / np.sqrt(p)
    mixings = np.eye(p) + shape.normal(size=(g, p, p)) * 0.22 / np.sqrt(p)
    rng = np.random.default_rng([1, draw])
    labels = rng.choice(g, n, p=shape.dirichlet(np.full(g, 5)))
    rows = rng.normal(size=(n, p))
    for k in range(g):
        rows[labels == k] = rows[labels == k] @ mixings[k] + centres[k]
    return rows


def settle() -> None:
    """BLAS's threads spin for a while after their work, which would slow the next contender."""
    sleep(0.15)


def shared_start(rows: Floats, family: str, g: int, seed: int = 0) -> dict[str, Any]:
    """Constructor arguments for scikit-learn's own k-means start, on the first 20,000 rows."""
    start = GaussianMixture(g, covariance_type=family, max_iter=0, random_state=seed)
    start.fit(rows[:20_000])
    roots = start.precisions_cholesky_
    return {
        "n_components": g,
        "covariance_type": family,
        "weights_init": start.weights_,
        "means_init": start.means_,
        "precisions_init": roots @ np.swapaxes(roots, -1, -2)
        if family in ("full", "tied")
        else roots**2,
    }


def timed(work: Callable[..., Any], *arguments: Any) -> float:
    started = perf_counter()
    work(*arguments)
    return perf_counter() - started


def interleaved(contenders: Mapping[Any, Callable[[], float]], rounds: int = 5) -> dict[Any, float]:
    """Each contender's median. They take turns, so that noise hits all alike."""
    results = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    return {name: median(result[name] for result in results) for name in contenders}


def print_header(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
