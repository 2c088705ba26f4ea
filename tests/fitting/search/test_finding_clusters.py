"""`fit` finds the clusters that are there, and says what it doubts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

import emtool
from emtool import GaussianMixture
from tests.helpers.samples import blobs


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def widths(covariances):
    return np.sqrt(np.ravel(covariances))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(30, 1), (50, 6), (400, 2), (400, 15), (30_000, 3)])
def test_one_blob_is_one_component(rng, n, p):
    assert emtool.fit(rng.normal(size=(n, p)) @ rng.normal(size=(p, p))).components == 1


@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_known_classes_are_found(load):
    y, classes = load(return_X_y=True)
    assert adjusted_rand_score(classes, emtool.fit(y).predict(y)) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("components", [None, "1..12"])
def test_no_collapsed_model_wins(rng, components):
    few_rows = 3 * rng.normal(size=(3, 8))[np.arange(90) % 3] + 0.3 * rng.normal(size=(90, 8))
    assert emtool.fit(few_rows, components).components == 3
    rounded = np.round(np.repeat([40, 55], 400) + 3 * rng.normal(size=800))
    model = emtool.fit(rounded, components)
    assert model.components == 2
    assert_allclose(widths(model.covariances), 3, rtol=0.12)
    assert emtool.fit(load_iris().data, components).components in (2, 3)


def test_a_column_that_drives_collapse_is_named(rng):
    frame = pd.DataFrame({"x": rng.normal(size=600), "year": rng.choice([2001, 2005, 2020], 600)})
    with pytest.warns(UserWarning, match="column 'year' has one value"):
        emtool.fit(frame, 3)


@pytest.mark.parametrize("components", [None, 3])
def test_a_point_mass_and_a_small_cluster_are_kept_and_named(rng, components):
    y = rng.normal(size=(1000, 3))
    y[:200], y[200:204] = 1.25, y[200:204] + 40
    with pytest.warns(UserWarning) as caught:
        model = emtool.fit(y, components)
    assert_allclose(1000 * model.weights, [796, 200, 4], atol=0.5)
    told = " ".join(str(each.message) for each in caught)
    assert "component 1 is a point mass" in told and "component 2 is small" in told


def test_the_top_of_the_range_is_a_warning():
    with pytest.warns(UserWarning, match="top of the range"):
        emtool.fit(blobs(g=5, gap=8), "1..3")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_more_than_nine_plain_clusters_are_all_found():
    assert emtool.fit(blobs(n=1400, g=14, p=4, gap=15)).components == 14


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:component 2 is small")
def test_a_rare_far_cluster_is_not_lost_in_a_sample(rng):
    y = rng.normal(size=(300_000, 2))
    y[::3, 1] += 7
    y[5000:5015] = 400 + rng.normal(size=(15, 2))
    for components in (3, None):
        model = emtool.fit(y, components)
        assert round(len(y) * model.weights[-1]) == 15 and model.covariances.max() < 3
    assert round(len(y) * GaussianMixture(3, random_state=1).fit(y).weights_.min()) == 15


@pytest.mark.parametrize("components", [None, 2])
def test_long_parallel_clusters_are_not_cut_across(rng, components):
    side = np.arange(1600) % 2
    y = np.c_[25 * rng.normal(size=1600), 6 * side + rng.normal(size=1600)] @ [[1, 1], [-1, 1]]
    assert adjusted_rand_score(side, emtool.fit(y, components).predict(y)) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("n", [400, 30_000])
def test_narrow_clusters_far_apart_keep_their_width(rng, n):
    peaks = np.repeat([120, 120.02, 700, 2500], n) + 0.002 * rng.normal(size=4 * n)
    for components in (4, None):
        model = emtool.fit(peaks, components)
        assert model.components == 4
        assert_allclose(widths(model.covariances), 0.002, rtol=0.1)
    bursts = np.repeat([1.6e9, 1.63e9, 1.7e9], n) + 2 * rng.normal(size=3 * n)
    ours = GaussianMixture(3, random_state=0).fit(bursts[:, None])
    assert_allclose(widths(ours.covariances_), 2, rtol=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_placeholder_rows_leave_a_tied_covariance_alone(rng):
    y = rng.normal(size=(2000, 2))
    y[::2, 0] += 7
    y[:3] = 999_999_999
    ours = GaussianMixture(3, covariance_type="tied", random_state=0).fit(y)
    for covariance in (emtool.fit(y, 3, model="tied").covariances, ours.covariances_):
        assert_allclose(covariance, np.eye(2), atol=0.1)


def test_reg_covar_is_added_to_the_variances():
    y = blobs()
    got = emtool.fit(y, 1, reg_covar=0.5).covariances[0]
    assert_allclose(got, np.cov(y.T, ddof=0) + 0.5 * np.eye(3), rtol=1e-6)
