from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from emtool.cli.main import invoke
from emtool.paper import reproduce
from tests.helpers.samples import AWKWARD_TEXTS, blobs


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMTOOL_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def cli(capsys):
    """Run a command line, and insist on an exit status."""

    def run(line, *more, status=0):
        capsys.readouterr()
        outcome = Outcome(invoke([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def refused(cli):
    """The one line of error with which a command line exits with status 2."""

    def run(line, *more):
        lines = cli(line, *more, status=2).err.splitlines()
        assert [text for text in lines if text.startswith("error: ")] == lines[-1:]
        return lines[-1]

    return run


@pytest.fixture
def points():
    """300 rows of 3 columns, saved as points.npy."""
    np.save("points.npy", blobs())
    return blobs()


@pytest.fixture
def shops():
    """150 small shops and 50 big ones, with awkward text and names, saved as shops.csv."""
    rng = np.random.default_rng(0)
    is_big = np.arange(200) % 4 == 0
    frame = pd.DataFrame(
        {
            "id": [f"{k:05}" for k in range(200)],
            "note": np.resize(AWKWARD_TEXTS, 200),
            "<i>$spend$</i>": np.where(is_big, 4500, 500) + 20 * rng.normal(size=200),
            "visits": 3 + rng.normal(size=200),
        }
    )
    frame.to_csv("shops.csv", index=False)
    return frame


@pytest.fixture
def tiny_study(monkeypatch, points):
    """`reproduce` runs this in place of its studies."""
    tiny = reproduce.study_settings(quick=True)
    small = {"dataset": "points.npy", "components": 3, "epochs": 112, "repeats": 2}
    few = {"n": "1e3,2e3", "trials": 3}
    for name, change in {"mnist": small, "further_mnist": small, "same_settings": few}.items():
        tiny[name] = [entry | change for entry in tiny[name]]
    for name in ("complexity", "lasting"):
        tiny[name] = tiny[name] | few
    tiny["accuracy"] |= {"n": 1000, "trials": 3, "epochs": 20}
    tiny["tuned"] |= {"n": "300,1000", "trials": 3, "allowance": 100}
    tiny["random_stop"] |= {"n": 100, "loops": 8}
    tiny["synthetic_starts"] |= {"complexity": few}
    monkeypatch.setattr(reproduce, "study_settings", lambda quick: tiny)
    return tiny
