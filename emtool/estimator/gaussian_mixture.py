"""The estimator's public face: its parameters, methods and fitted attributes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import log
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import check_is_fitted

from emtool.catalogue.algorithms import BUILT_IN
from emtool.datasets.rows import WeightedData, WeightSums
from emtool.errors import OutsideDomain, RunError
from emtool.estimator.fitter import Fitter
from emtool.estimator.inputs import checked_data, checked_weights
from emtool.estimator.online import Drift, Opening, after_batch, relabelled
from emtool.estimator.precisions import covariances_from_roots, roots_and_precisions
from emtool.estimator.subclasses import overridden_steps, require_plain_call
from emtool.fitting.convergence.converge import FitResult
from emtool.models.families import gaussian_family
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.mixture.family import MASS_FLOOR, Family
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Floats, Parameters
from emtool.support.threads import default_threads, serial_blas

# These two begin as scikit-learn's do, since programs filter warnings and errors by their text.
_NOT_CONVERGED = (
    "Best performing initialization did not converge. Try different init parameters, or increase "
    "max_iter, tol, or check for degenerate data."
)
_COLLAPSED = (
    "Fitting the mixture model failed because some components have ill-defined empirical "
    "covariance (for instance caused by singleton or collapsed samples). Try to decrease the "
    "number of components, increase reg_covar, or scale the input data."
)
_NOT_SHUFFLED = (
    "The batches do not look shuffled: their means drift. partial_fit may lose the groups that "
    "came early, and miss those that come late. Put the rows in random order, or use fit."
)


class GaussianMixture(mixture.GaussianMixture):
    """A drop-in for `sklearn.mixture.GaussianMixture`, with these additions.

    algorithm: "auto" (batch EM on small data, guarded and accelerated SPIDER-EM on large), or one
        of `emtool run`'s built-in algorithms. `max_iter` and `n_iter_` count full passes. The
        fitted `algorithm_` names the one used, and `retreats_` lists the steps taken back.
    init_params: also "search", the start of `emtool fit`, with its splits and merges.
    n_jobs: threads. None takes what the process is allowed; −1 too, −2 one fewer, and so on.
    keep_missing: take NaN for a missing cell, and use the likelihood of the observed ones.

    `partial_fit` learns from a stream, `impute` fills gaps, and `sample_weight` counts rows.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **mixture.GaussianMixture._parameter_constraints,
        "init_params": [
            StrOptions({"kmeans", "k-means++", "random", "random_from_data", "search"})
        ],
        "algorithm": [StrOptions(set(BUILT_IN))],
        "n_jobs": [Integral, None],
        "keep_missing": ["boolean"],
    }
    _param_names: ClassVar[list[str]]
    weights_: Floats
    means_: Floats
    converged_: bool
    n_iter_: int
    n_samples_seen_: float
    # An estimator that was pickled by an earlier release lacks these.
    n_jobs: int | None = None
    keep_missing = False
    _opening: Opening | None = None
    _drift: Drift | None = None
    _covariances_behind: tuple[Floats, Floats] | None = None

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-3,
        reg_covar: float = 1e-6,
        max_iter: int = 100,
        n_init: int = 1,
        init_params: str = "kmeans",
        weights_init: ArrayLike | None = None,
        means_init: ArrayLike | None = None,
        precisions_init: ArrayLike | None = None,
        random_state: int | np.random.RandomState | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        keep_missing: bool = False,
    ) -> None:
        super().__init__(
            n_components,
            covariance_type=covariance_type,
            tol=tol,
            reg_covar=reg_covar,
            max_iter=max_iter,
            n_init=n_init,
            init_params=init_params,
            weights_init=weights_init,
            means_init=means_init,
            precisions_init=precisions_init,
            random_state=random_state,
            warm_start=warm_start,
            verbose=verbose,
            verbose_interval=verbose_interval,
        )
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.keep_missing = keep_missing

    @classmethod
    def _get_param_names(cls) -> list[str]:
        """Kept for each class, as reading a signature is a twentieth of a small fit."""
        if "_param_names" not in vars(cls):
            cls._param_names = super()._get_param_names()
        return list(cls._param_names)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.keep_missing
        tags.array_api_support = False
        return tags

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the parameters. With "em" and the same start, they equal scikit-learn's."""
        return self._fit(X, sample_weight)

    def _fit(self, X: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        """A subclass may write either of `fit` and `fit_predict` in terms of the other."""
        self._validate_params()
        if overridden_steps(self):
            require_plain_call(self, sample_weight)
            super().fit_predict(X)
            return self
        resume = self.warm_start and hasattr(self, "converged_")
        data = checked_data(self, X, sample_weight, first=not resume, least=2)
        if max(data.n, data.total) < self.n_components:
            raise ValueError(
                f"Expected n_samples >= n_components but got n_components = {self.n_components}, "
                f"n_samples = {data.n}"
            )
        if data.has_gaps and (empty := np.asarray(np.isnan(data.values).all(axis=0))).any():
            name = getattr(self, "feature_names_in_", range(len(empty)))[empty.argmax()]
            raise ValueError(f"Column {name!r} has no observed value. Leave it out.")
        if resume:
            self._require_same_size("warm_start")
        with _working():
            self._adopt(self._fitter(data).best(self._fitted() if resume else None), data)
        self._opening = self._drift = None
        if not self.converged_ and self.max_iter:
            warnings.warn(_NOT_CONVERGED, ConvergenceWarning, stacklevel=3)
        return self

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        """Fit, and return each row's most probable component."""
        return self._fit(X, sample_weight).predict(X)

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Update the model with one more batch, of any size. Rows should come in random order.

        The first rows of a stream are held, and fitted again as they grow. Every other batch is one
        step of Online EM.
        """
        self._validate_params()
        if steps := overridden_steps(self):
            raise NotImplementedError(f"partial_fit cannot use this subclass's {steps}. Use fit.")
        first = not hasattr(self, "converged_")
        batch = checked_data(self, X, sample_weight, first, empty=not first)
        if not batch.n:
            return self
        if first:
            self._opening = Opening.for_size(self.n_components, batch.width)
        else:
            self._require_same_size("partial_fit")
        if first or self._drift is None:
            self._drift = Drift()
        if self._drift.begins_with(batch):
            warnings.warn(_NOT_SHUFFLED, UserWarning, stacklevel=2)
        with _working():
            if self._opening and (held := self._opening.add(batch)):
                self._refit(held, first)
                self._opening = None if self._opening.is_full else self._opening
                return self
            seen = self.n_samples_seen_ + batch.total
            parameters, self.lower_bound_ = after_batch(
                self._family(batch.width), self._fitted(), batch, seen
            )
            self._store(parameters)
        self.n_samples_seen_, self.n_iter_ = _count(seen), self.n_iter_ + 1
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Each row's most probable component."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's responsibilities, (n, g)."""
        if overridden_steps(self):
            return super().predict_proba(X)
        with serial_blas():
            rows = self._new_rows(X)
            return self._scorer().responsibilities(rows)

    def score_samples(self, X: ArrayLike) -> Floats:
        """Each row's log-density."""
        if overridden_steps(self):
            return super().score_samples(X)
        with serial_blas():
            rows = self._new_rows(X)
            return self._scorer().log_densities(rows)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-density."""
        logs = self.score_samples(X)
        return float(np.average(logs, weights=checked_weights(sample_weight, len(logs))))

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Lower is better. Whole weights count as rows, and others by their effective number."""
        rows, deviance = self._deviance(X, sample_weight)
        return deviance + self._n_parameters() * log(rows)

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Lower is better. Weights count as in `bic`."""
        return self._deviance(X, sample_weight)[1] + 2 * self._n_parameters()

    def _deviance(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[float, float]:
        """The number of rows, and −2 times their log-likelihood."""
        logs = self.score_samples(X)
        weights = checked_weights(sample_weight, len(logs))
        rows = len(logs) if weights is None else WeightSums.of(weights).worth
        return rows, -2 * rows * float(np.average(logs, weights=weights))

    def impute(self, X: ArrayLike) -> Floats:
        """X with each NaN replaced by its mean given the row's other cells (`keep_missing`)."""
        rows = self._new_rows(X)
        return self._scorer().imputed(np.asarray(rows.values, float))

    def _new_rows(self, X: ArrayLike) -> WeightedData:
        if "weights_" not in vars(self):  # the check alone is a tenth of a small prediction
            check_is_fitted(self)
        return checked_data(self, X)

    def _require_same_size(self, means: str) -> None:
        shape = COVARIANCE_TYPES[self.covariance_type].shape(
            self.n_components, self.means_.shape[1]
        )
        if len(self.weights_) != self.n_components or self.covariances_.shape != shape:
            raise ValueError(
                f"{means} cannot go on from the last fit, as n_components or covariance_type has "
                "changed. Set it back, or fit with warm_start=False."
            )

    def _threads(self) -> int:
        if self.n_jobs == 0:
            raise ValueError("n_jobs must not be 0. Give a number of threads, -1 or None.")
        asked = -1 if self.n_jobs is None else self.n_jobs
        return asked if asked > 0 else max(1, default_threads() + 1 + asked)

    def _family(self, p: int) -> Family:
        guards = Safeguards(self.reg_covar, mass_floor=MASS_FLOOR, stable=True)
        return gaussian_family(self.covariance_type, p, guards)

    def _fitter(self, data: WeightedData) -> Fitter:
        return Fitter(self, self._family(data.width), data, self._threads())

    def _scorer(self) -> Scorer:
        parameters = self._fitted()
        known = self._covariances_behind
        if known and parameters["covariances"] is known[1]:
            parameters["roots"] = known[0]
        family = gaussian_family(self.covariance_type, parameters["means"].shape[1])
        return Scorer(family, parameters, self._threads())

    def _refit(self, held: WeightedData, first: bool) -> None:
        """On a stream's first rows, with the labels kept where they can be."""
        data = held
        before = None if first else self._fitted()
        if held.n < self.n_components:  # a stand-in, until there are rows for all components
            values = np.resize(held.values, (self.n_components, held.width))
            data = WeightedData(values, has_gaps=held.has_gaps)
        fit, is_new = self._fitter(data).for_stream(before)
        self._adopt(fit, held)
        if before and is_new:
            self._store(relabelled(self._family(held.width), self._fitted(), before, held))

    def _adopt(self, fit: FitResult, data: WeightedData) -> None:
        # As in scikit-learn, an M-step follows the last measured likelihood.
        self._store(fit.stepped() if self.max_iter else fit.parameters)
        self.lower_bounds_ = fit.history[: self.max_iter]
        self.lower_bound_ = fit.history[-1] if self.max_iter else -np.inf
        self.converged_, self.n_iter_ = fit.converged, len(self.lower_bounds_)
        self.algorithm_ = fit.algo
        self.retreats_ = fit.retreats
        self.n_samples_seen_ = _count(data.total)

    def _fitted(self) -> Parameters:
        """scikit-learn scores by `precisions_cholesky_`, so that is what counts if it was set."""
        roots = np.asarray(self.precisions_cholesky_, float)
        known = self._covariances_behind
        if known and np.array_equal(known[0], roots):
            covariances = known[1]
        else:
            covariances = covariances_from_roots(self.covariance_type, roots)
        weights, means = (np.asarray(x, float) for x in (self.weights_, self.means_))
        return {"weights": weights, "means": means, "covariances": covariances}

    def _store(self, parameters: Parameters) -> None:
        self.weights_ = parameters["weights"]
        self.means_ = parameters["means"]
        self.covariances_ = parameters["covariances"]
        roots, self.precisions_ = roots_and_precisions(
            self.covariance_type, self.covariances_, self._threads()
        )
        self.precisions_cholesky_ = roots
        self._covariances_behind = roots.copy(), self.covariances_.copy()


@contextmanager
def _working() -> Iterator[None]:
    try:
        with serial_blas():
            yield
    except (OutsideDomain, RunError):
        raise ValueError(_COLLAPSED) from None


def _count(total: float) -> float:
    return int(total) if float(total).is_integer() else total
