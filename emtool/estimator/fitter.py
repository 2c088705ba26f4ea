"""Starting and converging, as an estimator's parameters ask."""

import threading
from contextlib import suppress
from copy import copy
from inspect import signature
from math import nan
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import mixture
from sklearn.utils import check_random_state

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain, RunError
from emtool.estimator.precisions import inverted
from emtool.estimator.starts import SEEDS, sklearn_init
from emtool.fitting.choosing.selection import Selection
from emtool.fitting.convergence.converge import FitResult, Plan, converge, require_room
from emtool.fitting.options import FitOptions
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters

SAMPLING_PAYS_FROM = 30_000
"""Below this many complete rows, "auto" is batch EM and so gives scikit-learn's result."""
# From 1.8 on, scikit-learn's checks must be told which array library to use.
_NAMESPACE = (
    {"xp": np} if "xp" in signature(mixture.GaussianMixture._check_parameters).parameters else {}
)
_STREAM_TOL = 1e-4
# A small lead may be one row's, and a settled model should not be swapped for that.
_CLEAR_LEAD = 1e-3
_per_thread = threading.local()


class Fitter:
    def __init__(self, estimator: Any, family: Family, data: WeightedData, threads: int) -> None:
        self._asked = estimator
        self._family = family
        self._data = data
        self._threads = threads
        self._random_state = _borrowed_random_state(estimator.random_state)

    def best(self, resumed: Parameters | None = None) -> FitResult:
        """Of `n_init` starts, or going on from the last fit."""
        asked = self._asked
        fits = list[FitResult]()
        # On a copy, because it replaces the arguments by arrays.
        copy(asked)._check_parameters(self._data.values, **_NAMESPACE)
        for attempt in range(1 if resumed else asked.n_init):
            start = resumed or self._start(asked.init_params)
            fit = self._converged(start, asked.tol, asked.lower_bound_ if resumed else nan)
            if asked.verbose:
                print(
                    f"Start {attempt}: log-likelihood {fit.history[-1]:.5f} after "
                    f"{len(fit.history)} passes of {fit.algo}"
                )
            fits = [max([*fits, fit], key=lambda each: each.history[-1])]
        return fits[0]

    def for_stream(self, so_far: Parameters | None) -> tuple[FitResult, bool]:
        """The better of going on and of a new search, and whether it is the search's."""
        tol = min(self._asked.tol, _STREAM_TOL)
        onward = self._converged(so_far, tol) if so_far else self.best()
        if self._asked.means_init is None and self._asked.max_iter:
            with suppress(InputError, RunError, OutsideDomain):  # as when rows are few or the same
                searched = self._converged(self._start("search"), tol)
                if searched.history[-1] > onward.history[-1] + _CLEAR_LEAD:
                    return searched, True
        return onward, False

    def _converged(self, start: Parameters, tol: float, before: float = nan) -> FitResult:
        data = self._data
        g = self._asked.n_components
        algo = self._asked.algorithm
        require_room(self._family, algo, data, g)
        is_small = data.n < max(SAMPLING_PAYS_FROM, 1000 * max(g, data.width))
        if algo == "auto" and is_small and not data.has_gaps:
            algo = "em"
        seed = 0 if algo == "em" else self._random_state.randint(SEEDS)
        plan = Plan(algo, tol, max(1, self._asked.max_iter), seed, self._threads, before=before)
        return converge(self._family, data, start, plan)

    def _start(self, kind: str) -> Parameters:
        asked = self._asked
        family = self._family
        g = self._asked.n_components
        entries = {"weights": asked.weights_init, "means": asked.means_init}
        given = {key: np.array(x, float) for key, x in entries.items() if x is not None}
        if asked.precisions_init is not None:
            given["covariances"] = inverted(family.name, np.asarray(asked.precisions_init, float))
        if len(given) == 3:
            return given
        if kind != "search":
            state = self._random_state
            return sklearn_init(kind, family, self._data, g, state, self._threads) | given
        seed = self._random_state.randint(SEEDS)
        options = FitOptions(
            range(g, g + 1), family.name, "bic", seed=seed, tol=asked.tol, jobs=self._threads
        )
        return Selection(family, self._data, options).choice().fit.parameters | given


def _borrowed_random_state(seed: Any) -> np.random.RandomState:
    """`check_random_state`, until this thread's next call. A new one is a tenth of a small fit."""
    if not isinstance(seed, Integral):
        return check_random_state(seed)
    if not hasattr(_per_thread, "random_state"):
        _per_thread.random_state = np.random.RandomState()
    _per_thread.random_state.seed(seed)
    return _per_thread.random_state
