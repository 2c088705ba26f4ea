"""emtool.GaussianMixture against scikit-learn's class."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from emtool import GaussianMixture
from emtool.catalogue.algorithms import PAPERS
from tests.helpers.samples import COVARIANCE_TYPES, as_sklearn_start, blobs, start_for

Y = blobs(n=600, p=4)


@pytest.mark.filterwarnings("ignore")
def test_check_estimator():
    assert {check["status"] for check in check_estimator(GaussianMixture())} <= {
        "passed",
        "skipped",
    }


def test_same_constructor():
    def defaults(cls):
        return {name: p.default for name, p in inspect.signature(cls).parameters.items()}

    assert defaults(GaussianMixture) == defaults(mixture.GaussianMixture) | {
        "algorithm": "auto",
        "n_jobs": None,
        "keep_missing": False,
    }


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"init_params": "random", "tol": 1e-6},
        {"init_params": "k-means++"},
        {"init_params": "random_from_data", "n_init": 3},
        {"means_init": Y[:3], "reg_covar": 0.5},
        {"max_iter": 1},
        {"max_iter": 2, "warm_start": True},
    ],
    ids=lambda options: ",".join(options),
)
def test_equals_scikit_learn(family, options):
    ours, theirs = (
        cls(3, covariance_type=family, random_state=0, **options).fit(Y).fit(Y)
        for cls in (GaussianMixture, mixture.GaussianMixture)
    )
    if options.get("init_params") in ("k-means++", "random_from_data") and family == "tied":
        # Given one row a component, scikit-learn divides the scatter of all rows by g.
        assert ours.score(Y) > theirs.score(Y) - 0.01
        return
    for name in [name for name in vars(theirs) if name.endswith("_") and name != "lower_bounds_"]:
        assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-7, atol=1e-10, err_msg=name
        )
    assert_array_equal(ours.predict(Y), theirs.predict(Y))
    assert (ours.bic(Y), ours.aic(Y)) == pytest.approx((theirs.bic(Y), theirs.aic(Y)))
    assert_allclose(ours.sample(5)[0], theirs.sample(5)[0], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", PAPERS)
def test_every_algorithm_reaches_the_optimum(algorithm):
    y = blobs(n=8000, gap=1.5)
    fit = GaussianMixture(3, algorithm=algorithm, random_state=0, tol=1e-5, max_iter=500).fit(y)
    peer = mixture.GaussianMixture(3, random_state=0, tol=1e-5, max_iter=500).fit(y)
    assert fit.converged_ and fit.algorithm_ == algorithm
    assert fit.score(y) == pytest.approx(peer.score(y), abs=1e-3)


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_a_given_start(family):
    start = as_sklearn_start(start_for(Y, family, 3), family)
    ours, theirs = (cls(**start).fit(Y) for cls in (GaussianMixture, mixture.GaussianMixture))
    assert_allclose(ours.covariances_, theirs.covariances_, rtol=1e-8)
    for wrong in ({"n_components": 2}, {"weights_init": [1, 1, 1]}, {"means_init": Y[:3, :2]}):
        with pytest.raises(ValueError, match=r"The parameter '(weights|means)' should"):
            GaussianMixture(**start | wrong).fit(Y)


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_values_near_1e9(family):
    near, far = (
        GaussianMixture(3, covariance_type=family, random_state=0).fit(y) for y in (Y, Y + 1e9)
    )
    assert_allclose(far.score_samples(Y + 1e9), near.score_samples(Y), atol=1e-4)


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), GaussianMixture(random_state=0))
    search = GridSearchCV(pipeline, {"gaussianmixture__n_components": [1, 2, 3]}, cv=3)
    assert search.fit(blobs(gap=6, seed=2)).best_params_ == {"gaussianmixture__n_components": 3}


def test_errors_and_warnings():
    with pytest.raises(ValueError, match="algorithm"):
        GaussianMixture(algorithm="nope").fit(Y)
    with pytest.raises(ValueError, match="reg_covar"):
        GaussianMixture(2, reg_covar=0).fit(np.column_stack([Y, np.ones(600)]))
    with pytest.warns(ConvergenceWarning):
        GaussianMixture(3, max_iter=2, tol=0).fit(Y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Best performing")
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize(("n", "p"), [(1500, 70), (20_000, 5)])
def test_wide_and_long_data_equal_scikit_learn_from_its_own_start(family, n, p):
    y = blobs(n=n, p=p, g=4, gap=3 / p**0.5)
    options = {"covariance_type": family, "random_state": 0, "max_iter": 4, "tol": 0}
    ours, theirs = (
        kind(4, **options).fit(y) for kind in (GaussianMixture, mixture.GaussianMixture)
    )
    assert_allclose(ours.covariances_, theirs.covariances_, rtol=1e-7, atol=1e-9)
    assert_allclose(ours.predict_proba(y), theirs.predict_proba(y), atol=1e-7)
    assert_allclose(ours.score_samples(y), theirs.score_samples(y), rtol=1e-9)
    single = [GaussianMixture(4, n_jobs=k, **options).fit(y.astype("f4")) for k in (1, 3)]
    assert (single[0].means_ == single[1].means_).all()
    assert_allclose(single[0].score_samples(y.astype("f4")), theirs.score_samples(y), rtol=1e-3)


def subclass_of(base):
    class Pinned(base):
        def _m_step(self, *arguments, **options):
            super()._m_step(*arguments, **options)
            self.weights_ = np.array([0.2, 0.3, 0.5])

    return Pinned(3, random_state=0)


def test_a_subclass_with_its_own_step_gets_scikit_learns_result():
    y = blobs()
    ours, theirs = (subclass_of(x).fit(y) for x in (GaussianMixture, mixture.GaussianMixture))
    assert list(ours.weights_) == [0.2, 0.3, 0.5]
    assert_allclose(ours.predict_proba(y), theirs.predict_proba(y))
    for call in (lambda: ours.fit(y, sample_weight=2), lambda: ours.partial_fit(y)):
        with pytest.raises(NotImplementedError, match="_m_step"):
            call()


def test_a_subclass_may_write_fit_and_fit_predict_in_terms_of_each_other():
    class Labelled(GaussianMixture):
        def fit(self, X, y=None):
            self.labels_ = self.fit_predict(X)
            return self

    class Fitting(GaussianMixture):
        def fit_predict(self, X, y=None):
            return self.fit(X).predict(X)

    y = blobs()
    assert_allclose(
        Labelled(3, random_state=0).fit(y).labels_, Fitting(3, random_state=0).fit_predict(y)
    )
