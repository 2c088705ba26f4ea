"""The helper threads that all compiled work shares, and BLAS's own."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from emtool.support.machine import core_count

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Shared:
    def __init__(self) -> None:
        self.helpers = ThreadPoolExecutor(os.cpu_count(), "emtool-pass")
        self.lock, self.holders = Lock(), 0
        self.limiter: Any = None
        self.allowed = 0


_shared = _Shared()
os.register_at_fork(after_in_child=_shared.__init__)  # type: ignore[misc]  # threads do not survive


def together(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that share one queue of work. One that has not begun when it is empty is dropped."""
    helping = [_shared.helpers.submit(job) for job in jobs[1:]]
    try:
        jobs[0]()
    finally:
        for helper in helping:
            if not helper.cancel():
                helper.result()


def mapped(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """[work(item) for item in items], for work that releases the GIL."""
    waiting, results = list(reversed(range(len(items)))), {}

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

    together([drain] * max(1, min(threads, len(items))))
    return [results[k] for k in range(len(items))]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


def default_threads() -> int:
    """Our cores, or what the user has left BLAS (by threadpool_limits, say) if that is fewer."""
    with _shared.lock:
        allowed = _shared.allowed if _shared.holders else _present_limit()
    return min(core_count(), allowed) if allowed else core_count()


def _present_limit() -> int:
    return min((library.num_threads for library in _blas().lib_controllers), default=0)


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread, so that results do not depend on the core count.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """
    with _shared.lock:
        if not _shared.holders:
            _shared.allowed, _shared.limiter = _present_limit(), _blas().limit(limits=1)
        _shared.holders += 1
    try:
        yield
    finally:
        with _shared.lock:
            _shared.holders -= 1
            if not _shared.holders:
                _shared.limiter.restore_original_limits()
