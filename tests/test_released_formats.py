"""Files written by a released emtool keep opening. Add to tests/released; never rewrite it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import emtool
from tests.helpers.samples import ROOT


@pytest.fixture(
    autouse=True, params=sorted((ROOT / "tests" / "released").iterdir()), ids=lambda p: p.name
)
def release(request, in_scratch_folder):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)


@pytest.mark.slow
def test_results_folder(cli):
    results = emtool.load("results")
    assert sorted(results.runs.algo) == ["em", "spider-em"] and len(results.metrics) == 8
    assert results.complexity.reached.tolist() == [True, True]
    assert results.complexity.hit.isin(["first", "stays"]).all()
    assert cli("plot results --figure cost,complexity --format png").out.count("Drew") == 2


def test_config_gives_the_stored_numbers(cli):
    cli("run --config config.yaml --algo em --out again")
    old, new = emtool.load("results").metrics, emtool.load("again").metrics
    assert new.neg_w.tolist() == pytest.approx(old.neg_w[old.algo == "em"].tolist(), rel=1e-10)


def test_model_file(cli):
    for file in (Path("model.json"), *Path().glob("model-*.json")):
        tables = {"model-levels": "levels.csv --keep-missing", "model-log": "skewed.csv"}
        table = tables.get(file.stem, "points.csv")
        cli(f"predict {file} {table} --log-density")
        stored = json.loads(file.read_text())["log_likelihood"]
        assert pd.read_csv("labels.csv").log_density.mean() == pytest.approx(stored, rel=1e-8)
