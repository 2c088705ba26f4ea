"""Timing one EM iteration of each library, in a process pinned to a number of cores."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

_state: dict[str, Any] = {}


def pinned_process(cores: int) -> ProcessPoolExecutor:
    """Its thread pools size themselves by the cores that it may use."""
    return ProcessPoolExecutor(1, get_context("spawn"), initializer=_pin, initargs=(cores,))


def _pin(cores: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(cores)
    warnings.simplefilter("ignore")


def prepare(library: str, rows: Any, start: dict[str, Any]) -> float:
    """Compile, and size the timed runs. Returns the log-likelihood after three iterations."""
    from benchmarks.common import timed

    fit = {"gmmx": _gmmx, "oneDAL": _onedal}.get(library, partial(_estimator, library))(rows, start)
    score = fit(3)
    iterations = 2
    while timed(fit, iterations) < 0.5:
        iterations *= 3
    _state.update(fit=fit, iterations=iterations)
    return score


def seconds_per_iteration() -> float:
    """The difference between a long fit and a short one, so that nobody's set-up counts."""
    from benchmarks.common import timed

    fit, iterations = _state["fit"], _state["iterations"]
    return (timed(fit, 1 + iterations) - timed(fit, 1)) / iterations


def _estimator(library: str, rows: Any, start: dict[str, Any]) -> Callable[[int], float]:
    if library == "emtool":
        from emtool import GaussianMixture

        start = start | {"algorithm": "em"}
    else:
        from sklearn.mixture import GaussianMixture

    return lambda count: GaussianMixture(tol=0, max_iter=count, **start).fit(rows).lower_bound_


def _gmmx(rows: Any, start: dict[str, Any]) -> Callable[[int], float]:
    """In float32, its default and its fastest."""
    import jax
    import numpy as np
    from gmmx import EMFitter, GaussianMixtureModelJax

    family, precisions = start["covariance_type"], start["precisions_init"]
    covariances = np.linalg.inv(precisions) if family == "full" else 1 / precisions
    first = GaussianMixtureModelJax.from_squeezed(
        start["means_init"], covariances, start["weights_init"], family
    )
    fitter, x = EMFitter(), jax.numpy.asarray(rows)

    @jax.jit
    def step(x: Any, model: Any) -> Any:
        score, log_responsibilities = fitter.e_step(x, model)
        return score, fitter.m_step(x, model, log_responsibilities)

    def fit(count: int) -> float:
        model = first
        for _ in range(count):
            score, model = step(x, model)
        jax.block_until_ready(model)
        return float(score)

    return fit


def _onedal(rows: Any, start: dict[str, Any]) -> Callable[[int], float]:
    """In float64, as emtool and scikit-learn are."""
    import daal4py
    import numpy as np

    full, precisions = start["covariance_type"] == "full", start["precisions_init"]
    covariances = list(np.linalg.inv(precisions) if full else 1 / precisions[:, None])
    first = start["weights_init"][None], start["means_init"], covariances

    def fit(count: int) -> float:
        result = daal4py.em_gmm(
            start["n_components"],
            maxIterations=count,
            accuracyThreshold=0.0,
            covarianceStorage="full" if full else "diagonal",
        ).compute(rows, *first)
        assert result.nIterations[0, 0] == count, "it stopped early"
        return float(result.goalFunction[0, 0]) / len(rows)

    return fit
