"""Running tasks on an existing Dask cluster. Results come back; only this process writes."""

import asyncio
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, as_completed, get_worker

from emtool import __version__
from emtool.errors import RunError
from emtool.remote.connection import client_at, failures_named, require_version
from emtool.running.task import Context, Work
from emtool.support.progress import progress_bar
from emtool.support.threads import serial_blas

_REMEDY = "finished work is stored, so mend the cluster and run the command again"


class _SharedData(WorkerPlugin):
    """The data that all tasks share, and their context, on each worker.

    The scheduler hands a plugin to each worker once, also to workers that join later. So, unlike
    scattered data, a plugin survives the loss of every worker.
    """

    def __init__(self, shared: Any) -> None:
        self.shared = shared

    def setup(self, worker: Any) -> None:
        self.context = Context()
        self._blas_limit = ExitStack()
        self._blas_limit.enter_context(serial_blas())

    def teardown(self, worker: Any) -> None:
        self.context.cancel.set()
        self._blas_limit.close()


class _Janitor(SchedulerPlugin):
    """Removes the shared data when the command's client is gone, even if it was killed.

    Removing the data also stops the command's tasks.
    """

    def __init__(self, client: str, name: str) -> None:
        self._client = client
        self.name = name

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            # The event loop holds a task only weakly, so a reference is kept here.
            self._tidying = asyncio.ensure_future(self._tidy(scheduler))

    async def _tidy(self, scheduler: Any) -> None:
        scheduler.remove_plugin(self.name)
        if self.name in scheduler.worker_plugins:
            await scheduler.unregister_worker_plugin(None, self.name)


def _on_worker(work: Work, task: Any, plugin_name: str, version: str) -> Any:
    """Run one task on a worker, with the shared data that the named plugin holds there."""
    require_version(version)
    plugin = get_worker().plugins.get(plugin_name)
    if plugin is None:
        raise RunError("the task was cancelled")
    try:
        return work(task, plugin.shared, plugin.context)
    except KeyboardInterrupt:  # the command gave its tasks up, which must not stop the worker
        raise RunError("the task was cancelled") from None


class ClusterPool:
    """A `Pool` whose tasks run on the workers of a Dask cluster."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address

    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        """Yield (task, result) as tasks finish, and then remove all traces from the cluster."""
        if not tasks:
            return
        client = self._client
        name = f"emtool-{uuid.uuid4().hex}"
        task_of = {}
        try:
            with failures_named(self._address, _REMEDY):
                client.register_plugin(_Janitor(client.id, name), name=name)
                client.register_plugin(_SharedData(shared), name=name)
                for k, task in enumerate(tasks):
                    key = f"{name}-{k}"
                    future = client.submit(_on_worker, work, task, name, __version__, key=key)
                    task_of[future] = task

                with progress_bar(title, len(tasks)) as bar:
                    # A result that is lost with its worker is computed again, and is yielded once.
                    for future in as_completed(list(task_of), loop=client.loop):
                        yield task_of.pop(future), future.result()
                        future.release()
                        bar.update()
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.cancel(list(task_of))
                    client.unregister_worker_plugin(name)
                    client.unregister_scheduler_plugin(name)


@contextmanager
def connect(address: str) -> Iterator[ClusterPool]:
    with client_at(address) as client:
        yield ClusterPool(client, address)
