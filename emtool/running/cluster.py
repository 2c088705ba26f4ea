"""Running tasks on an existing Dask cluster. Results come back; only this process writes."""

import asyncio
import logging
import re
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import (
    Client,
    KilledWorker,
    SchedulerPlugin,
    Security,
    WorkerPlugin,
    as_completed,
    get_worker,
)

from emtool import __version__
from emtool.errors import InputError, RunError
from emtool.running.task import Context, Work
from emtool.support.progress import progress_bar
from emtool.support.threads import serial_blas

log = logging.getLogger("emtool")

_CONNECT_SECONDS = 4
_TLS_REMEDY = (
    "set distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"
)


class _SharedData(WorkerPlugin):
    """The scheduler hands a plugin to each worker once, also to workers that join later.

    Unlike scattered data, it survives the loss of every worker.
    """

    def __init__(self, shared: Any) -> None:
        self.shared = shared

    def setup(self, worker: Any) -> None:
        self.context = Context()
        self._held = ExitStack()
        self._held.enter_context(serial_blas())

    def teardown(self, worker: Any) -> None:
        self.context.cancel.set()
        self._held.close()


class _Janitor(SchedulerPlugin):
    """Removes the data, and so stops the tasks, when the command is gone, even if it was killed."""

    def __init__(self, client: str, name: str) -> None:
        self._client, self.name = client, name

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._tidying = asyncio.ensure_future(self._tidy(scheduler))

    async def _tidy(self, scheduler: Any) -> None:
        scheduler.remove_plugin(self.name)
        if self.name in scheduler.worker_plugins:
            await scheduler.unregister_worker_plugin(None, self.name)


def _on_worker(work: Work, task: Any, plugin_name: str, version: str) -> Any:
    if version != __version__:
        raise InputError(f"a worker has emtool {__version__}; install {version} on every worker")
    plugin = get_worker().plugins.get(plugin_name)
    if plugin is None:
        raise RunError("the task was cancelled")
    try:
        return work(task, plugin.shared, plugin.context)
    except KeyboardInterrupt:  # the sweep was given up; this must not stop the worker
        raise RunError("the task was cancelled") from None


class ClusterPool:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        if not tasks:
            return
        client, name = self._client, f"emtool-{uuid.uuid4().hex}"
        futures = {}
        try:
            client.register_plugin(_Janitor(client.id, name), name=name)
            client.register_plugin(_SharedData(shared), name=name)
            for k, task in enumerate(tasks):
                futures[
                    client.submit(_on_worker, work, task, name, __version__, key=f"{name}-{k}")
                ] = task
            with progress_bar(title, len(tasks)) as bar:
                # A result that is lost with its worker is computed again, and is yielded once.
                for future in as_completed(list(futures), loop=client.loop):
                    yield futures.pop(future), future.result()
                    future.release()
                    bar.update()
        except ModuleNotFoundError as error:
            raise InputError(
                f"{error} on the cluster; install emtool on all its machines"
            ) from None
        except (KilledWorker, CancelledError, OSError) as error:
            raise RunError(
                f"the cluster at {self._address} failed ({type(error).__name__}); finished work is "
                "stored, so mend the cluster and run the command again"
            ) from None
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.cancel(list(futures))
                    client.unregister_worker_plugin(name)
                    client.unregister_scheduler_plugin(name)


def _has_certificates() -> bool:
    try:
        return Security().get_connection_args("client")["ssl_context"] is not None
    except (OSError, ValueError):
        return False


@contextmanager
def connect(address: str) -> Iterator[ClusterPool]:
    if not re.fullmatch(r"((tcp|tls)://)?[\w.\-\[\]:]+:\d{1,5}", address):
        raise InputError(f"--scheduler must look like tcp://HOST:PORT, not {address!r}")
    secured = address.startswith("tls://")
    if secured and not _has_certificates():
        raise InputError(
            f"{address} needs TLS certificates, and none could be loaded; {_TLS_REMEDY}"
        )
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if secured and "ConnectionRefused" not in repr(error.__cause__):
            raise InputError(
                f"TLS with {address} failed; check the address, or {_TLS_REMEDY}"
            ) from None
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler', or check "
            "the address, which begins with tls:// if the scheduler uses certificates"
        ) from None
    try:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet; waiting for some")
        yield ClusterPool(client, address)
    finally:
        client.close()
