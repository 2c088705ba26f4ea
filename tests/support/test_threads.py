"""Fits keep to limits on threads, leave BLAS as it was, and survive forks."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from emtool import GaussianMixture
from emtool.support.threads import default_threads, serial_blas
from tests.helpers.samples import blobs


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
