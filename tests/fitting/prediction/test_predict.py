"""What `predict` writes: kept columns, the order of rows, streams, and the same from Python."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emtool
from tests.helpers.samples import AWKWARD_TEXTS, EMTOOL


def test_kept_columns_are_as_written_and_never_run(cli, shops):
    cli("fit shops.csv --exclude note --components 2")
    cli("predict model.json shops.csv --keep id,note --out labels.parquet")
    kept = pd.read_parquet("labels.parquet")
    assert list(kept) == ["id", "note", "label"] and kept.label.sum() == 50
    assert list(kept.id) == list(shops.id) and list(kept.note.fillna("")) == list(shops.note)
    cli("predict model.json shops.csv --keep id,note")
    kept = pd.read_csv("labels.csv", dtype=str, keep_default_na=False)
    assert list(kept.id) == list(shops.id)
    assert list(kept.note[:10]) == ["007", "'=1+1", "'+cmd|x", "'@x", *AWKWARD_TEXTS[4:]]


@pytest.mark.parametrize("options", ["--drop-missing", "--drop-missing --probabilities"])
def test_output_rows_match_the_rows_that_pandas_reads(cli, options):
    Path("y.csv").write_text("a,b\n1,2\n\n,\n2,1\n3,\n4,4\n2,2\n,\n")
    cli("fit y.csv --components 1 --drop-missing")
    cli(f"predict model.json y.csv {options}")
    assert list(pd.read_csv("labels.csv").label.isna()) == list(pd.read_csv("y.csv").b.isna())


@pytest.mark.slow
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


def test_a_regression_imputes_on_rows_that_lack_the_target():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    frame = pd.DataFrame({"x": x, "y": 2 * x + rng.normal(size=100)})
    model = emtool.fit(frame, model="regression", target="y", components=1)
    table = model.annotate(frame[["x"]], impute=True, drop_missing=True)
    assert list(table) == ["label", "prediction", "prediction_sd", "x"]
    assert_array_equal(table.x, x)
