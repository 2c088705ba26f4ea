"""Start emtool or Python as a process of its own, and wait for it."""

import os
import signal
import subprocess
import sys
import time

from tests.helpers.samples import EMTOOL

ENDLESS = "run --dataset synthetic --algo online-em --max-iterations 1e15 --log-every 100000"


def start(line):
    """Start an emtool command, and return its process without waiting."""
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


def printed(*arguments, **variables):
    """The words that Python prints, given these arguments and environment variables."""
    environment = os.environ | variables
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True).split()
