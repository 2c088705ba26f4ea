"""What `fit` and `predict` hand to people: profiles, the page, kept columns and the Python API."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import EMTOOL

import emtool
from emtool.fitting.choosing.proposals import Proposals

TEXTS = ["007", "=1+1", "+cmd|x", "@x", "-5", 'a,"b"', "NA", " 1.50", "<b>", ""]


@pytest.fixture
def shops():
    rng, big = np.random.default_rng(0), np.arange(200) % 4 == 0
    frame = pd.DataFrame(
        {
            "id": [f"{k:05}" for k in range(200)],
            "note": np.resize(TEXTS, 200),
            "<i>$spend$</i>": 500 + 4000 * big + 20 * rng.normal(size=200),
            "visits": 3 + rng.normal(size=200),
        }
    )
    frame.to_csv("shops.csv", index=False)
    return frame


def test_profiles_are_in_the_files_units_largest_first(cli, shops):
    lines = cli("fit shops.csv --exclude note --standardize").out.splitlines()
    rows, spend = (next(x for x in lines if x.startswith(word)) for word in ("rows", "<i>"))
    assert rows.split() == ["rows", "150", "50"]
    spends = shops.iloc[:, 2]
    expected = spends.groupby(spends > 2000).agg(["mean", "std"]).to_numpy().ravel()
    assert_allclose([float(x) for x in spend.split()[1:] if x != "±"], expected, atol=2)
    assert any("sure" in line for line in lines)


def test_the_page_is_self_contained_and_text_stays_text(cli, shops):
    cli("fit shops.csv --exclude note --components 1..2 --report page.html")
    page = Path("page.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;$spend$" in page and "top of the range" in page
    assert page.count('src="data:image') == page.count("src=") >= 3 and "<script" not in page


def test_kept_columns_are_as_written_and_never_run(cli, shops):
    cli("fit shops.csv --exclude note --components 2")
    cli("predict model.json shops.csv --keep id,note --out labels.parquet")
    kept = pd.read_parquet("labels.parquet")
    assert list(kept) == ["id", "note", "label"] and kept.label.sum() == 50
    assert list(kept.id) == list(shops.id) and list(kept.note.fillna("")) == list(shops.note)
    cli("predict model.json shops.csv --keep id,note")
    kept = pd.read_csv("labels.csv", dtype=str, keep_default_na=False)
    assert list(kept.id) == list(shops.id)
    assert list(kept.note[:10]) == ["007", "'=1+1", "'+cmd|x", "'@x", *TEXTS[4:]]


@pytest.mark.parametrize("options", ["--drop-missing", "--drop-missing --probabilities"])
def test_output_rows_match_the_rows_that_pandas_reads(cli, options):
    Path("y.csv").write_text("a,b\n1,2\n\n,\n2,1\n3,\n4,4\n2,2\n,\n")
    cli("fit y.csv --components 1 --drop-missing")
    cli(f"predict model.json y.csv {options}")
    assert list(pd.read_csv("labels.csv").label.isna()) == list(pd.read_csv("y.csv").b.isna())


def test_streams_are_appended_to_and_replaced_files_keep_their_mode(cli, points):
    cli("fit points.npy --components 2")
    Path("all.csv").write_text("earlier\n")
    for out in ("/dev/stdout", "-"):
        with Path("all.csv").open("a") as stream:
            command = [*EMTOOL, "predict", "model.json", "points.npy", "--out", out]
            subprocess.run(command, stdout=stream, check=True)
    Path("model.json").chmod(0o600)
    cli("fit points.npy --components 2")
    cli("predict model.json points.npy")
    assert Path("all.csv").read_text() == "earlier\n" + 2 * Path("labels.csv").read_text()
    assert Path("model.json").stat().st_mode & 0o777 == 0o600


def test_python_gives_the_commands_model_with_its_transform(cli, shops):
    cli("fit shops.csv --exclude note --standardize --pca 2")
    cli("predict model.json shops.csv --log-density")
    written = pd.read_csv("labels.csv")
    models = [
        emtool.fit(source, exclude="note", standardize=True, pca=2)
        for source in (shops, "shops.csv")
    ]
    for model in (*models, emtool.load_model("model.json")):
        assert_array_equal(model.predict(shops.iloc[:, ::-1]), written.label)
        assert_allclose(model.score_samples("shops.csv"), written.log_density, rtol=1e-9)


def test_ctrl_c_in_a_range_prints_the_table_so_far(cli, points, monkeypatch):
    solutions = Proposals.best

    def interrupted(self, g):
        if g == 3:
            raise KeyboardInterrupt
        return solutions(self, g)

    monkeypatch.setattr(Proposals, "best", interrupted)
    outcome = cli("fit points.npy --components 1..5", status=130)
    assert len(outcome.out.splitlines()) == 3 and "no model was written" in outcome.err
    assert not Path("model.json").exists()
