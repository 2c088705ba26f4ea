"""Running independent tasks on this machine's cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from threading import Event
from typing import Any

from emtool.running.task import Context, Work
from emtool.support.progress import progress_bar

_POLL_SECONDS = 0.1
_WIND_DOWN_SECONDS = 0.5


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
