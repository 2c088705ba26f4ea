"""A row's weight is the number of times that it counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import mixture

import emtool
from emtool import GaussianMixture
from emtool.datasets.rows import WeightedData
from tests.helpers.samples import COVARIANCE_TYPES, blobs


def counted(n=400, **options):
    y, counts = blobs(n=n, **options), np.random.default_rng(1).integers(4, size=n)
    return y, counts, np.repeat(y, counts, axis=0)


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("start", ["kmeans", "k-means++", "random", "random_from_data"])
def test_whole_weights_equal_repeated_rows_in_the_estimator(family, start):
    (y, counts, repeated), options = counted(), {"init_params": start, "random_state": 0}
    ours = GaussianMixture(3, covariance_type=family, **options).fit(y, sample_weight=counts)
    theirs = GaussianMixture(3, covariance_type=family, **options).fit(repeated)
    assert_allclose(ours.covariances_, theirs.covariances_, rtol=1e-8)
    assert ours.score(y, sample_weight=counts) == pytest.approx(theirs.score(repeated), rel=1e-10)
    ours.partial_fit(y[:50], sample_weight=counts[:50])
    theirs.partial_fit(np.repeat(y[:50], counts[:50], axis=0))
    assert_allclose(ours.means_, theirs.means_, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"components": "1..4", "standardize": True}])
def test_whole_weights_equal_repeated_rows_in_fit(options):
    y, counts, repeated = counted(gap=3)
    y[counts == 0] = 1e9
    ours = emtool.fit(np.c_[y, counts], weights="3", **options)
    theirs = emtool.fit(repeated, **options)
    assert_allclose(ours.candidates.criterion, theirs.candidates.criterion, rtol=1e-6)
    assert_allclose(ours.covariances, theirs.covariances, rtol=1e-5)


def test_weights_of_all_but_one_give_the_plain_result():
    """Weights of exactly 1 are dropped on reading, and so would not reach the weighted code."""
    y, weights = blobs(), 1 + 1e-12 * np.random.default_rng(0).random(300)
    assert WeightedData(y, weights=weights).weights is not None
    weighted, plain = emtool.fit(np.c_[y, weights], 3, weights="3"), emtool.fit(y, 3)
    assert_allclose(weighted.means, plain.means, rtol=1e-8)
    assert_allclose(weighted.covariances, plain.covariances, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "online-em", "iem", "fiem", "sem-vr", "spider-em"])
def test_weights_a_million_apart_converge(algorithm):
    y = blobs(n=40_000, gap=3)
    weights = np.where(np.arange(len(y)) % 50, 1.0, 1e6)
    options = {"covariance_type": "tied", "random_state": 0, "tol": 1e-6}
    ours = GaussianMixture(3, algorithm=algorithm, **options).fit(y, sample_weight=weights)
    heavy = GaussianMixture(3, **options).fit(y[::50])
    assert ours.converged_
    assert ours.score(y[::50]) == pytest.approx(heavy.score(y[::50]), abs=1e-3)


@pytest.mark.parametrize("cell", ["-1", "", "NA"])
def test_a_bad_weight_is_named_by_its_line(refused, cell):
    frame = pd.DataFrame(blobs(n=30), columns=list("abc")).assign(w="1")
    frame.loc[10, "w"] = cell
    frame.to_csv("y.csv", index=False)
    for more in ("", "--drop-missing", "--keep-missing"):
        assert "line 12" in refused(f"fit y.csv --weights w {more}")
    with pytest.raises(ValueError, match="row 10"):
        GaussianMixture().fit(blobs(n=30), sample_weight=pd.to_numeric(frame.w, errors="coerce"))


@pytest.mark.parametrize("scale", [1e-3, 25, 1e6])
def test_survey_weights_do_not_change_k_in_any_units(scale):
    weights = scale * np.random.default_rng(0).lognormal(0, 0.5, 500)
    model = emtool.fit(np.c_[blobs(n=500, g=2, gap=5), weights], weights="3")
    assert model.components == 2


def test_importance_weights_give_their_target():
    y = np.random.default_rng(0).normal(0, 4, size=(3000, 3))
    weights = np.exp(-0.5 * ((y - 1) ** 2).sum(axis=1) + (y**2).sum(axis=1) / 32)
    model = emtool.fit(np.c_[y, weights / weights.sum()], weights="3")
    assert model.components == 1
    assert_allclose(model.means[0], 1, atol=0.3)


@pytest.mark.parametrize("name", ["bic", "aic"])
def test_the_estimators_criteria_take_weights(name):
    y, counts, repeated = counted()
    model = GaussianMixture(3, random_state=0).fit(y, sample_weight=counts)
    ours, theirs = getattr(model, name), getattr(mixture.GaussianMixture, name)
    assert ours(y, sample_weight=counts) == pytest.approx(theirs(model, repeated))
    assert ours(y, sample_weight=np.full(len(y), 17.5)) == pytest.approx(theirs(model, y))
