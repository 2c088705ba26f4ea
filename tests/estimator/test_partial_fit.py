"""GaussianMixture.partial_fit on streams of rows."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning

from emtool import GaussianMixture
from tests.helpers.reference import Mixture
from tests.helpers.samples import COVARIANCE_TYPES, blobs, start_for

Y = blobs(n=600, p=4)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "n"), [(1, 3000), (30, 40_000), (10_000, 60_000)])
def test_one_pass_over_a_stream_ends_near_fit(size, n):
    y, model = blobs(n=n + 5000, p=4, g=6), GaussianMixture(6, random_state=0)
    for first in range(0, n, size):
        model.partial_fit(y[first : first + size])
    best = GaussianMixture(6, random_state=0, n_init=3).fit(y[:n])
    assert model.score(y[n:]) > best.score(y[n:]) - 0.02


@pytest.mark.slow
def test_single_rows_do_not_destroy_a_fitted_model():
    y = blobs(n=6000, p=5, g=30, gap=4)
    model = GaussianMixture(30, random_state=0).fit(y[:3000])
    before = model.score(y[4000:])
    for row in y[3000:4000]:
        model.partial_fit(row[None])
    assert model.score(y[4000:]) > before


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_partial_fit_is_online_em(family):
    """With the same rows twice, the tied model's data moment is the paper's fixed one."""
    model = Mixture(Y, family, start_for(Y, family, 3))
    options = {"means_init": Y[:3], "max_iter": 1, "reg_covar": 0, "random_state": 0}
    before = GaussianMixture(3, covariance_type=family, **options | {"max_iter": 0}).fit(Y)
    s = model.s_i({key: getattr(before, f"{key}_") for key in model.start}).mean(axis=0)
    with pytest.warns(ConvergenceWarning):
        after = GaussianMixture(3, covariance_type=family, **options).fit(Y).partial_fit(Y)
    for key, expected in model.T(s + 0.75 * (model.s_bar_T(s) - s)).items():
        assert_allclose(getattr(after, f"{key}_"), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_a_stream_approaches_the_batch_fit(family):
    y = blobs(n=30_000, gap=3, seed=2) + 1e4
    stream = GaussianMixture(3, covariance_type=family, random_state=0)
    scores = [stream.partial_fit(batch).score(y[:3000]) for batch in np.split(y, 300)]
    best = mixture.GaussianMixture(3, covariance_type=family, random_state=0).fit(y).score(y[:3000])
    assert scores[0] < best - 0.01 < scores[-1]
    assert np.isfinite(stream.partial_fit(y[:1]).score(y))


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 700])
def test_a_sorted_stream_is_warned_of_once_and_a_shuffled_one_never(size):
    rng = np.random.default_rng(0)
    y = np.c_[np.repeat([0, 6], 1050) + rng.normal(size=2100), rng.lognormal(0, 2, 2100)]
    for rows, count in ((y, 1), (rng.permutation(y), 0)):
        model = GaussianMixture(2, random_state=0)
        with warnings.catch_warnings(record=True, action="always") as heard:
            for first in range(0, len(rows), size):
                model.partial_fit(rows[first : first + size])
        assert sum("shuffled" in str(each.message) for each in heard) == count
