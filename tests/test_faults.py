"""Real processes: interrupted, killed, and writing side by side."""

import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from samples import EMTOOL
from test_run import numbers

import emtool

ENDLESS = "run --dataset synthetic --algo online-em --max-iterations 1e15 --log-every 100000"


def start(line):
    return subprocess.Popen(
        [*EMTOOL, *line.split()],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        # A shell's background job inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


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
