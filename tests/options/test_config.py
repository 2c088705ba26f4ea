"""Configs mean what the flags mean, and bad ones are refused."""

from pathlib import Path

import pandas as pd
import pytest

import emtool
from tests.helpers.samples import blobs

SMALL = "run --dataset points.npy --components 3 --epochs 6"

pytestmark = pytest.mark.usefixtures("points")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_a_config(cli, encoding):
    text = "dataset: points.npy\r\ncomponents: 3\r\nalgo: [iem, fiem]\r\nepochs: 2\r\n"
    text += "step-size: 1e-3\r\n"
    Path("c.yaml").write_bytes((text + "per_algo: {iem: {batch_size: n/10}}").encode(encoding))
    cli("run --config c.yaml --epochs 3")
    runs = emtool.load("results").runs.set_index("algo")
    assert runs.loc["iem", ["epochs", "step_size", "batch_size"]].tolist() == [3, 1e-3, 30]
    assert runs.batch_size["fiem"] == 18


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("batchsize: 3", "did you mean 'batch_size'"),
        ("epochs: 1\nepochs: 2", "line 2"),
        ("epochs: [", "correct the YAML"),
        ("- a list", "option: value"),
        ("format_version: 2", "upgrade emtool"),
        ("seed: !!python/object/apply:os.getpid []", "correct the YAML"),
        ("step_size: open(n)", "step_size must be"),
        ("per_algo: {spidr: {step_size: 1}}", "spidr"),
    ],
)
def test_bad_config(refused, text, words):
    Path("c.yaml").write_text(text)
    assert words in refused(f"{SMALL} --config c.yaml")


def test_a_config_means_what_the_flags_mean(cli, refused):
    frame = pd.DataFrame(blobs(p=4) * [1, 10, 100, 1000], columns=["01", "02", "NO", "x"])
    frame.to_parquet("t.parquet")
    Path("c.yaml").write_text("columns: [01, 02, NO]\nseed: 010\nout: 2026-01-05\n")
    line = "run --dataset t.parquet --components 1 --epochs 1 --algo em"
    cli(f"{line} --config c.yaml")
    assert "Skipped" in cli(f"{line} --columns 01,02,NO --seed 010 --out 2026-01-05").err
    Path("c.yaml").write_text("")
    assert "empty" in cli(f"{line} --config c.yaml").err
    Path("c.yaml").write_text("dataset: Synthetic\n")
    assert "'Synthetic'" in refused("run --config c.yaml")
