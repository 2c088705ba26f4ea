"""Sweeps on a real Dask scheduler with two worker processes, on loopback."""

import shutil
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import emtool
from tests.helpers.loopback import dask_cluster
from tests.helpers.processes import ENDLESS, start, wait_for
from tests.helpers.results import numbers
from tests.helpers.samples import REGRESSION, STORM, blobs


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as (address, processes):
        yield address, processes[1:]


@pytest.mark.slow
def test_numbers_equal_a_local_runs_with_plugins(cli, cluster):
    np.save("points.npy", blobs())
    for reference in (STORM, REGRESSION):  # relative paths, which the workers cannot resolve
        shutil.copy(reference.rpartition(":")[0], ".")
    run = "run --dataset points.npy --components 2 --epochs 4 --algo fiem,storm_em.py:storm_em"
    lines = [
        f"{run} --repeats 2",
        f"{run} --model regression_mixture.py:RegressionMixture",
        "complexity --n 1e3,3e3 --trials 3 --algo iem,storm_em.py:storm_em",
    ]
    for line in lines:
        cli(f"{line} --out local")
        cli(f"{line} --out remote --scheduler {cluster[0]}")
    assert numbers("remote").equals(numbers("local"))
    remote, local = (emtool.load(f).complexity.drop(columns="seconds") for f in ("remote", "local"))
    assert len(local) == 12 and remote.equals(local)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sizes", [None, "150,300"])
def test_a_comparison_equals_a_local_one(cluster, sizes):
    def damped(problem, s):
        while True:
            s = (s + problem.s_bar(problem.T(s))) / 2
            yield s

    options = {"components": 3, "starts": 2, "passes": 30, "epsilon": 1e-4, "n": sizes}
    local, remote = (
        emtool.compare(["fiem", damped], blobs(), scheduler=where, **options).drop(
            columns="seconds"
        )
        for where in (None, cluster[0])
    )
    assert remote.equals(local) and local.reached.any()


@pytest.mark.slow
def test_a_broken_plugin_is_explained_from_afar(refused, cluster):
    Path("bad.py").write_text("def bad(problem, s):\n    yield 1 / 0\n")
    assert "ZeroDivisionError at line 2" in refused(
        f"run --algo bad.py:bad --scheduler {cluster[0]}"
    )


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_that_dies_leaves_nothing_behind(cluster, blow):
    def held(dask_worker):
        ours = [name for name in dask_worker.plugins if name.startswith("emtool")]
        return len(ours) + len(dask_worker.data) + dask_worker.state.executing_count

    def registered(dask_scheduler):
        return [name for name in dask_scheduler.worker_plugins if name.startswith("emtool")]

    with Client(cluster[0], set_as_default=False) as client:
        with start(f"{ENDLESS} --scheduler {cluster[0]}") as process:
            try:
                wait_for(lambda: any(client.processing().values()))
                assert any(client.run(held).values())
            finally:
                process.send_signal(blow)
        wait_for(lambda: not any(client.run(held).values()))
        wait_for(lambda: not client.run_on_scheduler(registered))


def test_tls_without_certificates(refused):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        assert "certificates" in refused(f"run --scheduler tls://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_killing_a_worker_loses_and_repeats_nothing(cli, cluster):
    address, workers = cluster
    line = "run --algo online-em --epochs 30 --repeats 16"
    with start(f"{line} --out remote --scheduler {address}") as process:
        wait_for(lambda: len(list(Path("remote/metrics").glob("[!.]*"))) >= 2)
        workers[0].kill()
        assert len(list(Path("remote/metrics").iterdir())) < 16
        _, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors
    cli(f"{line} --out local")
    assert numbers("remote").equals(numbers("local"))


def test_unreachable_scheduler(refused):
    with socket.socket() as ours:  # bound, so that nobody else listens there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in refused(f"run --scheduler {address}")
    assert "tcp://HOST:PORT" in refused("run --scheduler nonsense")
