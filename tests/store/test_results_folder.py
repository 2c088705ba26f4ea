"""What a results folder holds, and which runs it saves from being done again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers.results import numbers, stamps
from tests.helpers.samples import blobs

SMALL = "run --dataset points.npy --components 3 --epochs 6"

pytestmark = pytest.mark.usefixtures("points")


def test_folder_holds_rows_and_a_record(cli):
    assert "spider-em" in cli(f"{SMALL} --batch-size 30 --seed 4 --repeats 2").out
    rows = pd.read_parquet("results/metrics")
    assert rows.groupby("seed").epoch.apply(list).to_dict() == {4: [*range(7)], 5: [*range(7)]}
    record = json.loads(Path(f"results/runs/{rows.run_id[0]}.json").read_text())
    assert (record["format_version"], record["status"]) == (1, "finished")
    assert record["settings"]["inner_steps"] == 11 and len(record["data_sha256"]) == 64
    assert record["parameters"]["weights"] == list(rows.weights[6])
    assert record["versions"]["numpy"] == np.__version__


def test_finished_runs_are_skipped_and_changes_are_new_work(cli, monkeypatch):
    cli(SMALL)
    first = stamps("results")
    assert "Skipped 1 run" in cli(f"{SMALL} --repeats 2").err
    cli(f"{SMALL} --step-size 0.02")
    np.save("points.npy", blobs(seed=1))
    cli(SMALL)
    monkeypatch.setattr("emtool.studies.runs.__version__", "99")
    cli(SMALL)
    assert numbers("results").run_id.nunique() == 5
    assert first.items() <= stamps("results").items()
    before, old = numbers("results"), stamps("results")
    cli(f"{SMALL} --force")
    assert stamps("results") != old and numbers("results").equals(before)


def test_a_run_whose_rows_were_deleted_is_redone(cli):
    cli(SMALL)
    before = numbers("results")
    next(Path("results/metrics").iterdir()).unlink()
    cli(SMALL)
    assert numbers("results").equals(before)
