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
_KEPT_SHARE = 0.4  # Dask starts to spill at 0.6 of a worker's memory


@dataclass(frozen=True)
class Cluster:
    """With no client, it is whatever Dask would use by itself."""

    client: Any
    memory: float

    def computed(self, *tasks: Delayed) -> tuple[Any, ...]:
        with self._watched():
            return dask.compute(*tasks, scheduler=self.client)

    def reduced(self, tasks: Sequence[Delayed], combine: Callable[..., Any]) -> Any:
        """The tree depends on the number of tasks alone, and not on who runs them, or when."""
        while len(tasks) > 1:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [delayed(combine)(*tasks[first : first + _FAN_IN]) for first in starts]
        return self.computed(*tasks)[0]

    def kept(self, parts: list[Delayed], size: float) -> list[Delayed]:
        """In the workers' memory if they fit. Otherwise each pass makes them again."""
        if size > _KEPT_SHARE * self.memory:
            return parts
        with self._watched():
            return list(dask.persist(*parts, scheduler=self.client))

    @contextmanager
    def _watched(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self.client:
                address = self.client.scheduler.address if self.client.scheduler else "its address"
                stack.enter_context(failures_named(address, "mend it, and run the command again"))
                if self.client.status != "running":
                    raise ConnectionError
            yield


@contextmanager
def cluster_at(address: str | None) -> Iterator[Cluster]:
    with ExitStack() as stack:
        client = stack.enter_context(client_at(address)) if address else _present_client()
        with failures_named(address or "its address", "mend it, and run the command again"):
            memory = workers_memory(client) if client else memory_limit()
        yield Cluster(client, memory)


def _present_client() -> Any:
    try:
        return default_client()
    except ValueError:
        return None


def sent(work: Callable[..., Any]) -> Callable[..., Delayed]:
    """Makes tasks of `work`. It travels once, and each task unpacks a copy of its own."""
    packed = delayed(cloudpickle.dumps(work), traverse=False, pure=False)
    return lambda *arguments: delayed(_unpacked_and_run)(packed, __version__, *arguments)


def _unpacked_and_run(packed: bytes, version: str, *arguments: Any) -> Any:
    require_version(version)
    with serial_blas():
        return pickle.loads(packed)(*arguments)


def as_task(value: Any) -> Delayed:
    """Which Dask passes on as it is, without looking into it."""
    return delayed(pickle.loads)(pickle.dumps(value))
