"""Mixtures of regressions and of experts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import norm

import emtool
from tests.helpers import reference
from tests.helpers.boxes import assert_follows_in_likelihood, batches_with_repeats, box, replay
from tests.helpers.reference_models import Lines
from tests.helpers.samples import blobs, start_for

FAMILIES = ["regression", "experts"]
LINES = np.array([[5.0, 0.02, -1.0], [-20.0, 0.05, 2.0]])


def crossing_lines(n=3000, apart=0.0):
    rng = np.random.default_rng(0)
    second = rng.random(n) < 0.35
    x = np.c_[np.ones(n), 1000 + 200 * rng.normal(size=n), rng.normal(size=n) + apart * second]
    price = (x * LINES[second.astype(int)]).sum(axis=1) + (0.5 + 0.5 * second) * rng.normal(size=n)
    return pd.DataFrame({"price": price, "area": x[:, 1], "age": x[:, 2]})


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("algo", reference.BOXES)
def test_algorithms_follow_a_literal_transcription(algo, family):
    y, batches = blobs(n=130), batches_with_repeats(130, 21)
    start = start_for(y, "full", 2)
    seconds = [
        w * (np.pad(c, (1, 0)) + np.outer([1, *m], [1, *m]))
        for w, m, c in zip(*start.values(), strict=True)
    ]
    model = Lines(y, family, Lines(y, family, start).T(np.ravel(seconds)))
    if family == "regression":
        start = {key: model.start[key] for key in ("weights", "coefficients", "variances")}
    rows = replay(algo, y, start, batches, model=family, target="2")
    assert_follows_in_likelihood(rows, model, box(algo, model, batches, rows))


@pytest.mark.parametrize("family", FAMILIES)
def test_em_is_monotone(family):
    rows = emtool.run("em", crossing_lines(), model=family, target="price", components=3, epochs=40)
    assert rows.neg_w.diff().min() > -1e-9 and rows.neg_w.iloc[-1] > rows.neg_w[0]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "apart"), [("regression", 0), ("experts", 3)])
def test_fit_finds_the_lines_in_the_files_units_and_predicts(cli, family, apart):
    frame = crossing_lines(apart=apart)
    frame.to_csv("y.csv", index=False)
    printed = cli(f"fit y.csv --model {family} --target price --standardize").out
    model = emtool.load_model("model.json")
    assert model.components == 2 and "intercept" in printed and "area" in printed
    assert_allclose(model.coefficients, LINES, rtol=0.05)
    assert_allclose(model.variances, [0.25, 1], rtol=0.15)

    means = np.c_[np.ones(len(frame)), frame[["area", "age"]]] @ model.coefficients.T
    blind = model.annotate(frame.drop(columns="price"), probabilities=True)
    priors = blind[["p_0", "p_1"]].to_numpy()
    expected = (priors * means).sum(axis=1)
    assert_allclose(blind.prediction, expected, rtol=1e-9)
    second = (priors * (model.variances + means**2)).sum(axis=1)
    assert_allclose(blind.prediction_sd**2, second - expected**2, rtol=1e-7)
    assert (priors.std(axis=0).max() > 0.1) == (family == "experts")
    logs = np.log(priors) + norm.logpdf(frame[["price"]], means, np.sqrt(model.variances))
    assert_allclose(model.predict_proba(frame), softmax(logs, axis=1), atol=1e-7)
    assert_allclose(model.annotate(frame).prediction, expected, rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_component_is_least_squares(family):
    frame = crossing_lines(200)
    line = np.linalg.lstsq(np.c_[np.ones(200), frame[["area", "age"]]], frame.price)[0]
    assert_allclose(emtool.fit(frame, 1, model=family, target="price").coefficients[0], line, 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_collinear_regressors_and_an_exact_fit(family):
    frame = crossing_lines(400).assign(twice=lambda x: 2 * x.area)
    with pytest.warns(UserWarning, match="'twice' is constant or collinear"):
        model = emtool.fit(frame, 2, model=family, target="price")
    plain = emtool.fit(frame, 2, model=family, target="price", exclude="twice")
    assert_allclose(model.annotate(frame).prediction, plain.annotate(frame).prediction, atol=0.05)
    exact = frame[["area", "age"]].assign(price=lambda x: 3 + x.area - x.age)
    with pytest.warns(UserWarning, match="fits exactly"):
        model = emtool.fit(exact, model=family, target="price")
    assert model.components == 1
    assert_allclose(model.coefficients[0], [3, 1, -1], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--model regression", "--target"),
        ("--target price", "--model regression"),
        ("--model experts --target cost", "'cost'"),
        ("--model regression --target price --pca 1", "--pca"),
        ("--model regression --target price --keep-missing", "--drop-missing"),
    ],
)
def test_options_that_do_not_go_together(refused, options, words):
    crossing_lines(50).to_csv("y.csv", index=False)
    assert words in refused(f"fit y.csv {options}")


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(120, 8), (60, 3), (300, 15)])
def test_one_line_is_not_cut_into_near_exact_ones(n, p):
    rng = np.random.default_rng(n)
    for _ in range(4):
        x = rng.normal(size=(n, p))
        table = np.c_[x, x @ rng.normal(0, 2, p) + rng.normal(size=n)]
        assert emtool.fit(table, model="regression", target=str(p)).components == 1


def test_two_lines_are_still_found_in_a_small_table():
    assert emtool.fit(crossing_lines(60), model="regression", target="price").components == 2


def test_experts_do_not_sit_on_a_regressors_levels():
    x = np.repeat([0.0, 1, 2, 5, 10], 60)
    frame = pd.DataFrame({"x": x, "y": 1 + 2 * x + np.random.default_rng(0).normal(0, 0.5, 300)})
    model = emtool.fit(frame, model="experts", target="y")
    assert_allclose(model.annotate(pd.DataFrame({"x": [3, 7.5]})).prediction, [7, 16], atol=0.2)


@pytest.mark.parametrize("law", ["uniform", "exponential"])
def test_the_law_of_a_regressor_adds_no_experts(law):
    rng = np.random.default_rng(0)
    x, gate = 5 * getattr(rng, law)(size=1000), rng.normal(size=1000)
    first = rng.random(1000) < 1 / (1 + np.exp(-3 * gate))
    y = np.where(first, 5 * x, 25 + x) + 2 * rng.normal(size=1000)
    model = emtool.fit(np.c_[x, gate, y], model="experts", target="2")
    assert_allclose(sorted(model.coefficients[:, 1]), [1, 5], atol=0.2)
