"""A real Dask scheduler and its workers, as processes on this machine."""

import json
import subprocess
import sys
from contextlib import contextmanager

from distributed import Client

from tests.helpers.processes import wait_for


def dask_process(line, home):
    command = [sys.executable, "-m", "dask", *line.split(), "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)


@contextmanager
def dask_cluster(home, workers=2):
    """The scheduler's address, and the processes with the scheduler first. They run in `home`."""
    processes = [dask_process("scheduler --port 0 --scheduler-file scheduler.json", home)]
    try:
        card = home / "scheduler.json"
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = f"worker {address} --nthreads 1 --no-nanny"
        processes += [dask_process(worker, home) for _ in range(workers)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
