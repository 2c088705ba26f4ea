"""Running independent tasks on this machine's cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event
from typing import Any

from emtool.running.task import Context, Work
from emtool.support.progress import progress_bar

_QUEUED_PER_WORKER = 8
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
        executor = ThreadPoolExecutor(workers)
        unsubmitted = iter(tasks)
        submitted: dict[Future[Any], tuple[Any, Context]] = {}
        n_finished = 0
        try:
            with progress_bar(title, len(tasks)) as bar:
                while n_finished < len(tasks):
                    # Each turn looks at all that was submitted, so that is kept short.
                    for task in islice(unsubmitted, _QUEUED_PER_WORKER * workers - len(submitted)):
                        context = Context(self.cores // workers, cancel)
                        submitted[executor.submit(work, task, shared, context)] = task, context
                    for future in wait(submitted, _POLL_SECONDS, FIRST_COMPLETED).done:
                        task, _ = submitted.pop(future)
                        n_finished += 1
                        yield task, future.result()
                    under_way = sum(context.progress for _, context in submitted.values())
                    bar.update(n_finished + under_way - bar.n)
        finally:
            cancel.set()
            executor.shutdown(wait=False, cancel_futures=True)
            wait([future for future in submitted if not future.cancelled()], _WIND_DOWN_SECONDS)
