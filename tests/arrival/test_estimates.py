"""Standard errors: against formulas, by their coverage, and where there must be none."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emtool
from tests.helpers.surveys import drawn_survey
from tests.helpers.toy_plugins import Shrunk

N = 1000
TEXTS = ("component", "column", "level", "note")
MIXED = {"model": "mixed", "target": "y", "group": "site"}


def read(path="e.csv"):
    table = pd.read_csv(path, dtype=dict.fromkeys(TEXTS, str))
    table = table.fillna(dict.fromkeys(TEXTS, ""))
    assert (table.standard_error.isna() == (table.note != "")).all()
    return table.set_index(["parameter", "component", "column", "level"])


def fitted(table, components=2, **options):
    emtool.fit(table, components, estimates="e.csv", jobs=1, n_init=1, **options)
    return read()


def ran(table, **options):
    emtool.run("auto", table, estimates="e.csv", jobs=1, **options)
    return read()


def clouds(rng):
    is_second = rng.random((N, 1)) < 0.35
    cells = rng.normal(size=(N, 2)) @ [[1, 0.4], [0, 1]] + is_second * [3.0, 2.0]
    return pd.DataFrame(cells, columns=["a", "b"])


def lines(rng):
    x = rng.normal(size=N)
    line = np.where(rng.random(N) < 0.35, 3 - x, 1 + 2 * x)
    return pd.DataFrame({"x": x, "y": line + 0.8 * rng.normal(size=N)})


def counts(rng):
    rates = np.where(rng.random((N, 1)) < 0.35, [6, 1], [2, 3])
    return pd.DataFrame(rng.poisson(rates), columns=["a", "b"])


def sites(rng, spread=1.0):
    site = np.arange(200).repeat(5)
    x = rng.normal(size=N)
    effects = spread * rng.normal(size=(200, 2))[site]
    y = 1 + 2 * (site % 2) + effects[:, 0] + (0.5 + effects[:, 1] / 2) * x + rng.normal(size=N)
    return pd.DataFrame({"site": site, "x": x, "arm": site % 2, "y": y})


def with_gaps(rng):
    table = clouds(rng)
    return fitted(table.assign(a=table.a.mask(rng.random(N) < 0.2)), keep_missing=True)


WEIGHT = {("weights", "0", "", ""): 0.65}
CLOUDS = WEIGHT | {
    ("means", "0", "a", ""): 0,
    ("means", "1", "b", ""): 2,
    ("covariances", "0", "a", ""): 1,
    ("covariances", "1", "a, b", ""): 0.4,
}
SIMULATIONS = {
    "gaussian": (lambda rng: fitted(clouds(rng)), CLOUDS),
    "gaps": (with_gaps, CLOUDS),
    "weights": (
        lambda rng: fitted(clouds(rng).assign(w=rng.uniform(0.2, 3, N)), weights="w"),
        CLOUDS,
    ),
    "classes": (
        lambda rng: fitted(drawn_survey(rng, N, 5)),
        WEIGHT | {("probabilities", "0", "a", "yes"): 0.25, ("probabilities", "1", "c", "no"): 0.2},
    ),
    "poisson": (
        lambda rng: fitted(counts(rng), counts="a,b"),
        WEIGHT | {("rates", "0", "a", ""): 2, ("rates", "1", "b", ""): 1},
    ),
    "regression": (
        lambda rng: fitted(lines(rng), model="regression", target="y"),
        WEIGHT
        | {
            ("coefficients", "0", "x", ""): 2,
            ("coefficients", "1", "intercept", ""): 3,
            ("variances", "0", "y", ""): 0.64,
        },
    ),
    "mixed": (
        lambda rng: ran(sites(rng), random="x", epochs=20, **MIXED),
        {
            ("coefficients", "", "x", ""): 0.5,
            ("coefficients", "", "arm", ""): 2,
            ("random_covariance", "", "intercept", ""): 1,
            ("variance", "", "", ""): 1,
        },
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SIMULATIONS)
def test_intervals_cover_the_truth_as_often_as_they_should(name):
    simulate, truth = SIMULATIONS[name]
    covers = []
    for seed in range(200):
        rows = simulate(np.random.default_rng(seed)).loc[list(truth)]
        covers.append(abs(rows.estimate - list(truth.values())) < 1.96 * rows.standard_error)
    assert 0.92 <= np.mean(covers) <= 0.98


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, 1), (1e9, 1), (0, 1e-8), (-5e9, 1e7)])
def test_clusters_far_apart_have_the_textbook_errors_in_any_units(shift, scale):
    rng = np.random.default_rng(0)
    is_second = np.arange(N) < 300
    a = shift + scale * (rng.normal(size=N) + 30 * is_second)
    errors = fitted(pd.DataFrame({"a": a})).standard_error
    second = a[is_second]
    assert errors["weights", "1", "", ""] == pytest.approx(np.sqrt(0.3 * 0.7 / N), rel=1e-3)
    assert errors["means", "1", "a", ""] == pytest.approx(second.std() / 300**0.5, rel=1e-3)
    squares = (second - second.mean()) ** 2
    assert errors["covariances", "1", "a", ""] == pytest.approx(squares.std() / 300**0.5, rel=1e-2)


def test_a_balanced_mixed_model_has_the_error_of_its_groups_means():
    table = sites(np.random.default_rng(0))[["site", "y"]].head(40)
    error = ran(table, **MIXED).standard_error["coefficients", "", "intercept", ""]
    assert error == pytest.approx(table.groupby("site").y.mean().sem(), rel=1e-4)


def test_a_plugin_gets_errors_from_its_two_maps():
    data = np.random.default_rng(0).normal(size=(400, 3)) * [1, 2, 3]
    table = ran(data, model=Shrunk, components=1)
    assert_allclose(table.standard_error, data.std(axis=0, ddof=1) / 20, rtol=1e-5)
    assert table.run_id.nunique() == 1


def test_whole_weights_equal_repeated_rows():
    survey = drawn_survey(np.random.default_rng(0), N, 4)
    plain = fitted(survey).sort_index()
    counted = fitted(survey.value_counts().rename("w").reset_index(), weights="w").sort_index()
    assert_allclose(counted.standard_error, plain.standard_error, rtol=0.01)


@pytest.mark.parametrize(("weight", "worth"), [(None, 1), (3, 3), (0.3, 1)])
def test_a_large_table_is_judged_by_a_sample(weight, worth):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=400_000) + 30 * (np.arange(400_000) < 100_000)})
    estimates = fitted(table.assign(w=weight), weights="w") if weight else fitted(table)
    error = estimates.standard_error["means", "1", "a", ""]
    assert error == pytest.approx((worth * 100_000) ** -0.5, rel=0.02)


def test_rows_on_dask_get_the_same_errors():
    dask_frames = pytest.importorskip("dask.dataframe")
    table = clouds(np.random.default_rng(0))
    spread = fitted(dask_frames.from_pandas(table, npartitions=3))
    assert_allclose(spread.standard_error, fitted(table).standard_error, rtol=1e-3)


@pytest.mark.parametrize("options", ["", "--standardize", "--model tied", "--model spherical"])
def test_the_estimates_are_the_model_files_under_the_users_names(cli, shops, options):
    shops = shops.drop(columns=["id", "note"]).assign(kind=np.resize(["=1+1", "b", "b"], 200))
    shops.to_csv("shops.csv", index=False)
    line = "fit shops.csv --components 2 --categorical kind --estimates e.csv --report p.html"
    cli(f"{line} {options}")
    model = json.loads(Path("model.json").read_text())
    table = read()
    assert table.estimate["means", "1", "visits", ""] == pytest.approx(
        model["means"][1][1], rel=1e-14
    )
    formula = table.estimate["probabilities", "0", "kind", "'=1+1"]
    assert formula == pytest.approx(min(model["probabilities"][0]), rel=1e-14)
    assert table.standard_error.notna().all()
    assert "means: &lt;i&gt;$spend$&lt;/i&gt;" in Path("p.html").read_text()


def test_a_probability_of_zero_is_on_the_boundary():
    rng = np.random.default_rng(0)
    table = clouds(rng)
    table["a"] += 30 * (np.arange(N) < 300)
    table["kind"] = np.where((np.arange(N) < 300) & (rng.random(N) < 0.5), "rare", "usual")
    notes = fitted(table, categorical="kind").note
    assert set(notes[notes != ""].items()) == {
        (("probabilities", "0", "kind", level), "on the boundary") for level in ("rare", "usual")
    }


def test_a_variance_of_zero_is_on_the_boundary():
    table = sites(np.random.default_rng(0), spread=0)
    table["y"] -= 0.5 * table.groupby("site").y.transform("mean")
    notes = ran(table[["site", "y"]].assign(y=table.y - table.arm), **MIXED).note
    assert notes.tolist() == ["", "on the boundary", ""]


def test_a_model_that_is_not_identified_gets_no_false_number():
    with pytest.warns(UserWarning, match="not identified"):
        table = fitted(drawn_survey(np.random.default_rng(0), 2000, 2))
    assert set(table.note) == {"not identified"}


def test_a_separated_coefficient_gets_no_false_number():
    rng = np.random.default_rng(0)
    table = sites(rng)
    table["rare"] = 1.0 * (rng.random(N) < 0.05)
    table["y"] = 1 * ((table.y > 2) & (table.rare == 0))
    notes = ran(table, **MIXED | {"model": "mixed-logit"}).note
    assert notes["coefficients", "", "rare", ""]


def test_a_variance_that_a_floor_has_biased_gets_no_false_number():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"narrow": rng.normal(size=N), "wide": 10 * rng.normal(size=N)})
    notes = fitted(table, 1, reg_covar=0.2).note["covariances", "0"]
    assert notes.tolist() == ["biased by shrinking", "", ""]


def test_shrunk_variances_with_an_error_are_near_the_truth():
    rng = np.random.default_rng(0)
    spreads = np.array([[1, 1, 1, 1, 1], [1, 1, 1, 1, 1], [1, 1, 1, 1, 0.3]]).repeat(40, axis=0)
    cells = spreads * rng.normal(size=(120, 5)) + np.repeat([0, 20, 40], 40)[:, None]
    table = fitted(pd.DataFrame(cells, columns=list("abcde")), 3, model="auto")
    narrow = table.estimate["means"].xs("a", level="column").idxmax()[0]
    variance = table.loc["covariances", narrow, "e", ""]
    assert variance.note or abs(variance.estimate - 0.09) < 3 * variance.standard_error


def test_two_events_are_too_few_for_errors(caplog):
    table = sites(np.random.default_rng(0)).assign(y=1 * (np.arange(N) % 503 == 1))
    assert ran(table, **MIXED | {"model": "mixed-logit"}).standard_error.isna().all()
    assert "no estimate has a standard error" in caplog.text


def test_topics_are_listed_by_their_words():
    counts = np.random.default_rng(0).poisson(5, size=(6, 3))
    table = ran(pd.DataFrame(counts, columns=["cat", "dog", "fish"]), model="plsa", components=2)
    assert table.estimate["topics", "1"].index.get_level_values(0).tolist() == [
        "cat",
        "dog",
        "fish",
    ]
    assert table.estimate["proportions", :, "document 5"].sum() == pytest.approx(1)


def test_other_reasons_for_an_empty_cell():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(N, 70)) + 5 * (np.arange(N) % 2)[:, None])
    assert set(fitted(wide).note) == {"the model is too large for standard errors"}
    few = sites(rng).head(20)
    assert set(ran(few, random="x", **MIXED).note) == {"more parameters than observations"}
    assert set(ran(clouds(rng), components=2, max_iterations=1).note) == {"short of the optimum"}


@pytest.mark.parametrize("command", ["fit points.npy", "run --dataset points.npy"])
def test_the_file_may_not_replace_the_data(refused, points, command):
    assert "--estimates" in refused(f"{command} --components 2 --estimates points.npy")
    assert_allclose(np.load("points.npy"), points)
