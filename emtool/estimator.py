"""scikit-learn's GaussianMixture, fitted by emtool's algorithms."""

import warnings
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

try:
    from sklearn import mixture
    from sklearn.cluster import KMeans, kmeans_plusplus
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_random_state
    from sklearn.utils._param_validation import StrOptions
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError(
        "emtool.GaussianMixture needs scikit-learn 1.6 or later; install emtool with the extra "
        "[sklearn]"
    ) from error

from emtool.algorithms.catalogue import BUILT_IN
from emtool.arrays import Data, Floats, Parameters, sample_rows
from emtool.errors import OutsideDomain
from emtool.fitting.fit import MASS_FLOOR, ROUNDING_FLOOR, require_room, subsample_size
from emtool.fitting.guard import Climb
from emtool.fitting.online import online_update
from emtool.fitting.schedule import choose_algorithm, choose_tuning
from emtool.machine import core_count
from emtool.models.families import checked_parameters
from emtool.models.gaussian import GaussianModel, Safeguards
from emtool.models.summary import Summary

# In (1/2, 1], as stochastic approximation needs; near 1/2 forgets a poor start soonest.
_STEP_DECAY = 0.6
_SEEDS = 2**31 - 1


class GaussianMixture(mixture.GaussianMixture):
    """A drop-in for `sklearn.mixture.GaussianMixture`, with two additions.

    `algorithm` is "auto" (batch EM on small data, SPIDER-EM on large), or one of "em",
    "online-em", "iem", "fiem", "sem-vr", "spider-em" and "spider-em-pl". `max_iter` and `n_iter_`
    count full passes over the data. The fitted `algorithm_` names the one used, and `retreats_`
    lists the steps that were taken back.

    `partial_fit` does one step of Online EM on the rows that it is given.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **mixture.GaussianMixture._parameter_constraints,
        "algorithm": [StrOptions({"auto", *BUILT_IN})],
    }
    weights_: Floats
    means_: Floats
    converged_: bool
    n_iter_: int
    n_samples_seen_: int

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

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Estimate the parameters. With "em" and the same start, they equal scikit-learn's."""
        resume = self.warm_start and hasattr(self, "converged_")
        self._fit(self._checked(X, first=not resume), resume)
        if not self.converged_ and self.max_iter:
            warnings.warn(
                f"The fit did not converge in {self.max_iter} passes. Raise max_iter or tol, or "
                "try another start.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def fit_predict(self, X: ArrayLike, y: Any = None) -> NDArray[np.intp]:
        """Fit, and return each row's most probable component."""
        return self.fit(X).predict(X)

    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Update the model with one more batch. Batches should arrive in random order.

        The first batch is fitted in full. Each later one is a step of Online EM, with step size
        (rows in the batch / rows seen) ** 0.6.
        """
        if not hasattr(self, "converged_"):
            self._fit(self._checked(X, first=True), resume=False)
            return self
        batch = self._checked(X, first=False)
        seen = self.n_samples_seen_ + len(batch)
        gamma = (len(batch) / seen) ** _STEP_DECAY
        try:
            parameters, self.lower_bound_ = online_update(
                self.covariance_type, self._fitted(), batch, gamma, self._safeguards()
            )
        except OutsideDomain as error:
            raise _collapsed(error) from None
        self._store(parameters)
        self.n_samples_seen_, self.n_iter_ = seen, self.n_iter_ + 1
        return self

    def _estimate_log_prob(self, X: Data, *args: Any, **kwargs: Any) -> Floats:
        """scikit-learn's, about the mixture's centre: its formulas lose all digits near 1e9."""
        centre = np.median(self.means_, axis=0)
        shifted = copy(self)
        shifted.means_ = self.means_ - centre
        return mixture.GaussianMixture._estimate_log_prob(shifted, X - centre, *args, **kwargs)

    def _checked(self, X: ArrayLike, first: bool) -> Data:
        self._validate_params()
        least = 2 if first else 1
        data = validate_data(
            self,
            X,
            dtype=[np.float64, np.float32],
            order="C",
            ensure_min_samples=least,
            reset=first,
        )
        if first and len(data) < self.n_components:
            raise ValueError(
                f"Expected n_samples >= n_components, but n_samples = {len(data)} and "
                f"n_components = {self.n_components}"
            )
        return data

    def _safeguards(self) -> Safeguards:
        rounding = ROUNDING_FLOOR if self.reg_covar else 0.0
        return Safeguards(self.reg_covar, rounding, MASS_FLOOR, shift_invariant=True)

    def _fit(self, data: Data, resume: bool) -> None:
        (n, p), g, family = data.shape, self.n_components, self.covariance_type
        require_room(family, self.algorithm, n, g, p)
        algo = choose_algorithm(n, g, p) if self.algorithm == "auto" else self.algorithm
        random_state = check_random_state(self.random_state)
        best = None
        try:
            with threadpool_limits(1, "blas"):
                model = GaussianModel(family, Summary(data), g, self._safeguards(), core_count())
                for attempt in range(1 if resume else self.n_init):
                    start = self._fitted() if resume else self._start(data, random_state)
                    climb = Climb(model, model.theta_of(start), self.tol, self.max_iter)
                    if resume:
                        climb.converged = abs(climb.log_likelihood - self.lower_bound_) < self.tol
                    seed = 0 if algo == "em" else random_state.randint(_SEEDS)
                    climb.run(algo, choose_tuning(algo, n, g, p), seed)
                    if self.verbose:
                        print(
                            f"Start {attempt}: log-likelihood {climb.log_likelihood:.5f} after "
                            f"{len(climb.history)} passes of {algo}"
                        )
                    if best is None or climb.log_likelihood > best.log_likelihood:
                        best = climb
            assert best is not None
            # As in scikit-learn, an M-step follows the last measured likelihood.
            self._store((model.T(best.full.s_bar) if self.max_iter else best.theta).parameters)
        except OutsideDomain as error:
            raise _collapsed(error) from None
        self.lower_bounds_ = best.history[: self.max_iter]
        self.lower_bound_ = best.log_likelihood if self.max_iter else -np.inf
        self.converged_, self.n_iter_ = best.converged, len(self.lower_bounds_)
        self.algorithm_, self.retreats_, self.n_samples_seen_ = algo, best.retreats, n

    def _start(self, data: Data, random_state: np.random.RandomState) -> Parameters:
        entries = {"weights": self.weights_init, "means": self.means_init}
        if self.precisions_init is not None:
            invert = np.linalg.inv if self._has_matrices() else np.reciprocal
            entries["covariances"] = invert(np.asarray(self.precisions_init, np.float64))
        given = {key: values for key, values in entries.items() if values is not None}
        drawn = {} if len(given) == 3 else self._drawn_start(data, random_state)
        if not given:
            return drawn
        source = "the start from weights_init, means_init and precisions_init"
        start = checked_parameters(drawn | given, self.covariance_type, data.shape[1], source)
        if len(start["weights"]) != self.n_components:
            raise ValueError(f"{source} does not have n_components = {self.n_components}")
        return start

    def _drawn_start(self, data: Data, random_state: np.random.RandomState) -> Parameters:
        """scikit-learn's start, found on a subsample if the data is large."""
        g, size = (
            self.n_components,
            10 * subsample_size(len(data), self.n_components, data.shape[1]),
        )
        if len(data) > size:
            data = sample_rows(data, size, np.random.default_rng(random_state.randint(_SEEDS)))
        if self.init_params == "kmeans":
            labels = KMeans(g, n_init=1, random_state=random_state).fit(data).labels_
            responsibilities = labels[:, None] == np.arange(g)
        elif self.init_params == "random":
            responsibilities = random_state.uniform(size=(len(data), g))
            responsibilities /= responsibilities.sum(axis=1, keepdims=True)
        else:
            if self.init_params == "k-means++":
                _, chosen = kmeans_plusplus(data, g, random_state=random_state)
            else:
                chosen = random_state.choice(len(data), g, replace=False)
            data, responsibilities = data[chosen], np.eye(g)
        model = GaussianModel(self.covariance_type, Summary(data), g, self._safeguards())
        return model.T(model.statistic_of(responsibilities)).parameters

    def _has_matrices(self) -> bool:
        return self.covariance_type in ("full", "tied")

    def _fitted(self) -> Parameters:
        return {"weights": self.weights_, "means": self.means_, "covariances": self.covariances_}

    def _store(self, parameters: Parameters) -> None:
        covariances = parameters["covariances"]
        if self._has_matrices():
            p = covariances.shape[-1]
            factors = np.linalg.cholesky(covariances).reshape(-1, p, p)
            inverses = [solve_triangular(factor, np.eye(p), lower=True).T for factor in factors]
            roots = np.reshape(inverses, covariances.shape)
            precisions = roots @ np.swapaxes(roots, -1, -2)
        else:
            roots, precisions = 1 / np.sqrt(covariances), 1 / covariances
        self.weights_, self.means_ = parameters["weights"], parameters["means"]
        self.covariances_, self.precisions_ = covariances, precisions
        self.precisions_cholesky_ = roots


def _collapsed(error: OutsideDomain) -> ValueError:
    return ValueError(f"The fit failed: {error}. Raise reg_covar, or lower n_components.")
