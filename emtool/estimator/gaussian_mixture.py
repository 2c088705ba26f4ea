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
from emtool.estimator.online import Drift, Opening, match_labels, online_em_step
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

# The first two messages begin as scikit-learn's do, because programs filter them by their text.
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
    """A Gaussian mixture with scikit-learn's interface, fitted by emtool's algorithms.

    It can stand wherever `sklearn.mixture.GaussianMixture` does, and batch EM gives that class's
    result from the same start. In addition, it fits large data by stochastic EM, learns from a
    stream (`partial_fit`), weighs rows (`sample_weight`), and takes missing cells (`keep_missing`).

    Below, n is the number of rows, p that of columns, and g that of components.

    Parameters
    ----------
    n_components : int, default=1
        How many Gaussians to fit, g.
    covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
        "full" fits a covariance matrix for every component, and "tied" one matrix for them all.
        "diag" fits a variance for every component and column, and "spherical" one variance for
        every component.
    tol : float, default=1e-3
        A fit has converged once an EM step changes the mean log-likelihood of a row by less than
        this. With missing cells EM is slower, so a tolerance up to 1,000 times finer is used.
    reg_covar : float, default=1e-6
        Every variance is raised by this much, in the data's squared units. It is the only guard
        against a component that collapses onto a few rows.
    max_iter : int, default=100
        Give up after this many full passes over the rows. With 0, the start itself is kept.
    n_init : int, default=1
        Fit from this many starts, and keep the fit with the highest likelihood.
    init_params : {"kmeans", "k-means++", "random", "random_from_data", "search"}, default="kmeans"
        How a start is made. "kmeans" takes the groups that k-means finds, and "random" shares each
        row among the components at random. "k-means++" and "random_from_data" put each component
        on one row, chosen by k-means++ or uniformly. On very many rows, these four use a sample.
        "search" is the search of `emtool.fit`, which tries several starts, and then splits and
        moves components.
    weights_init : array-like of shape (g,), default=None
        Weights to start from, in place of those that `init_params` gives. They must add up to 1.
    means_init : array-like of shape (g, p), default=None
        Means to start from, likewise.
    precisions_init : array-like, default=None
        Inverse covariances to start from, likewise, in the shape of `covariances_`.
    random_state : int, RandomState or None, default=None
        The source of randomness for starts, mini-batches and `sample`. An int makes them repeat.
    warm_start : bool, default=False
        If True, `fit` goes on from the previous fit where there is one, and makes no new start.
    verbose : int, default=0
        If not 0, print a line for each start.
    verbose_interval : int, default=10
        Unused. It is accepted so that calls written for scikit-learn still work.
    algorithm : str, default="auto"
        "auto" is batch EM on complete data with fewer than 30,000 rows, or fewer than 1,000 for
        each column or component. Otherwise it is guarded and accelerated SPIDER-EM, wherever
        mini-batches pay. "em" is always batch EM. Any other built-in algorithm of `emtool run` may
        be named too, such as "online-em", "fiem", "sem-vr", "spider-em" or "squarem". Its settings
        then follow from the size of the data.
    n_jobs : int or None, default=None
        How many threads to use. None and -1 take all that the process is allowed, -2 takes one
        fewer, and so on.
    keep_missing : bool, default=False
        If True, NaN marks a missing cell, and each row counts by the likelihood of its observed
        cells. If False, NaN is an error.

    Attributes
    ----------
    weights_ : ndarray of shape (g,)
        Each component's share of the rows.
    means_ : ndarray of shape (g, p)
        The components' centres.
    covariances_ : ndarray
        Of shape (g, p, p) for "full", (p, p) for "tied", (g, p) for "diag" and (g,) for
        "spherical".
    precisions_ : ndarray
        The inverses of `covariances_`, in the same shape.
    precisions_cholesky_ : ndarray
        Upper triangular roots R of the precisions, with precision = R @ R.T, in the same shape.
        Predictions follow these, so they are what to set when building a mixture by hand.
    converged_ : bool
        Whether the kept fit met `tol` within `max_iter` passes.
    n_iter_ : int
        How many full passes the kept fit made. Each online step of `partial_fit` adds one.
    lower_bound_ : float
        The mean log-likelihood of a row, just before the last M-step. After an online step, it is
        that of the step's batch.
    lower_bounds_ : list of float
        The mean log-likelihood after each full pass of the kept fit.
    algorithm_ : str
        The algorithm that was used, which tells what "auto" chose.
    retreats_ : list of str
        A sentence for each bad step that the algorithm took back.
    n_samples_seen_ : int or float
        How many rows the mixture has learnt from, or their total weight.
    n_features_in_ : int
        The number of columns, p, which later data must also have.
    feature_names_in_ : ndarray of shape (p,)
        The columns' names. It is set only if the data had names, and all were strings.

    See Also
    --------
    emtool.fit : Also chooses the number of components and the covariance type.

    Notes
    -----
    A subclass that overrides a step of scikit-learn's EM, such as `_m_step`, is fitted by
    scikit-learn's own loop, and cannot use the additions above. `sample` is inherited unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> from emtool import GaussianMixture
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(0, 1, (300, 2)), rng.normal(8, 1, (100, 2))])
    >>> mixture = GaussianMixture(2, random_state=0).fit(X)
    >>> np.sort(mixture.weights_).round(2)
    array([0.25, 0.75])
    >>> mixture.predict_proba(X).shape
    (400, 2)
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

    # These have defaults here, because an estimator pickled by an earlier release lacks them.
    n_jobs: int | None = None
    keep_missing = False
    _opening: Opening | None = None
    _drift: Drift | None = None
    _covariances_behind: tuple[Floats, Floats] | None = None
    """Copies of the roots that `_store` last set, and of the covariances that they came from."""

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
        """Cache the names for each class: reading a signature takes a twentieth of a small fit."""
        if "_param_names" not in vars(cls):
            cls._param_names = super()._get_param_names()
        return list(cls._param_names)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.keep_missing
        tags.array_api_support = False
        return tags

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture to the rows of X, by maximum likelihood.

        Parameters
        ----------
        X : array-like of shape (n, p)
            At least two rows. They may hold NaN if `keep_missing` is set.
        y : None
            Ignored. Pipelines pass it to every step.
        sample_weight : array-like of shape (n,), default=None
            How many times each row counts, 0 or more. Whole weights act as repeated rows.

        Returns
        -------
        self : GaussianMixture
            This estimator, now fitted.

        Raises
        ------
        ValueError
            If the input is not valid, there are fewer rows than components, or a component
            collapses. A larger `reg_covar` prevents collapse.

        Warns
        -----
        ConvergenceWarning
            If the kept fit has not converged within `max_iter` passes.
        """
        return self._fit(X, sample_weight)

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        """Fit the mixture to the rows of X, and then label them.

        Parameters
        ----------
        X : array-like of shape (n, p)
            The rows, as for `fit`.
        y : None
            Ignored. Pipelines pass it to every step.
        sample_weight : array-like of shape (n,), default=None
            How many times each row counts in the fit. Rows of weight 0 are labelled too.

        Returns
        -------
        labels : ndarray of shape (n,)
            Each row's most probable component, from 0 to g - 1.
        """
        return self._fit(X, sample_weight).predict(X)

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Update the mixture with one more batch of a stream, whose rows come in random order.

        The first 20,000 rows or so are held, and are fitted again as a whole as they grow. Every
        other batch makes one step of Online EM, as do all batches that follow a call of `fit`. The
        mixture can predict after any call.

        Parameters
        ----------
        X : array-like of shape (n, p)
            The batch, which may be as small as one row.
        y : None
            Ignored. Pipelines pass it to every step.
        sample_weight : array-like of shape (n,), default=None
            How many times each row counts, 0 or more.

        Returns
        -------
        self : GaussianMixture
            This estimator, now updated.

        Warns
        -----
        UserWarning
            Once, if the columns' means drift, as they do in a sorted stream.
        """
        self._validate_params()
        if steps := overridden_steps(self):
            raise NotImplementedError(f"partial_fit cannot use this subclass's {steps}. Use fit.")
        is_first = not hasattr(self, "converged_")
        batch = checked_data(self, X, sample_weight, reset=is_first, allow_all_zero=not is_first)
        if not batch.n:
            return self

        if is_first:
            self._opening = Opening.for_size(self.n_components, batch.width)
        else:
            self._require_same_size("partial_fit")
        if is_first or self._drift is None:
            self._drift = Drift()
        if self._drift.begins_with(batch):
            warnings.warn(_NOT_SHUFFLED, UserWarning, stacklevel=2)

        with _fitting():
            opening = self._opening
            held = opening.add(batch) if opening else None
            if opening and held:
                self._refit_opening(held, is_first)
                if opening.is_full:
                    self._opening = None
            else:
                self._step_online(batch)
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Label each row with the component that most probably produced it.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Rows with the columns that were fitted.

        Returns
        -------
        labels : ndarray of shape (n,)
            Numbers of components, from 0 to g - 1.
        """
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Compute the probability that each row came from each component.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Rows with the columns that were fitted.

        Returns
        -------
        responsibilities : ndarray of shape (n, g)
            Each row's probabilities, which add up to 1.
        """
        if overridden_steps(self):
            return super().predict_proba(X)
        with serial_blas():
            rows = self._new_rows(X)
            return self._scorer().responsibilities(rows)

    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute the mixture's log-density at each row. A low value marks an unusual row.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Rows with the columns that were fitted.

        Returns
        -------
        log_densities : ndarray of shape (n,)
            Natural logarithms. For a row with missing cells, the density is that of the others.
        """
        if overridden_steps(self):
            return super().score_samples(X)
        with serial_blas():
            rows = self._new_rows(X)
            return self._scorer().log_densities(rows)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute the mean log-density of the rows. Higher is better.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Rows with the columns that were fitted.
        y : None
            Ignored. Pipelines pass it to every step.
        sample_weight : array-like of shape (n,), default=None
            The rows' weights in the mean.

        Returns
        -------
        score : float
            The mean of `score_samples(X)`, in nats a row.
        """
        log_densities = self.score_samples(X)
        weights = checked_weights(sample_weight, len(log_densities))
        return float(np.average(log_densities, weights=weights))

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the Bayesian information criterion, for comparing mixtures. Lower is better.

        Parameters
        ----------
        X : array-like of shape (n, p)
            The rows to judge by, usually those that were fitted.
        sample_weight : array-like of shape (n,), default=None
            Whole weights count as repeated rows. Any others are scaled to add up to their
            effective number of rows, sum(w)**2 / sum(w**2).

        Returns
        -------
        bic : float
            -2 * log-likelihood + (free parameters) * log(number of rows).
        """
        n_rows, deviance = self._rows_and_deviance(X, sample_weight)
        return deviance + self._n_parameters() * log(n_rows)

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute Akaike's information criterion, for comparing mixtures. Lower is better.

        Parameters
        ----------
        X : array-like of shape (n, p)
            The rows to judge by, usually those that were fitted.
        sample_weight : array-like of shape (n,), default=None
            The rows' weights, which count as they do in `bic`.

        Returns
        -------
        aic : float
            -2 * log-likelihood + 2 * (free parameters).
        """
        _, deviance = self._rows_and_deviance(X, sample_weight)
        return deviance + 2 * self._n_parameters()

    def impute(self, X: ArrayLike) -> Floats:
        """Fill each missing cell with its mean under the mixture, given the row's other cells.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Rows with NaN in their missing cells, which needs `keep_missing=True`.

        Returns
        -------
        filled : ndarray of shape (n, p)
            The rows in float64, with the observed cells as they were. X itself is not changed.
        """
        rows = self._new_rows(X)
        return self._scorer().imputed(np.asarray(rows.values, float))

    def _fit(self, X: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        """Do the work of `fit` and `fit_predict`.

        Neither calls the other, so that a subclass may write either one in terms of the other.
        """
        self._validate_params()
        if overridden_steps(self):
            require_plain_call(self, sample_weight)
            super().fit_predict(X)
            return self

        is_resumed = self.warm_start and hasattr(self, "converged_")
        data = checked_data(self, X, sample_weight, reset=not is_resumed, min_rows=2)
        self._require_enough_data(data)
        if is_resumed:
            self._require_same_size("warm_start")
        with _fitting():
            fitter = self._fitter(data)
            fit = fitter.fit_best(self._current_parameters() if is_resumed else None)
            self._adopt(fit, data)

        # Any stream that `partial_fit` was following ends here.
        self._opening = None
        self._drift = None
        if not self.converged_ and self.max_iter:
            warnings.warn(_NOT_CONVERGED, ConvergenceWarning, stacklevel=3)
        return self

    def _refit_opening(self, held: WeightedData, is_first: bool) -> None:
        """Fit the held first rows of a stream again, and keep the labels as far as possible."""
        previous = None if is_first else self._current_parameters()
        data = held
        if held.n < self.n_components:
            # Until there is a row for every component, repeat the rows that there are.
            values = np.resize(held.values, (self.n_components, held.width))
            data = WeightedData(values, has_gaps=held.has_gaps)
        fit, is_new_search = self._fitter(data).fit_stream_opening(previous)
        self._adopt(fit, held)
        if previous and is_new_search:
            family = self._family(held.width)
            self._store(match_labels(family, self._current_parameters(), previous, held))

    def _step_online(self, batch: WeightedData) -> None:
        """Update the fitted attributes by one step of Online EM."""
        weight_seen = self.n_samples_seen_ + batch.total
        parameters, self.lower_bound_ = online_em_step(
            self._family(batch.width), self._current_parameters(), batch, weight_seen
        )
        self._store(parameters)
        self.n_samples_seen_ = _int_if_whole(weight_seen)
        self.n_iter_ += 1

    def _rows_and_deviance(
        self, X: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[float, float]:
        """Return how many rows X is worth, and −2 times the log-likelihood of that many."""
        log_densities = self.score_samples(X)
        weights = checked_weights(sample_weight, len(log_densities))
        n_rows = len(log_densities) if weights is None else WeightSums.of(weights).effective_rows
        return n_rows, -2 * n_rows * float(np.average(log_densities, weights=weights))

    def _new_rows(self, X: ArrayLike) -> WeightedData:
        """Check that the mixture is fitted, and that X suits it."""
        # scikit-learn's check takes a tenth of a small prediction, so it runs only if it may fail.
        if "weights_" not in vars(self):
            check_is_fitted(self)
        return checked_data(self, X)

    def _require_enough_data(self, data: WeightedData) -> None:
        """Refuse data with fewer rows than components, or with a column that is wholly missing."""
        if max(data.n, data.total) < self.n_components:
            raise ValueError(
                f"Expected n_samples >= n_components but got n_components = {self.n_components}, "
                f"n_samples = {data.n}"
            )
        if data.has_gaps:
            is_empty = np.asarray(np.isnan(data.values).all(axis=0))
            if is_empty.any():
                names = getattr(self, "feature_names_in_", range(data.width))
                name = names[is_empty.argmax()]
                raise ValueError(f"Column {name!r} has no observed value. Leave it out.")

    def _require_same_size(self, feature: str) -> None:
        """Refuse to go on from fitted attributes whose shapes the parameters no longer match."""
        p = self.means_.shape[1]
        shape = COVARIANCE_TYPES[self.covariance_type].shape(self.n_components, p)
        if len(self.weights_) != self.n_components or self.covariances_.shape != shape:
            raise ValueError(
                f"{feature} cannot go on from the last fit, as n_components or covariance_type has "
                "changed. Set it back, or fit with warm_start=False."
            )

    def _threads(self) -> int:
        if self.n_jobs == 0:
            raise ValueError("n_jobs must not be 0. Give a number of threads, -1 or None.")
        n_jobs = -1 if self.n_jobs is None else self.n_jobs
        return n_jobs if n_jobs > 0 else max(1, default_threads() + 1 + n_jobs)

    def _family(self, p: int) -> Family:
        safeguards = Safeguards(self.reg_covar, mass_floor=MASS_FLOOR, stable=True)
        return gaussian_family(self.covariance_type, p, safeguards)

    def _fitter(self, data: WeightedData) -> Fitter:
        return Fitter(self, self._family(data.width), data, self._threads())

    def _scorer(self) -> Scorer:
        """Return a scorer for the fitted attributes, which reuses the stored roots if they hold."""
        parameters = self._current_parameters()
        if self._covariances_behind:
            stored_roots, stored_covariances = self._covariances_behind
            if parameters["covariances"] is stored_covariances:
                parameters["roots"] = stored_roots
        family = gaussian_family(self.covariance_type, parameters["means"].shape[1])
        return Scorer(family, parameters, self._threads())

    def _adopt(self, fit: FitResult, data: WeightedData) -> None:
        """Set all fitted attributes from a finished fit."""
        if self.max_iter:
            # As in scikit-learn, one more M-step follows the last measured likelihood.
            self._store(fit.stepped())
            self.lower_bound_ = fit.history[-1]
        else:
            self._store(fit.parameters)
            self.lower_bound_ = -np.inf
        self.lower_bounds_ = fit.history[: self.max_iter]
        self.converged_ = fit.converged
        self.n_iter_ = len(self.lower_bounds_)
        self.algorithm_ = fit.algo
        self.retreats_ = fit.retreats
        self.n_samples_seen_ = _int_if_whole(data.total)

    def _current_parameters(self) -> Parameters:
        """Return θ as the fitted attributes have it now. A user may have set them by hand."""
        covariances = self._current_covariances()
        return {
            "weights": np.asarray(self.weights_, float),
            "means": np.asarray(self.means_, float),
            "covariances": covariances,
        }

    def _current_covariances(self) -> Floats:
        """Return the covariances behind `precisions_cholesky_`, by which scikit-learn scores."""
        roots = np.asarray(self.precisions_cholesky_, float)
        if self._covariances_behind:
            stored_roots, stored_covariances = self._covariances_behind
            if np.array_equal(stored_roots, roots):
                return stored_covariances
        return covariances_from_roots(self.covariance_type, roots)

    def _store(self, parameters: Parameters) -> None:
        """Set the fitted attributes that hold θ."""
        self.weights_ = parameters["weights"]
        self.means_ = parameters["means"]
        self.covariances_ = parameters["covariances"]
        self.precisions_cholesky_, self.precisions_ = roots_and_precisions(
            self.covariance_type, self.covariances_, self._threads()
        )
        self._covariances_behind = (self.precisions_cholesky_.copy(), self.covariances_.copy())


@contextmanager
def _fitting() -> Iterator[None]:
    """Keep BLAS to one thread, and report a failed fit by the error that scikit-learn raises."""
    try:
        with serial_blas():
            yield
    except (OutsideDomain, RunError):
        raise ValueError(_COLLAPSED) from None


def _int_if_whole(total: float) -> float:
    return int(total) if float(total).is_integer() else total
