"""Commands take unusual file names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from tests.helpers.samples import blobs


def test_a_name_that_is_not_utf8(cli):
    name = os.fsdecode(b"caf\xe9.csv")
    frame = pd.DataFrame((blobs(n=30, p=2) * [1, 900]).round(2), columns=["len", "wgt"])
    try:
        Path(name).write_text(frame.to_csv(index=False))
    except OSError:
        pytest.skip("this file system takes UTF-8 names only")
    cli("run --algo em --components 1 --epochs 1 --dataset", name)
    cli("fit --report page.html", name)
    assert len(emtool.load("results").runs) == 1 and "caf" in Path("page.html").read_text()


def test_tilde_is_the_home_folder(cli, points, monkeypatch, tmp_path):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    np.save(home / "y.npy", points)
    emtool.run("em", "~/y.npy", components=1, epochs=1, out="~/results")
    cli("fit ~/y.npy --components 1 --out=~/m.json")
    assert len(emtool.load("~/results").runs) == emtool.load_model("~/m.json").components == 1
    assert not Path("~").exists()
