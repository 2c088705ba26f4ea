"""Columns of levels and of counts, from users' files to the model file, the page and `predict`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import emtool
from tests.helpers.samples import mixed_table

NAMES = np.array(["none", "2 rooms", "Zoë, big", "007"])
MIXED = "--categorical auto --counts visits"


@pytest.fixture
def table():
    y, classes = mixed_table(600, 2, 5, 1, levels=4)
    frame = pd.DataFrame(NAMES[y[:, 2:7].astype(int)], columns=list("abcde"))
    frame = frame.assign(x=y[:, 0].round(4), visits=y[:, 7].astype(int), z=y[:, 1].round(4))
    frame = frame.assign(member=classes == 0, name=[f"row {k}" for k in range(600)])
    frame.to_csv("t.csv", index=False)
    frame.attrs["classes"] = classes.tolist()
    return frame


def saved():
    return json.loads(Path("model.json").read_text())


def test_fit_finds_the_classes_and_shows_the_users_names(cli, table):
    said = cli(f"fit t.csv {MIXED}")
    assert (
        "name (identifier)" in said.err and "a: Zoë, big" in said.out and "member: True" in said.out
    )
    model = saved()
    assert (model["format_version"], model["components"], model["counts"]) == (2, 3, ["visits"])
    assert model["columns"] == ["x", "z", *"abcde", "member", "visits"]
    assert model["levels"]["a"] == ["007", "2 rooms", "none", "Zoë, big"]
    cli("predict model.json t.csv --log-density")
    predicted = pd.read_csv("labels.csv")
    assert adjusted_rand_score(predicted.label, table.attrs["classes"]) > 0.95
    assert predicted.log_density.mean() == pytest.approx(model["log_likelihood"])
    cli(
        f"run --dataset t.csv {MIXED} --algo em --epochs 1 --init model.json --model",
        model["model"].split()[0],
    )


@pytest.mark.slow
def test_text_is_left_out_unless_asked_for_or_alone(cli, table):
    table.drop(columns=list("abcde")).to_csv("some.csv", index=False)
    assert "--categorical" in cli("fit some.csv --components 2").err
    assert saved()["format_version"] == 1 and "levels" not in saved()
    words = pd.DataFrame({c: table[c].map(dict(zip(NAMES, "pqrs", strict=True))) for c in "abcde"})
    for delimiter in ",;\t|":
        words.to_csv("words.csv", sep=delimiter, index=False)
        cli("fit words.csv --components 2")
        assert (saved()["model"], saved()["columns"]) == ("categorical", list("abcde"))
    words.to_csv("words.csv", index=False, header=False)
    cli("fit words.csv --components 2")  # names would not repeat, as five of four levels do
    assert (saved()["rows"], saved()["named"]) == (600, False)
    assert emtool.fit(words.to_numpy(), 2).log_likelihood == pytest.approx(
        saved()["log_likelihood"]
    )


def test_doubts_about_levels_are_said(cli, refused, table):
    Path("exam.csv").write_text("A,B\n" + "A,B\nB,B\nA,A\n" * 9)
    assert "--header or --no-header" in refused("fit exam.csv")
    typed = table.assign(
        a=table.a.where(table.index != 5, "NONE"), b=table.b.str.replace(" ", "\xa0 ")
    )
    typed.to_csv("t.csv", index=False)
    assert "both 'NONE' and 'none'" in cli(f"fit t.csv {MIXED} --components 1").err
    assert saved()["levels"]["b"] == saved()["levels"]["c"]
    table.assign(visits=table.visits.astype(str).where(table.index != 5, "abt 3")).to_csv("t.csv")
    assert "'abt 3' is not a number" in refused("fit t.csv --categorical auto")


WRITERS = {
    "t.parquet": lambda frame, name: frame.astype({"a": "category"}).to_parquet(name),
    "t.xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "t.json": lambda frame, name: frame.to_json(name, orient="records"),
    "t.tsv": lambda frame, name: frame.to_csv(name, sep=";", decimal=",", encoding="utf-16"),
    "padded.csv": lambda frame, name: frame.assign(a=" " + frame.a + " ").to_csv(name, index=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_model(cli, table, name):
    table["code"] = np.where(np.arange(600) % 50, table.visits % 3, np.nan)  # written as 1.0
    table.to_csv("t.csv", index=False)
    WRITERS[name](table, name)
    options = "--categorical a..e,member,code --counts visits --keep-missing --components 3"
    cli(f"fit t.csv {options}")
    plain = saved()
    cli(f"fit {name} {options}")
    assert saved()["levels"] == plain["levels"] and plain["levels"]["code"] == ["0", "1", "2"]
    assert_allclose(saved()["probabilities"], plain["probabilities"], atol=1e-9)


def test_an_unseen_level_counts_as_missing(cli, refused, table):
    cli(f"fit t.csv {MIXED} --components 3 --standardize --pca 1")
    for name, cell in {"new": "mansion", "gap": None}.items():
        table[:4].assign(a=cell, member=["TRUE", "true"] * 2).to_csv(f"{name}.csv", index=False)
    said = cli("predict model.json new.csv --log-density --impute --out new-labels.csv").err
    assert "'mansion', in 4 rows" in said and said.count("warning") == 1
    assert "--keep-missing" in refused("predict model.json gap.csv")
    cli("predict model.json gap.csv --log-density --impute")
    assert Path("labels.csv").read_text() == Path("new-labels.csv").read_text()
    with pytest.warns(UserWarning, match="counts as missing"):
        emtool.load_model("model.json").predict("new.csv")


def test_imputing_gives_the_likeliest_level_and_the_expected_count(table):
    model = emtool.fit(table, 3, categorical="auto", counts="visits", standardize=True)
    found = model.annotate(table.assign(a=None, visits=np.nan), impute=True, probabilities=True)
    each = found[["p_0", "p_1", "p_2"]].to_numpy()
    assert_allclose(found.visits, each @ model.rates[:, 0])
    likeliest = (each @ model.probabilities[:, :4]).argmax(axis=1)
    assert_array_equal(found.a, np.array(model.levels["a"])[likeliest])
    assert_array_equal(found[["b", "x"]], table[["b", "x"]])


@pytest.mark.slow
def test_what_a_class_never_shows_has_a_finite_loss():
    frame = pd.DataFrame(np.repeat([["u"] * 4, ["v"] * 4], 100, axis=0)).assign(
        n=[0] * 100 + [5] * 100
    )
    model = emtool.fit(frame, 2, categorical="auto", counts="n")
    assert model.log_likelihood == pytest.approx(np.log(0.5) - 1.7403 / 2, abs=1e-3)
    loss = -model.score_samples(pd.DataFrame([["u", "u", "v", "v"]]).assign(n=1))
    assert 15 < loss[0] < 40


def test_a_frequency_table_equals_its_rows_and_has_no_level_of_weight_zero(table):
    counted = table.groupby(list("abc")).size().rename("n").reset_index()
    counted.loc[len(counted)] = ["never", "none", "none", 0]
    options = {"categorical": "a..c", "tol": 1e-10}
    ours, theirs = (
        emtool.fit(counted, 2, weights="n", **options),
        emtool.fit(table[[*"abc"]], 2, **options),
    )
    assert ours.levels == theirs.levels and ours.bic == pytest.approx(theirs.bic, abs=0.01)


def test_levels_stay_text_in_the_page_and_in_csv(cli, table):
    risky = dict(zip(NAMES, ["=1+1", "<script>x</script>", r"$\bad{$", "_@"], strict=True))
    table.assign(a=table.a.map(risky), b=table.b.map(risky)).to_csv("t.csv", index=False)
    cli(f"fit t.csv {MIXED} --components 3 --report page.html")
    page = Path("page.html").read_text()
    assert "a: &lt;script&gt;" in page and "<script>" not in page
    cli("predict model.json t.csv --impute")
    assert set(pd.read_csv("labels.csv").a) == {"'=1+1", *list(risky.values())[1:]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "change", "words"),
    [
        ("--categorical name", {}, "600 different values in 600 rows"),
        ("--categorical x", {}, "too many for levels"),
        ("--counts visits", {"visits": -1}, "line 9, column 'visits': -1 is not a count"),
        ("--counts visits", {"visits": 2.5}, "line 9, column 'visits': 2.5 is not a count"),
        ("--counts visits --categorical visits", {}, "name the same column"),
        ("--categorical b", {"b": None}, "line 9, column 'b': the value is empty"),
        ("--categorical b --model regression --target x", {}, "measurements only"),
        ("--categorical q", {}, "unknown column 'q'"),
    ],
)
@pytest.mark.parametrize("command", ["fit", "run --components 2 --dataset"])
def test_bad_columns_get_one_line(refused, table, command, options, change, words):
    table = table.drop(columns=list("acde")).astype({"visits": float})
    table["b"] = "kind " + table.b
    for name, value in change.items():
        table.loc[7, name] = value
    table.to_csv("t.csv", index=False)
    assert words in refused(f"{command} t.csv {options}")


@pytest.mark.parametrize(
    "change",
    [
        {"levels": {"a": ["p"]}},
        {"levels": []},
        {"counts": ["x"]},
        {"model": "full"},
        {"rates": [[-1]] * 2},
        {"probabilities": [[0.5] * 22] * 2},
    ],
    ids=str,
)
def test_a_damaged_model_file_is_refused(cli, refused, table, change):
    cli(f"fit t.csv {MIXED} --components 2")
    Path("bad.json").write_text(json.dumps(saved() | change))
    assert repr(next(iter(change))) in refused("predict bad.json t.csv")
