"""Making starts and running them to convergence, as an estimator's parameters ask."""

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
from emtool.estimator.precisions import covariances_from_precisions
from emtool.estimator.starts import SEED_LIMIT, sklearn_start
from emtool.fitting.choosing.selection import Selection
from emtool.fitting.convergence.converge import FitResult, Plan, converge, require_room
from emtool.fitting.options import FitOptions
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters

SAMPLING_PAYS_FROM = 30_000
"""Below this many complete rows, "auto" is batch EM and so gives scikit-learn's result."""
_SAMPLING_ROWS_A_DIMENSION = 1000
"""It is also batch EM with fewer rows than this for each column, or for each component."""
_STREAM_TOL = 1e-4
"""The first rows of a stream are fitted at least this precisely."""
_CLEAR_LEAD = 1e-3
"""A new search must lead by this many nats a row to replace a stream's model. A smaller lead may
come from a single row."""

# From 1.8 on, scikit-learn's checks must be told which array library to use.
_CHECK_ARGUMENTS = signature(mixture.GaussianMixture._check_parameters).parameters
_ARRAY_LIBRARY = {"xp": np} if "xp" in _CHECK_ARGUMENTS else {}

_per_thread = threading.local()


class Fitter:
    """Fits a mixture to one set of rows. It reads the estimator's parameters, and sets nothing."""

    def __init__(self, estimator: Any, family: Family, data: WeightedData, threads: int) -> None:
        self._estimator = estimator
        self._family = family
        self._data = data
        self._threads = threads
        self._random_state = _borrow_random_state(estimator.random_state)

    def fit_best(self, resumed: Parameters | None = None) -> FitResult:
        """Return the likeliest fit from `n_init` starts, or the one that goes on from `resumed`."""
        estimator = self._estimator
        # This check replaces the given starting values by arrays, so it runs on a copy.
        copy(estimator)._check_parameters(self._data.values, **_ARRAY_LIBRARY)
        if resumed:
            fit = self._converge(resumed, estimator.tol, estimator.lower_bound_)
            self._report(0, fit)
            return fit

        best = self._fit_new_start(0)
        for attempt in range(1, estimator.n_init):
            fit = self._fit_new_start(attempt)
            if fit.history[-1] > best.history[-1]:
                best = fit
        return best

    def fit_stream_opening(self, so_far: Parameters | None) -> tuple[FitResult, bool]:
        """Fit a stream's first rows, both from the model so far and from a new search.

        Returns the better fit, and whether that is the search's.
        """
        estimator = self._estimator
        tol = min(estimator.tol, _STREAM_TOL)
        continued = self._converge(so_far, tol) if so_far else self.fit_best()
        if estimator.means_init is None and estimator.max_iter:
            # The search may fail, as when the rows are few or all the same.
            with suppress(InputError, RunError, OutsideDomain):
                searched = self._converge(self._make_start("search"), tol)
                if searched.history[-1] > continued.history[-1] + _CLEAR_LEAD:
                    return searched, True
        return continued, False

    def _fit_new_start(self, attempt: int) -> FitResult:
        start = self._make_start(self._estimator.init_params)
        fit = self._converge(start, self._estimator.tol)
        self._report(attempt, fit)
        return fit

    def _report(self, attempt: int, fit: FitResult) -> None:
        if self._estimator.verbose:
            print(
                f"Start {attempt}: log-likelihood {fit.history[-1]:.5f} after "
                f"{len(fit.history)} passes of {fit.algo}"
            )

    def _converge(
        self, start: Parameters, tol: float, previous_log_likelihood: float = nan
    ) -> FitResult:
        """Run the estimator's algorithm from one start."""
        data = self._data
        g = self._estimator.n_components
        algo = self._estimator.algorithm
        require_room(self._family, algo, data, g)

        rows_for_sampling = max(SAMPLING_PAYS_FROM, _SAMPLING_ROWS_A_DIMENSION * max(g, data.width))
        if algo == "auto" and data.n < rows_for_sampling and not data.has_gaps:
            algo = "em"
        # Batch EM draws nothing, so that any later start gets the same draws as in scikit-learn.
        seed = 0 if algo == "em" else self._random_state.randint(SEED_LIMIT)
        plan = Plan(
            algo,
            tol,
            max_passes=max(1, self._estimator.max_iter),
            seed=seed,
            threads=self._threads,
            previous_log_likelihood=previous_log_likelihood,
        )
        return converge(self._family, data, start, plan)

    def _make_start(self, init_params: str) -> Parameters:
        """Make a start by this method, and let the starting values that were given override it."""
        given = self._given_start()
        if given.keys() == {"weights", "means", "covariances"}:
            return given
        if init_params == "search":
            return self._search_start() | given
        g = self._estimator.n_components
        start = sklearn_start(
            init_params, self._family, self._data, g, self._random_state, self._threads
        )
        return start | given

    def _given_start(self) -> Parameters:
        """Return the parts of θ that `weights_init`, `means_init` and `precisions_init` set."""
        estimator = self._estimator
        given: Parameters = {}
        if estimator.weights_init is not None:
            given["weights"] = np.array(estimator.weights_init, float)
        if estimator.means_init is not None:
            given["means"] = np.array(estimator.means_init, float)
        if estimator.precisions_init is not None:
            precisions = np.asarray(estimator.precisions_init, float)
            given["covariances"] = covariances_from_precisions(self._family.name, precisions)
        return given

    def _search_start(self) -> Parameters:
        """Return the mixture that `emtool fit` finds with this many components."""
        g = self._estimator.n_components
        options = FitOptions(
            components=range(g, g + 1),
            model=self._family.name,
            criterion="bic",
            seed=self._random_state.randint(SEED_LIMIT),
            tol=self._estimator.tol,
            jobs=self._threads,
        )
        return Selection(self._family, self._data, options).choice().fit.parameters


def _borrow_random_state(seed: Any) -> np.random.RandomState:
    """Return what `check_random_state` would, but valid only until this thread's next call.

    Making a RandomState takes a tenth of a small fit's time, so each thread seeds one anew.
    """
    if not isinstance(seed, Integral):
        return check_random_state(seed)
    if not hasattr(_per_thread, "random_state"):
        _per_thread.random_state = np.random.RandomState()
    _per_thread.random_state.seed(seed)
    return _per_thread.random_state
