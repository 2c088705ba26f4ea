"""emtool fit and emtool predict."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from emtool.algorithms.path import SamplePath
from emtool.algorithms.spider_em import SpiderStep
from emtool.algorithms.tuning import Tuning
from emtool.catalogue.algorithms import PAPERS
from emtool.fitting.convergence.guarded_run import GuardedRun
from tests.helpers.reference import Mixture
from tests.helpers.samples import COVARIANCE_TYPES, blob_labels, blobs, expanded_model, start_for


@pytest.fixture
def fitted(cli):
    """Fit and predict an array. Returns the model file and the predictions."""

    def run(y, g, family="full", options=""):
        np.save("y.npy", y)
        cli(f"fit y.npy --components {g} --model {family} {options}")
        cli("predict model.json y.npy --probabilities --log-density")
        return json.loads(Path("model.json").read_text()), pd.read_csv("labels.csv")

    return run


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_predictions_follow_the_saved_parameters(fitted, family):
    y = blobs(n=500)
    model, predicted = fitted(y, 3, family)
    logs = Mixture(y, family, model).log_joint(model, y)
    assert_array_equal(predicted.label, logs.argmax(axis=1))
    assert_allclose(predicted[["p_0", "p_1", "p_2"]], softmax(logs, axis=1), atol=1e-12)
    assert_allclose(predicted.log_density, logsumexp(logs, axis=1), rtol=1e-11)
    assert model["log_likelihood"] == pytest.approx(predicted.log_density.mean(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_as_good_as_scikit_learn_on_real_data(fitted, family):
    y = load_wine().data
    ours = [fitted(y, 3, family, f"--seed {seed}")[0]["log_likelihood"] for seed in range(5)]
    theirs = [
        GaussianMixture(3, covariance_type=family, random_state=s).fit(y).score(y) for s in range(5)
    ]
    assert np.median(ours) > np.median(theirs) - 0.01


@pytest.mark.slow
def test_large_data_is_sampled_and_every_algorithm_agrees(fitted, monkeypatch):
    steps, iterate = [], SamplePath.iterate

    def watched(path, step, *arguments, **options):
        steps.append((path.model.n, type(step)))
        return iterate(path, step, *arguments, **options)

    monkeypatch.setattr(SamplePath, "iterate", watched)
    y = blobs(n=120_000, gap=1.5)
    automatic = fitted(y, 3, "tied", "--tol 1e-9")[0]
    assert (120_000, SpiderStep) in steps and automatic["converged"]
    for algo in PAPERS:
        model = fitted(y[:20_000], 3, "tied", f"--algo {algo} --n-init 2")[0]
        assert model["converged"]
        assert model["log_likelihood"] == pytest.approx(automatic["log_likelihood"], abs=0.02)


@pytest.mark.parametrize(
    ("algo", "step", "words"), [("spider-em", 1.9, "not positive"), ("online-em", 0.1, "fell")]
)
def test_guard_takes_bad_steps_back(algo, step, words):
    y = blobs(n=3000, gap=1.0)
    model = expanded_model("full", y, 3)
    start = model.theta_of(start_for(y, "full", 3))
    run, batch = (GuardedRun(model, start, 1e-6, 2000) for _ in range(2))
    run.run_with(algo, Tuning(20, step, inner_steps=100))
    assert words in " ".join(run.retreats) and f"step size {step / 2}" in run.retreats[0]
    assert run.converged and (np.diff(run.history) > -1e-12).all()
    batch.run("em")
    assert run.log_likelihood == pytest.approx(batch.log_likelihood, abs=2e-3)


def test_not_converging_is_said(cli):
    np.save("y.npy", blobs(n=2000, gap=0.5))
    assert "has not converged" in cli("fit y.npy --components 5 --max-passes 2 --tol 1e-12").err
    assert json.loads(Path("model.json").read_text())["converged"] is False


def test_bic_finds_the_number_of_clusters(cli):
    y = blobs(n=900, g=4, gap=8)
    np.save("y.npy", y)
    table = cli("fit y.npy --components 2..6").out.splitlines()
    assert [line.split()[0] for line in table[1:6]] == list("23456") and table[3].endswith("best")
    expected = GaussianMixture(4, n_init=5, random_state=0).fit(y).bic(y)
    assert json.loads(Path("model.json").read_text())["bic"] == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-9), (-3e7, 1e6)])
@pytest.mark.parametrize("n", [400, 60_000])
def test_units_do_not_matter(fitted, family, shift, scale, n):
    y = np.round(blobs(n=n, gap=3) * 64) / 64  # survives the shift exactly
    (model, labels), (moved, moved_labels) = (
        fitted(y, 3, family),
        fitted(y * scale + shift, 3, family),
    )
    assert_array_equal(moved_labels.label, labels.label)
    # Means near 1e9 have seven decimals, and Newton's steps come from differences of them.
    atol = 1e-3 if shift == 1e9 else 1e-6
    assert_allclose((np.array(moved["means"]) - shift) / scale, model["means"], atol=atol)
    assert_allclose(np.array(moved["covariances"]) / scale**2, model["covariances"], atol=atol)


BASE = blobs(n=600, gap=6, seed=2)
TRUTH = GaussianMixture(3, n_init=3, random_state=0).fit_predict(BASE)
HARD = {
    "near 1e9": (BASE + 1e9, 3),
    "scales 1e8 apart": (BASE * [1e-4, 1, 1e4], 3),
    "float32": (BASE.astype(np.float32), 3),
    "integers": (np.round(BASE * 3).astype(int), 3),
    "a constant column": (np.column_stack([BASE, np.full(600, 0.1)]), 3),
    "two identical columns": (BASE[:, [0, 1, 2, 2]], 3),
    "one-hot columns": (np.column_stack([BASE, np.eye(3)[TRUTH]]), 3),
    "only one-hot columns": (np.eye(5)[np.arange(600) % 5], 3),
    "more columns than rows": (blobs(n=12, p=40), 2),
    "many duplicates": (np.repeat(BASE[:8], 100, axis=0), 5),
    "one far outlier": (np.vstack([BASE, [1e8, -1e8, 1e7]]), 4),
    "one far outlier among many rows": (np.vstack([blobs(n=80_000), [1e12, 0, 1e12]]), 3),
    "sorted by cluster": (BASE[np.argsort(TRUTH)], 3),
    "a single column": (BASE[:, 0], 3),
    "as many components as rows": (BASE[:4], 4),
    "200 components": (blobs(n=2000, p=6, g=200, gap=5), 200),
}


# Where the groups are not TRUTH, or cannot all be found: the true ones, and the least agreement.
GROUPS = {
    "scales 1e8 apart": (TRUTH, 0.9),  # spherical components see only the widest column
    "a single column": (TRUTH, 0.8),  # two clusters overlap in it
    "sorted by cluster": (np.sort(TRUTH), 0.98),
    "more columns than rows": (blob_labels(n=12, p=40), 0.75),  # two components for three groups
    "one far outlier among many rows": (blob_labels(n=80_000), 0.5),  # the same, beside the outlier
    "200 components": (blob_labels(n=2000, p=6, g=200), 0.85),
}
FEW_DISTINCT_ROWS = ("only one-hot columns", "many duplicates", "as many components as rows")


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("case", HARD)
def test_hard_data_gives_a_valid_model(fitted, case, family):
    y, g = HARD[case]
    model, predicted = fitted(y, g, family, "--n-init 2")  # predict checks positive definiteness
    assert len(model["weights"]) == g and sum(model["weights"]) == pytest.approx(1)
    assert np.isfinite(predicted.to_numpy()).all() and len(predicted) == len(y)
    assert model["converged"]
    assert model["log_likelihood"] == pytest.approx(predicted.log_density.mean(), abs=1e-3)
    if case in FEW_DISTINCT_ROWS:  # no component is wasted
        assert predicted.label.nunique() == g
    else:
        truth, least = GROUPS.get(case, (TRUTH, 0.98))
        assert adjusted_rand_score(predicted.label[: len(truth)], truth) > least


@pytest.mark.slow
def test_outliers_do_not_take_every_component(fitted):
    y = np.random.default_rng(0).standard_cauchy((30_000, 3))
    assert fitted(y, 5)[0]["log_likelihood"] > GaussianMixture(5, random_state=0).fit(y).score(y)


def test_sorted_rows_do_not_bias_the_subsample(fitted):
    y = np.random.default_rng(0).normal(size=(90_000, 2)) + np.repeat([0, 10, 20], 30_000)[:, None]
    assert_allclose(fitted(y, 3)[0]["weights"], 1 / 3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (np.repeat(BASE[:2], 50, axis=0), "--components 3", "distinct rows"),
        (np.ones((50, 2)), "--components 1", "all the same"),
        (BASE[:2], "--components 3", "at least 3 rows"),
        (BASE, "--components 5..2", "rising range"),
        (BASE, "--components 2 --pca 4", "at most 3"),
        (BASE, "--components 2 --out y.npy", "overwrite an input"),
        (np.eye(50, 200_000, dtype=np.uint8), "--components 50", "GB of memory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_jobs_get_a_reason_and_keep_the_old_model(refused, y, options, words):
    np.save("y.npy", y)
    Path("model.json").write_text("old")
    assert words in refused(f"fit y.npy {options}")
    assert Path("model.json").read_text() == "old"


def test_predict_matches_names_applies_the_transform_and_keeps_order(cli, refused, monkeypatch):
    frame = pd.DataFrame(BASE * [1, 100, 0.01], columns=list("abc"))
    frame.to_csv("train.csv")
    cli("fit train.csv --components 3 --standardize --pca 2")
    cli("predict model.json train.csv --log-density --out all.csv")
    everything, model = pd.read_csv("all.csv"), json.loads(Path("model.json").read_text())
    assert everything.log_density.mean() == pytest.approx(model["log_likelihood"])
    new = frame[["c", "a", "b"]][100:150].assign(extra=np.nan, name="x")
    new.iloc[[0, 7, 8, 9, 10, 11, 12, 13, 49], 0] = np.nan
    new.to_parquet("new.parquet")
    assert "--drop-missing" in refused("predict model.json new.parquet")
    monkeypatch.setattr("emtool.support.arrays.CHUNK_CELLS", 9)
    cli("predict model.json new.parquet --drop-missing")
    assert_array_equal(
        pd.read_csv("labels.csv").label, everything.label[100:150].where(new.c.notna())
    )
    frame[["a", "b"]].to_csv("short.csv")
    assert "lacks the model's column 'c'" in refused("predict model.json short.csv")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 3}, "upgrade emtool"),
        ({"model": "x"}, "'model'"),
        ({"columns": ["0", "9", "1"]}, "'columns'"),
        ({"transform": {"mean": [0], "scale": [1]}}, "'transform'"),
        ({"means": [[0]]}, "'means' has shape"),
    ],
)
def test_damaged_model_file(fitted, refused, change, words):
    Path("bad.json").write_text(json.dumps(fitted(BASE, 2)[0] | change))
    assert words in refused("predict bad.json y.npy")


def test_a_model_file_serves_as_a_start(fitted, cli):
    model = fitted(BASE, 3)[0]
    cli("run --algo em --dataset y.npy --model full --init model.json --epochs 1")
    assert_allclose(pd.read_parquet("results/metrics").neg_w, model["log_likelihood"], atol=1e-4)
