"""Exact EM on the likelihood of the observed cells."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from tests.helpers.boxes import assert_follows_in_likelihood, batches_with_repeats, box, replay
from tests.helpers.reference_models import Gaps, weighted_em
from tests.helpers.samples import COVARIANCE_TYPES, as_sklearn_start, blobs, start_for, with_gaps


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("algo", ["em", "fiem", "spider-em"])
def test_algorithms_follow_a_literal_transcription(algo, family):
    whole = blobs(n=60)
    y, start, batches = with_gaps(whole), start_for(whole, family, 2), batches_with_repeats(60, 21)
    y[7] = np.nan
    rows = replay(algo, y, start, batches, model=family, keep_missing=True)
    model = Gaps(y, family, start)
    assert_follows_in_likelihood(rows, model, box(algo, model, batches, rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Best performing")
@pytest.mark.parametrize("seed", range(8))
def test_estimator_equals_a_literal_em_with_weights_on_random_shapes(seed):
    rng, family = np.random.default_rng(seed), COVARIANCE_TYPES[seed % 4]
    whole = blobs(n=150, p=rng.choice([2, 5, 9]), g=(g := rng.choice([1, 3, 9])), seed=seed, gap=1)
    y, start = with_gaps(whole, rng.choice([0.1, 0.5])), start_for(whole, family, g)
    weights, model = rng.uniform(0.5, 3, 150), Gaps(y, family, start)
    theta, values = weighted_em(model, weights, 3)
    options = {"max_iter": 3, "tol": 0, "reg_covar": 0, "keep_missing": True}
    ours = emtool.GaussianMixture(**as_sklearn_start(start, family), **options)
    ours.fit(y, sample_weight=weights)
    assert_allclose(ours.lower_bounds_, values, rtol=1e-8)
    assert_allclose(ours.covariances_, theta["covariances"], rtol=1e-8, atol=1e-10)
    assert_allclose(ours.score_samples(y), logsumexp(model.log_joint(theta, y), 1), atol=1e-8)
    assert_allclose(ours.impute(y), model.imputed(theta, y), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_em_is_monotone_and_complete_data_gives_the_plain_result(family):
    y, options = blobs(), {"model": family, "components": 3, "epochs": 30}
    values = emtool.run("em", with_gaps(y, 0.4), keep_missing=True, **options).neg_w
    assert values.diff().min() > -1e-12 and values.iloc[-1] > values[0]
    plain, kept = (emtool.run("em", y, keep_missing=keep, **options) for keep in (False, True))
    assert_allclose(kept.neg_w, plain.neg_w, rtol=1e-12)


@pytest.mark.slow
def test_every_algorithm_climbs():
    y = with_gaps(blobs(n=2000))
    start, options = start_for(blobs(), "tied", 3), {"batch_size": 100, "step_size": 0.1}
    rows = emtool.run(list(BUILT_IN), y, init=start, keep_missing=True, epochs=200, **options)
    last = rows.groupby("algo").neg_w.last()
    assert len(last) == len(BUILT_IN) and last.min() > last["em"] - 0.02


@pytest.mark.slow
def test_parameters_are_recovered_where_filling_in_first_is_biased():
    rng = np.random.default_rng(0)
    sigma, means = np.array([[1, 0.8], [0.8, 1]]), np.array([[0, 0], [6, 0]])
    y = rng.multivariate_normal([0, 0], sigma, 8000) + means[(rng.random(8000) < 0.3).astype(int)]
    y[(y[:, 0] % 6 > 0.3) & (y[:, 0] % 6 < 3), 1] = np.nan  # at random, but not completely so
    model = emtool.fit(y, keep_missing=True)
    assert model.components == 2
    assert_allclose(model.means, means, atol=0.08)
    assert_allclose(model.covariances, np.broadcast_to(sigma, model.covariances.shape), atol=0.1)


@pytest.mark.parametrize("options", ["", "--standardize"])
def test_impute_fills_gaps_and_leaves_the_rest(cli, options):
    y = with_gaps(blobs() * [1, 100, 0.01])
    y[4] = np.nan
    pd.DataFrame(y, columns=list("abc")).to_csv("y.csv", index=False)
    cli(f"fit y.csv --components 3 --keep-missing {options}")
    cli("predict model.json y.csv --impute --probabilities")
    theta = json.loads(Path("model.json").read_text())
    got = pd.read_csv("labels.csv", engine="pyarrow")
    filled, seen = got[list("abc")].to_numpy(), ~np.isnan(y)
    assert_array_equal(filled[seen], y[seen])
    assert_allclose(got.loc[4, ["p_0", "p_1", "p_2"]], theta["weights"])
    shift, scale = (np.nanmean(y, axis=0), np.nanstd(y, axis=0, ddof=1)) if options else (0, 1)
    z, theta["means"] = (y - shift) / scale, np.array(theta["means"])
    model = Gaps(z, "full", theta)
    assert_allclose(filled, shift + scale * model.imputed(theta, z), rtol=1e-8)
    assert_allclose(got[["p_0", "p_1", "p_2"]], softmax(model.log_joint(theta, z), 1), atol=1e-9)


def test_errors_name_the_column_and_both_remedies(refused):
    frame = pd.DataFrame(with_gaps(blobs()), columns=list("abc"))
    frame.to_csv("y.csv", index=False)
    assert all(flag in refused("fit y.csv") for flag in ("--drop-missing", "--keep-missing"))
    frame.assign(b=np.nan).to_csv("y.csv", index=False)
    assert "'b'" in refused("fit y.csv --keep-missing")
    with pytest.raises(ValueError, match="NaN"):
        emtool.GaussianMixture().fit(frame)
    with pytest.raises(ValueError, match="'b' has no observed"):
        emtool.GaussianMixture(keep_missing=True).fit(frame.assign(b=np.nan))


def test_a_plugin_model_receives_the_gaps():
    class Mean:
        def __init__(self, data, components):
            self.p = data.shape[1]

        def initial(self, rng):
            return {"mean": np.zeros(self.p)}

        def s_bar(self, theta, rows):
            return np.where(np.isnan(rows), theta["mean"], rows)

        def T(self, s):
            return {"mean": s}

        def objective(self, theta):
            return -theta["mean"].sum()

    y = with_gaps(blobs())
    rows = emtool.run("em", y, model=Mean, components=1, keep_missing=True, epochs=30)
    assert rows.neg_w.iloc[-1] == pytest.approx(np.nanmean(y, axis=0).sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n", "cut"), [(2000, -0.85), (1500, -1.3)])
def test_slow_em_is_not_taken_for_convergence(n, cut):
    """Only rows with a low x have y. The estimate of its mean is then a regression's."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    y, seen = 0.8 * x + 0.6 * rng.normal(size=n), x < cut
    right = np.polyval(np.polyfit(x[seen], y[seen], 1), x.mean())
    rows = np.c_[x, np.where(seen, y, np.nan)]
    ours = emtool.GaussianMixture(keep_missing=True).fit(rows)
    assert ours.converged_ and ours.means_[0, 1] == pytest.approx(right, abs=0.05)
    assert emtool.fit(rows, keep_missing=True).means[0, 1] == pytest.approx(right, abs=0.05)
    assert not emtool.GaussianMixture(keep_missing=True, algorithm="em").fit(rows).converged_
