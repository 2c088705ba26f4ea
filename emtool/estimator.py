"""scikit-learn's GaussianMixture, fitted by emtool's algorithms."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from inspect import signature
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn import mixture
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_random_state
    from sklearn.utils._param_validation import StrOptions
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "emtool.GaussianMixture needs scikit-learn 1.6 or later; install emtool with the extra "
        "[sklearn]"
    ) from error

from emtool.algorithms.catalogue import BUILT_IN
from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting.ascent import Plan, Summit, ascend
from emtool.fitting.engines import Scorer, require_room
from emtool.fitting.online import Opening, online_update, relabelled
from emtool.fitting.plain_start import SEEDS, plain_start
from emtool.fitting.selection import FitOptions, Selection
from emtool.fitting.structures import MASS_FLOOR
from emtool.models.families import FAMILIES
from emtool.models.families.family import VARIANCES
from emtool.models.rows import WeightedData
from emtool.models.safeguards import Safeguards
from emtool.models.wide import upper_root
from emtool.support.arrays import Data, Floats, Parameters
from emtool.support.threads import default_threads, serial_blas

SAMPLING_PAYS_FROM = 30_000
"""Below this many rows, "auto" is batch EM and so gives scikit-learn's result."""
# From 1.8 on, scikit-learn's checks must be told which array library to use.
_NAMESPACE = (
    {"xp": np} if "xp" in signature(mixture.GaussianMixture._check_parameters).parameters else {}
)
_STREAM_TOL = 1e-4
_FEW_TO_CHECK = 100_000
_per_thread = threading.local()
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
        self.algorithm, self.n_jobs, self.keep_missing = algorithm, n_jobs, keep_missing

    @classmethod
    def _get_param_names(cls) -> list[str]:
        """Kept for each class, as reading a signature is a twentieth of a small fit."""
        if "_param_names" not in vars(cls):
            cls._param_names = super()._get_param_names()
        return list(cls._param_names)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.array_api_support = self.keep_missing, False
        return tags

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the parameters. With "em" and the same start, they equal scikit-learn's."""
        self._validate_params()
        resume = self.warm_start and hasattr(self, "converged_")
        data = self._summary(X, sample_weight, first=not resume, least=2)
        if max(len(data.data), data.total) < self.n_components:
            raise ValueError(
                f"Expected n_samples >= n_components but got n_components = {self.n_components}, "
                f"n_samples = {len(data.data)}"
            )
        if data.has_gaps and (empty := np.asarray(np.isnan(data.data).all(axis=0))).any():
            name = getattr(self, "feature_names_in_", range(len(empty)))[empty.argmax()]
            raise ValueError(f"Column {name!r} has no observed value. Leave it out.")
        if resume:
            self._require_same_size("warm_start")
        with _working():
            self._adopt(self._best(data, resume), data)
        self._opening = None
        if not self.converged_ and self.max_iter:
            warnings.warn(_NOT_CONVERGED, ConvergenceWarning, stacklevel=2)
        return self

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        """Fit, and return each row's most probable component."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Update the model with one more batch, of any size. Rows should come in random order.

        The first rows of a stream are held, and fitted again as they grow. Every other batch is one
        step of Online EM.
        """
        self._validate_params()
        first = not hasattr(self, "converged_")
        batch = self._summary(X, sample_weight, first, empty=not first)
        if not len(batch.data):
            return self
        if first:
            self._opening = Opening.for_size(self.n_components, batch.data.shape[1])
        else:
            self._require_same_size("partial_fit")
        with _working():
            if self._opening and (held := self._opening.add(batch)):
                self._refit(held, first)
                self._opening = None if self._opening.is_full else self._opening
                return self
            seen = self.n_samples_seen_ + batch.total
            parameters, self.lower_bound_ = online_update(
                self.covariance_type, self._fitted(), batch, seen, self._guards()
            )
            self._store(parameters)
        self.n_samples_seen_, self.n_iter_ = _count(seen), self.n_iter_ + 1
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Each row's most probable component."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's responsibilities, (n, g)."""
        rows = self._new_rows(X)
        with serial_blas():
            return self._fitted_scorer()(rows.data, rows.has_gaps, logs=False)[0]

    def score_samples(self, X: ArrayLike) -> Floats:
        """Each row's log-density."""
        rows = self._new_rows(X)
        with serial_blas():
            return self._fitted_scorer()(rows.data, rows.has_gaps, shares=False)[1]

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-density."""
        logs = self.score_samples(X)
        return float(np.average(logs, weights=_checked_weights(sample_weight, len(logs))))

    def impute(self, X: ArrayLike) -> Floats:
        """X with each NaN replaced by its mean given the row's other cells (`keep_missing`)."""
        rows = self._new_rows(X)
        return self._scorer(self._fitted()).filled(rows.data)

    def _new_rows(self, X: ArrayLike) -> WeightedData:
        check_is_fitted(self)
        return self._summary(X, None, first=False)

    def _summary(
        self, X: Any, weights: ArrayLike | None, first: bool, least: int = 1, empty: bool = False
    ) -> WeightedData:
        if np.ma.is_masked(X):
            X = np.ma.filled(X.astype(float), np.nan)
        data: Data = validate_data(
            self,
            X,
            dtype=[np.float64, np.float32],
            order="C",
            ensure_min_samples=least,
            ensure_all_finite="allow-nan" if self.keep_missing else True,
            reset=first,
            skip_check_array=_is_small_and_plain(X, least),
        )
        counts = _checked_weights(weights, len(data), empty)
        if counts is not None and not counts.all():
            data, counts = data[counts > 0], counts[counts > 0]
        return WeightedData(data, None, counts, self.keep_missing and bool(np.isnan(data).any()))

    def _require_same_size(self, means: str) -> None:
        shape = FAMILIES[self.covariance_type].covariance_shape(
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

    def _guards(self) -> Safeguards:
        return Safeguards(self.reg_covar, MASS_FLOOR, shift_invariant=True)

    def _scorer(self, parameters: Parameters) -> Scorer:
        return Scorer(self.covariance_type, parameters, self._threads())

    def _fitted_scorer(self) -> Scorer:
        parameters, known = self._fitted(), self._covariances_behind
        if known and parameters["covariances"] is known[1]:
            parameters["roots"] = known[0]
        return self._scorer(parameters)

    def _ascend(
        self,
        data: WeightedData,
        start: Parameters,
        seed: Any,
        tol: float,
        before: float | None = None,
    ) -> Summit:
        (n, p), g, algo = data.data.shape, self.n_components, self.algorithm
        require_room(self.covariance_type, algo, n, g, p, data.has_gaps)
        if algo == "auto" and n < max(SAMPLING_PAYS_FROM, 1000 * max(g, p)):
            algo = "em"
        number = 0 if algo == "em" else seed.randint(SEEDS)
        plan = Plan(algo, tol, max(1, self.max_iter), number, self._threads(), before=before)
        return ascend(self.covariance_type, data, start, self._guards(), plan)

    def _best(self, data: WeightedData, resume: bool) -> Summit:
        # On a copy, because it replaces the arguments by arrays.
        copy(self)._check_parameters(data.data, **_NAMESPACE)
        random_state = _borrowed_random_state(self.random_state)
        summits: list[Summit] = []
        for attempt in range(1 if resume else self.n_init):
            start = self._fitted() if resume else self._start(data, random_state, self.init_params)
            summit = self._ascend(
                data, start, random_state, self.tol, self.lower_bound_ if resume else None
            )
            if self.verbose:
                print(
                    f"Start {attempt}: log-likelihood {summit.history[-1]:.5f} after "
                    f"{len(summit.history)} passes of {summit.algo}"
                )
            summits = [max([*summits, summit], key=lambda each: each.history[-1])]
        return summits[0]

    def _refit(self, held: WeightedData, first: bool) -> None:
        """The better of going on and of a new search, with the labels kept where they can be."""
        g, (n, p), data = self.n_components, held.data.shape, held
        if n < g:  # a stand-in, until there are rows for all components
            data = WeightedData(np.resize(held.data, (g, p)), has_gaps=held.has_gaps)
        random_state, tol = check_random_state(self.random_state), min(self.tol, _STREAM_TOL)
        summits = [
            self._best(data, False)
            if first
            else self._ascend(data, self._fitted(), random_state, tol)
        ]
        if self.means_init is None and self.max_iter:
            with suppress(InputError, RunError, OutsideDomain):  # as when rows are few or the same
                start = self._start(data, random_state, "search")
                summits.append(self._ascend(data, start, random_state, tol))
        before = None if first else self._fitted()
        # A small lead may be one row's, and a settled model should not be swapped for that.
        best = (
            summits[-1] if summits[-1].history[-1] > summits[0].history[-1] + 1e-3 else summits[0]
        )
        self._adopt(best, held)
        if before and best is not summits[0]:

            def shares(parameters: Parameters) -> Floats:
                return self._scorer(parameters)(held.data, held.has_gaps, logs=False)[0]

            self._store(relabelled(self.covariance_type, self._fitted(), before, shares))

    def _adopt(self, summit: Summit, data: WeightedData) -> None:
        # As in scikit-learn, an M-step follows the last measured likelihood.
        self._store(summit.stepped() if self.max_iter else summit.parameters)
        self.lower_bounds_ = summit.history[: self.max_iter]
        self.lower_bound_ = summit.history[-1] if self.max_iter else -np.inf
        self.converged_, self.n_iter_ = summit.converged, len(self.lower_bounds_)
        self.algorithm_, self.retreats_ = summit.algo, summit.retreats
        self.n_samples_seen_ = _count(data.total)

    def _start(
        self, data: WeightedData, random_state: np.random.RandomState, kind: str
    ) -> Parameters:
        family, g = self.covariance_type, self.n_components
        entries = {"weights": self.weights_init, "means": self.means_init}
        given = {
            key: np.array(values, float) for key, values in entries.items() if values is not None
        }
        if self.precisions_init is not None:
            invert = np.reciprocal if FAMILIES[family].layout == VARIANCES else np.linalg.inv
            given["covariances"] = invert(np.asarray(self.precisions_init, np.float64))
        if len(given) == 3:
            return given
        if kind == "search":
            seed, threads = random_state.randint(SEEDS), self._threads()
            options = FitOptions(
                range(g, g + 1), family, "bic", seed=seed, tol=self.tol, jobs=threads
            )
            drawn = next(Selection(data, options).candidates()).summit.parameters
        else:
            drawn = plain_start(
                kind, family, data, g, self._guards(), random_state, self._threads()
            )
        return drawn | given

    def _fitted(self) -> Parameters:
        """scikit-learn scores by `precisions_cholesky_`, so that is what counts if it was set."""
        roots, known = np.asarray(self.precisions_cholesky_, float), self._covariances_behind
        if known and np.array_equal(known[0], roots):
            covariances = known[1]
        elif FAMILIES[self.covariance_type].layout == VARIANCES:
            covariances = roots**-2
        else:
            covariances = (inverse := np.linalg.inv(roots)).mT @ inverse
        weights, means = (np.asarray(x, float) for x in (self.weights_, self.means_))
        return {"weights": weights, "means": means, "covariances": covariances}

    def _store(self, parameters: Parameters) -> None:
        covariances = parameters["covariances"]
        if FAMILIES[self.covariance_type].layout == VARIANCES:
            roots, precisions = 1 / np.sqrt(covariances), 1 / covariances
        else:
            matrices = covariances.reshape(-1, *covariances.shape[-2:])
            roots = np.reshape([upper_root(matrix) for matrix in matrices], covariances.shape)
            precisions = roots @ roots.mT
        self.weights_, self.means_ = parameters["weights"], parameters["means"]
        self.covariances_, self.precisions_ = covariances, precisions
        self.precisions_cholesky_, self._covariances_behind = (
            roots,
            (roots.copy(), covariances.copy()),
        )


@contextmanager
def _working() -> Iterator[None]:
    try:
        with serial_blas():
            yield
    except (OutsideDomain, RunError):
        raise ValueError(_COLLAPSED) from None


def _borrowed_random_state(seed: Any) -> np.random.RandomState:
    """`check_random_state`, until this thread's next call. A new one is a tenth of a small fit."""
    if not isinstance(seed, Integral):
        return check_random_state(seed)
    if not hasattr(_per_thread, "random_state"):
        _per_thread.random_state = np.random.RandomState()
    _per_thread.random_state.seed(seed)
    return _per_thread.random_state


def _is_small_and_plain(X: Any, least: int) -> bool:
    """scikit-learn's checks would return it as it is, and take longer than scoring it."""
    return (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.dtype in (np.float64, np.float32)
        and X.flags.c_contiguous
        and X.flags.aligned
        and least <= len(X) <= X.size <= _FEW_TO_CHECK
        and bool(np.isfinite(X).all())
    )


def _count(total: float) -> float:
    return int(total) if float(total).is_integer() else total


def _checked_weights(weights: ArrayLike | None, n: int, all_zero: bool = False) -> Floats | None:
    if weights is None:
        return None
    counts = np.asarray(weights, np.float64)
    counts = np.full(n, counts) if counts.ndim == 0 else counts
    if counts.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {counts.shape}. It needs one number a row, ({n},)."
        )
    for row in np.flatnonzero(~((counts >= 0) & (counts < np.inf)))[:1]:
        raise ValueError(f"sample_weight is {counts[row]} at row {row}. Give a number, 0 or more.")
    if not (counts.any() or all_zero):
        raise ValueError("Every weight in sample_weight is zero. At least one must be positive.")
    return counts
