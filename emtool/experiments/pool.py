"""Running independent tasks on this machine's cores, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from shutil import get_terminal_size
from threading import Event
from typing import Any, Protocol

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from emtool.errors import InputError
from emtool.experiments.options import Options
from emtool.machine import core_count

_POLL_SECONDS = 0.1
_WIND_DOWN_SECONDS = 0.5


@dataclass
class Context:
    """What a task knows of the pool that runs it."""

    threads: int = 1
    cancel: Event = field(default_factory=Event)
    progress: float = 0.0

    def checkpoint(self, progress: float) -> None:
        self.progress = progress
        if self.cancel.is_set():
            raise KeyboardInterrupt


Work = Callable[[Any, Any, Context], Any]
"""(task, what all tasks share, context) → result."""


class Pool(Protocol):
    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, as they finish. `interpreted` tasks hold the GIL."""


def progress_bar(title: str, total: int) -> tqdm:
    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.0f}/{total} [{elapsed}<{remaining}]"
    # Sized here, because tqdm draws nothing on a terminal that reports no size.
    width = min(get_terminal_size().columns, 100) - 1
    return tqdm(
        desc=title, total=total, disable=None, leave=False, bar_format=layout, ncols=width, nrows=24
    )


class LocalPool:
    """Threads: the kernels release the GIL, and all runs share one copy of the data."""

    def __init__(self, cores: int) -> None:
        self.cores = cores

    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        if not tasks:
            return
        # Plug-ins would only wait for one another, which would spoil their `seconds`.
        workers = 1 if interpreted else min(self.cores, len(tasks))
        cancel = Event()
        contexts = [Context(self.cores // workers, cancel) for _ in tasks]
        executor = ThreadPoolExecutor(workers)
        waiting = {}
        try:
            for task, context in zip(tasks, contexts, strict=True):
                waiting[executor.submit(work, task, shared, context)] = task, context
            with progress_bar(title, len(tasks)) as bar:
                while waiting:
                    for future in wait(waiting, _POLL_SECONDS, FIRST_COMPLETED).done:
                        task, context = waiting.pop(future)
                        context.progress = 1.0
                        yield task, future.result()
                    bar.update(sum(context.progress for context in contexts) - bar.n)
        finally:
            cancel.set()
            executor.shutdown(wait=False, cancel_futures=True)
            wait([future for future in waiting if not future.cancelled()], _WIND_DOWN_SECONDS)


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    """BLAS keeps to one thread meanwhile, so that results do not depend on the core count."""
    with threadpool_limits(1, "blas"):
        if "scheduler" not in options:
            yield LocalPool(options.get("jobs", core_count()))
            return
        try:
            from emtool.experiments.cluster import connect
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install emtool with the extra [dask]"
            ) from None
        with connect(options["scheduler"]) as pool:
            yield pool
