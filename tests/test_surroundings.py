"""A good guest: limits on threads and memory, forks, and a kernel cache that may fail."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from samples import blobs
from threadpoolctl import threadpool_info, threadpool_limits

from emtool import GaussianMixture
from emtool.fitting import precompile
from emtool.support import machine
from emtool.support.threads import default_threads, serial_blas

KERNEL = """
from emtool.kernels.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(2), twice(0.25), len(twice.stats.cache_hits))
"""
CALLER = """
@kernel
def more(x):
    return twice(x) + 1

print(more(3), len(more.stats.cache_hits))
"""


def score(seed=0, **options):
    y = blobs(n=40_000, p=4)
    return GaussianMixture(3, random_state=seed, **options).fit(y).score(y)


def test_thread_limits_are_respected(monkeypatch):
    with threadpool_limits(1):
        assert default_threads() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert default_threads() == 1
    assert score(n_jobs=3) == score(n_jobs=None)


def test_overlapping_fits_leave_blas_as_it_was():
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        scores = list(pool.map(score, [0] * 6))
    after = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
    assert all(after[each["filepath"]] == each["num_threads"] for each in before)
    assert set(scores) == {score()}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fit_in_a_forked_child_ends():
    expected = score(n_jobs=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(score, kwds={"n_jobs": 2}).get(120) == expected


@pytest.mark.parametrize(
    "files",
    [
        {"": "0::/slurm/job/step", "slurm/memory.max": "123456", "slurm/job/cpu.max": "250 100"},
        {
            "": "3:cpu,cpuacct:/job\n2:memory:/job",
            "memory/job/memory.limit_in_bytes": "123456",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_limits_of_nested_control_groups(files, monkeypatch):
    for name, text in files.items():
        Path("groups", name or "ours").parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name or "ours").write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", Path("groups"))
    monkeypatch.setattr(machine, "_MEMBERSHIP", Path("groups/ours"))
    monkeypatch.setattr(machine, "_THREAD_VARIABLES", ())
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name in ("_cpu_quotas", "_memory_quotas"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert (machine.core_count(), machine.memory_limit()) == (3, 123456)


def test_a_full_damaged_or_mixed_up_cache_costs_a_recompilation():
    Path("job.py").write_text(KERNEL)

    def printed(limit="unlimited"):
        command = ["sh", "-c", f'ulimit -f {limit}; exec "$0" job.py', sys.executable]
        environment = os.environ | {"NUMBA_CACHE_DIR": "kernels"}
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [printed(1), printed(), printed()] == ["4 0.5 0", "4 0.5 0", "4 0.5 2"]
    first, second = Path("kernels").rglob("*.nbc")
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert printed() == "4 0.5 0"


def test_a_cached_kernel_finds_or_recompiles_the_one_that_it_calls():
    Path("job.py").write_text(KERNEL.partition("print")[0] + CALLER)

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": "kernels"}
        return subprocess.check_output([sys.executable, "job.py"], env=environment, text=True)

    assert [printed(), printed()] == ["7 0\n", "7 1\n"]
    (callee,) = Path("kernels").rglob("*twice*.nbc")
    callee.unlink()
    assert printed() == "7 1\n" and callee.exists()


def test_a_first_fit_is_helped_by_a_process_that_does_not_outlive_it(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    precompile.precompile()
    with precompile.compiling_ahead(2):
        assert not started  # all is on disk
    monkeypatch.setattr(precompile, "awaits_caching", lambda kernel: True)
    with precompile.compiling_ahead(1):
        assert not started
    with precompile.compiling_ahead(2):
        assert len(started) == 1
    assert started[0].returncode is not None


def test_unsupported_surroundings_get_one_line(refused, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "unset NUMBA_DISABLE_JIT" in refused("run")
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert "WSL" in refused("fit y.csv")


def test_blas_is_restored_by_whichever_fit_ends_last():
    with (
        threadpool_limits(2, "blas"),
        ThreadPoolExecutor(1) as first,
        ThreadPoolExecutor(1) as last,
    ):
        before, holds = threadpool_info(), [(first, serial_blas()), (last, serial_blas())]
        for pool, hold in holds:
            pool.submit(hold.__enter__).result()
        assert threadpool_info() != before
        for pool, hold in holds:
            pool.submit(hold.__exit__, None, None, None).result()
        assert threadpool_info() == before


def test_work_goes_on_in_a_thread_after_the_main_one_has_ended():
    program = """
import threading
from emtool.support.threads import mapped

def work():
    threading.main_thread().join()
    print(mapped(abs, [-1, -2, -3], 2))

threading.Thread(target=work).start()
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[1, 2, 3]\n"
