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


class _Shared:
    def __init__(self) -> None:
        self.helpers = ThreadPoolExecutor(os.cpu_count(), "emtool-pass")
        self.lock = Lock()
        self.holders = 0
        self.limits: list[int] = []
        """Each BLAS library's, before the first holder came."""


_shared = _Shared()
os.register_at_fork(after_in_child=_shared.__init__)  # type: ignore[misc]  # threads do not survive


def together(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that share one queue of work. One that has not begun when it is empty is dropped."""
    helping = []
    with suppress(RuntimeError):  # no thread can be had, as when the main one has ended
        for job in jobs[1:]:
            helping.append(_shared.helpers.submit(job))
    try:
        jobs[0]()
    finally:
        for helper in helping:
            if not helper.cancel():
                helper.result()


def mapped(work: Callable[[Item], Returned], items: Sequence[Item], threads: int) -> list[Returned]:
    """[work(item) for item in items], for work that releases the GIL."""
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

    together([drain] * max(1, min(threads, len(items))))
    return [results[k] for k in range(len(items))]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


def default_threads() -> int:
    """Our cores, or what the user has left BLAS (by threadpool_limits, say) if that is fewer."""
    with _shared.lock:
        allowed = min(_shared.limits if _shared.holders else _present_limits(), default=0)
    return min(core_count(), allowed) if allowed else core_count()


def _present_limits() -> list[int]:
    return [library.num_threads for library in _blas().lib_controllers]


def _set_limits(limits: list[int]) -> None:
    """From 3.8 on, threadpoolctl's public setter heeds only the first thread that used it."""
    for library, limit in zip(_blas().lib_controllers, limits, strict=True):
        getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread, so that results do not depend on the core count.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """
    with _shared.lock:
        if not _shared.holders:
            _shared.limits = _present_limits()
            _set_limits([1] * len(_shared.limits))
        _shared.holders += 1
    try:
        yield
    finally:
        with _shared.lock:
            _shared.holders -= 1
            if not _shared.holders:
                _set_limits(_shared.limits)
