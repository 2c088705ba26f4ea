"""Sending work to each part, and combining the answers in a fixed order."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
import dask
from dask.delayed import Delayed, delayed
from distributed import default_client

from emtool import __version__
from emtool.remote.connection import client_at, failures_named, require_version, workers_memory
from emtool.support.machine import memory_limit
from emtool.support.threads import serial_blas

_FAN_IN = 16
"""The most answers that one task combines."""
_KEPT_SHARE = 0.4
"""Parts stay in memory if they fit in this share of it. Dask starts to spill to disk at 0.6."""
_REMEDY = "mend it, and run the command again"


@dataclass(frozen=True)
class Cluster:
    """The place where Dask tasks run."""

    client: Any
    """A Dask client, or None for the scheduler that Dask would use by itself."""
    memory: float
    """The bytes that all workers have together, or this machine's if there is no client."""

    def compute(self, task: Delayed) -> Any:
        with self._naming_failures():
            return dask.compute(task, scheduler=self.client)[0]

    def reduce(self, tasks: Sequence[Delayed], combine: Callable[..., Any]) -> Any:
        """Run the tasks, and merge their answers with `combine(*answers)` in a tree.

        The tree depends only on the number of tasks. So the rounding of a sum does not depend on
        which worker runs a task, or when.
        """
        while len(tasks) > 1:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [delayed(combine)(*tasks[first : first + _FAN_IN]) for first in starts]
        return self.compute(tasks[0])

    def keep_if_room(self, parts: list[Delayed], n_bytes: float) -> list[Delayed]:
        """Keep the parts in the workers' memory if they fit. If not, each pass reads them again."""
        if n_bytes > _KEPT_SHARE * self.memory:
            return parts
        with self._naming_failures():
            return list(dask.persist(*parts, scheduler=self.client))

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        """Report a failure of the cluster in one line, even if it came before this block."""
        if not self.client:
            yield
            return
        address = self.client.scheduler.address if self.client.scheduler else "its address"
        with failures_named(address, _REMEDY):
            if self.client.status != "running":
                raise ConnectionError
            yield


@contextmanager
def cluster_at(address: str | None) -> Iterator[Cluster]:
    """Connect to the scheduler at this address, or else use the user's present client, if any."""
    with ExitStack() as stack:
        client = stack.enter_context(client_at(address)) if address else _present_client()
        with failures_named(address or "its address", _REMEDY):
            memory = workers_memory(client) if client else memory_limit()
        yield Cluster(client, memory)


def _present_client() -> Any:
    try:
        return default_client()
    except ValueError:
        return None


def task_maker(work: Callable[..., Any]) -> Callable[..., Delayed]:
    """Return a function that turns its arguments into a task, `work(*arguments)`.

    `work` is pickled once for all these tasks, and each task unpickles a copy of its own.
    """
    pickled_work = delayed(cloudpickle.dumps(work), traverse=False, pure=False)

    def make_task(*arguments: Any) -> Delayed:
        return delayed(_unpickle_and_run)(pickled_work, __version__, *arguments)

    return make_task


def _unpickle_and_run(pickled_work: bytes, version: str, *arguments: Any) -> Any:
    require_version(version)
    with serial_blas():
        work = pickle.loads(pickled_work)
        return work(*arguments)


def as_task(value: Any) -> Delayed:
    """Wrap a value so that Dask passes it on as it is, without searching it for tasks."""
    return delayed(pickle.loads)(pickle.dumps(value))
