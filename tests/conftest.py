from typing import NamedTuple

import numpy as np
import pytest
from samples import blobs

from emtool.cli.main import invoke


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
