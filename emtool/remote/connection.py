"""Reaching a Dask cluster, and turning its failures into one line each."""

import logging
import re
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import Client, KilledWorker, Security

from emtool import __version__
from emtool.errors import InputError, RunError

log = logging.getLogger("emtool")

_ADDRESS = re.compile(r"((tcp|tls)://)?[\w.\-\[\]:]+:\d{1,5}")
"""HOST:PORT, perhaps after a protocol. The host may be an IPv6 address in brackets."""
_CONNECT_SECONDS = 4
_TLS_REMEDY = (
    "set distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"
)


def _has_certificates() -> bool:
    try:
        return Security().get_connection_args("client")["ssl_context"] is not None
    except (OSError, ValueError):
        return False


@contextmanager
def client_at(address: str) -> Iterator[Any]:
    """Open a Dask client for the scheduler at this address, and close it afterwards."""
    client = _connect(address)
    try:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet; waiting for some")
        yield client
    finally:
        client.close()


def _connect(address: str) -> Any:
    """Connect to a scheduler, or raise an InputError that gives the likeliest cause."""
    if not _ADDRESS.fullmatch(address):
        raise InputError(f"--scheduler must look like tcp://HOST:PORT, not {address!r}")
    uses_tls = address.startswith("tls://")
    if uses_tls and not _has_certificates():
        raise InputError(
            f"{address} needs TLS certificates, and none could be loaded; {_TLS_REMEDY}"
        )
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if uses_tls and "ConnectionRefused" not in repr(error.__cause__):
            raise InputError(
                f"TLS with {address} failed; check the address, or {_TLS_REMEDY}"
            ) from None
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler', or check "
            "the address, which begins with tls:// if the scheduler uses certificates"
        ) from None


@contextmanager
def failures_named(address: str, remedy: str) -> Iterator[None]:
    """Turn Dask's exceptions into ours, each with a message of one line.

    `remedy` tells the user what to do if the cluster is lost.
    """
    try:
        yield
    except (InputError, RunError):
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{error} on the cluster; install emtool on all its machines") from None
    except (KilledWorker, CancelledError, OSError) as error:
        raise RunError(
            f"the cluster at {address} failed ({type(error).__name__}); {remedy}"
        ) from None
    except RuntimeError as error:
        # Dask has no exception class for a task that it cannot unpickle.
        if "deserialization" not in str(error):
            raise
        raise InputError(
            f"the scheduler at {address} cannot load our tasks; install emtool {__version__} there"
        ) from None


def require_version(version: str) -> None:
    """Check, on a worker, that its emtool is the client's `version`.

    Tasks call this because a worker may have joined after the others were checked.
    """
    if version != __version__:
        raise InputError(f"a worker has emtool {__version__}; install {version} on every worker")


def workers_memory(client: Any) -> float:
    """Add up the workers' memory limits, in bytes, and check each worker's version of emtool."""

    # A nested function is pickled by value, so that even a worker without emtool can run it.
    def describe(dask_worker: Any) -> tuple[str, float]:
        from importlib import import_module

        return import_module("emtool").__version__, dask_worker.memory_manager.memory_limit or 0

    client.wait_for_workers(1)
    answers = client.run(describe, on_error="return")
    total = 0
    for address, answer in answers.items():
        if isinstance(answer, ImportError):
            raise _wrong_installation(address, "no emtool")
        if not isinstance(answer, tuple):
            # This worker has died, and Dask will do without it.
            continue
        version, memory = answer
        if version != __version__:
            raise _wrong_installation(address, f"emtool {version}")
        total += memory
    return total


def _wrong_installation(address: str, found: str) -> InputError:
    return InputError(f"the worker at {address} has {found}; install {__version__} there")
