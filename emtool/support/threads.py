"""The helper threads that all compiled work shares, and BLAS's own."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from emtool.support.machine import core_count

Item = TypeVar("Item")
Returned = TypeVar("Returned")


class _ProcessState:
    """What all threads of the process share: the helper threads, and the hold on BLAS's limits."""

    def __init__(self) -> None:
        self.helpers = ThreadPoolExecutor(os.cpu_count(), "emtool-pass")
        self.lock = Lock()
        self.n_holders = 0
        """How many `serial_blas` blocks are open."""
        self.saved_limits: list[int] = []
        """Each BLAS library's number of threads before the first of those blocks."""


_state = _ProcessState()
# Threads do not survive a fork, so a child process starts afresh.
os.register_at_fork(after_in_child=_state.__init__)  # type: ignore[misc]


def run_together(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that take their work from one queue: the first here, the others on helper threads.

    When the first job returns the queue is empty, so any job that has not begun is dropped.
    """
    futures = []
    with suppress(RuntimeError):  # no thread can be started, as when the main one has ended
        for job in jobs[1:]:
            futures.append(_state.helpers.submit(job))
    try:
        jobs[0]()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()


def mapped(work: Callable[[Item], Returned], items: Sequence[Item], threads: int) -> list[Returned]:
    """Compute [work(item) for item in items] on several threads. `work` should release the GIL."""
    waiting = list(reversed(range(len(items))))
    results = {}

    def drain() -> None:
        try:
            while True:
                try:
                    k = waiting.pop()
                except IndexError:
                    return
                results[k] = work(items[k])
        finally:
            waiting.clear()  # after a failure or Ctrl-C, the others stop too

    n_jobs = max(1, min(threads, len(items)))
    run_together([drain] * n_jobs)
    return [results[k] for k in range(len(items))]


@cache
def _blas() -> Any:
    """Return the controller of the BLAS libraries that NumPy and SciPy have loaded."""
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


def default_threads() -> int:
    """Return the number of cores, or the user's limit on BLAS's threads if that is lower.

    A user sets such a limit with `threadpool_limits`, for example.
    """
    with _state.lock:
        user_limits = _state.saved_limits if _state.n_holders else _present_limits()
        allowed = min(user_limits, default=0)
    return min(core_count(), allowed) if allowed else core_count()


def _present_limits() -> list[int]:
    return [library.num_threads for library in _blas().lib_controllers]


def _set_limits(limits: list[int]) -> None:
    """Set each BLAS library's number of threads."""
    for library, limit in zip(_blas().lib_controllers, limits, strict=True):
        # From 3.8 on, threadpoolctl's public setter heeds only the first thread that used it.
        set_threads = getattr(library, "_real_set_num_threads", library.set_num_threads)
        set_threads(limit)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that results do not depend on the core count.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """
    with _state.lock:
        if not _state.n_holders:
            _state.saved_limits = _present_limits()
            _set_limits([1] * len(_state.saved_limits))
        _state.n_holders += 1
    try:
        yield
    finally:
        with _state.lock:
            _state.n_holders -= 1
            if not _state.n_holders:
                _set_limits(_state.saved_limits)
