"""A results folder survives commands that are interrupted, killed, or run side by side."""

import signal
from pathlib import Path

import pandas as pd
import pytest

import emtool
from tests.helpers.processes import ENDLESS, start, wait_for
from tests.helpers.results import numbers

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("blow", "exit_status", "status"),
    [
        (signal.SIGINT, 130, "interrupted"),
        (signal.SIGTERM, 130, "interrupted"),
        (signal.SIGKILL, -9, "running"),
    ],
)
def test_rows_are_streamed_and_survive(blow, exit_status, status):
    with start(ENDLESS) as process:
        try:
            wait_for(lambda: list(Path("results/metrics").glob("[!.]*")))
            seen = len(pd.read_parquet("results/metrics"))
            process.send_signal(blow)
            assert "Traceback" not in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == exit_status
    assert len(pd.read_parquet("results/metrics")) >= seen > 0
    assert emtool.load("results").runs.status.tolist() == [status]


def test_a_killed_sweep_resumes_to_the_same_numbers(cli):
    line = "run --algo online-em --epochs 30 --repeats 12"
    with start(f"{line} --out broken") as process:
        records = Path("broken/runs").glob
        wait_for(lambda: any('"finished"' in path.read_text() for path in records("[!.]*.json")))
        process.kill()
    assert "Skipped" in cli(f"{line} --out broken").err
    cli(f"{line} --out whole")
    assert numbers("broken").equals(numbers("whole"))


def test_two_commands_share_a_folder(cli):
    lines = [
        "run --algo online-em --epochs 10 --repeats 8",
        "run --algo online-em --epochs 10 --repeats 8 --seed 4",
        "complexity --n 1e3,1e4 --algo iem,fiem --trials 30",
        "complexity --n 1e4,3e4 --algo iem --trials 40",
    ]
    for line in lines:
        cli(f"{line} --out apart")
    for process in [start(f"{line} --out together") for line in lines]:
        _, errors = process.communicate(timeout=180)
        assert process.returncode == 0, errors
    assert numbers("together").equals(numbers("apart"))
    together, apart = (
        emtool.load(f).complexity.drop(columns="seconds") for f in ("together", "apart")
    )
    assert len(apart) == 170 and together.equals(apart)
