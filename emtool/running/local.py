"""Running independent tasks on this machine's cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event
from typing import Any

from emtool.running.task import Context, Work
from emtool.support.progress import progress_bar

_QUEUED_PER_WORKER = 8
_POLL_SECONDS = 0.1  # the longest wait between updates of the progress bar
_WIND_DOWN_SECONDS = 0.5  # how long cancelled tasks get to reach a checkpoint and stop


class LocalPool:
    """A `Pool` of threads. The kernels release the GIL, and all runs share one copy of the data."""

    def __init__(self, cores: int) -> None:
        self.cores = cores

    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        """Yield (task, result) as tasks finish. Leaving the loop early cancels the others."""
        if not tasks:
            return
        # Plug-ins would only wait for one another's GIL, which would spoil their `seconds`.
        workers = 1 if interpreted else min(self.cores, len(tasks))
        cancel = Event()
        executor = ThreadPoolExecutor(workers)
        unsubmitted = iter(tasks)
        submitted: dict[Future[Any], tuple[Any, Context]] = {}
        n_finished = 0
        try:
            with progress_bar(title, len(tasks)) as bar:
                while n_finished < len(tasks):
                    # Each turn looks at every submitted task, so only a few are queued at a time.
                    free_places = _QUEUED_PER_WORKER * workers - len(submitted)
                    for task in islice(unsubmitted, free_places):
                        context = Context(threads=self.cores // workers, cancel=cancel)
                        future = executor.submit(work, task, shared, context)
                        submitted[future] = (task, context)

                    finished = wait(submitted, _POLL_SECONDS, FIRST_COMPLETED).done
                    for future in finished:
                        task, _ = submitted.pop(future)
                        n_finished += 1
                        yield task, future.result()

                    under_way = sum(context.progress for _, context in submitted.values())
                    bar.update(n_finished + under_way - bar.n)
        finally:
            cancel.set()
            executor.shutdown(wait=False, cancel_futures=True)
            started = [future for future in submitted if not future.cancelled()]
            wait(started, _WIND_DOWN_SECONDS)
