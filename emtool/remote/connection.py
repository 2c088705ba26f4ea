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
        yield client
    finally:
        client.close()


@contextmanager
def failures_named(address: str, remedy: str) -> Iterator[None]:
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
        if "deserialization" not in str(error):  # Dask has no class for it
            raise
        raise InputError(
            f"the scheduler at {address} cannot load our tasks; install emtool {__version__} there"
        ) from None


def require_version(version: str) -> None:
    """On a worker, which may have joined after the others were checked."""
    if version != __version__:
        raise InputError(f"a worker has emtool {__version__}; install {version} on every worker")


def workers_memory(client: Any) -> float:
    """In bytes, all together. It also checks that each has this version of emtool."""

    def describe(dask_worker: Any) -> tuple[str, float]:  # it travels by value, so any can run it
        from importlib import import_module

        return import_module("emtool").__version__, dask_worker.memory_manager.memory_limit or 0

    client.wait_for_workers(1)
    described = client.run(describe, on_error="return")
    for address, answer in described.items():
        if isinstance(answer, ImportError) or (
            isinstance(answer, tuple) and answer[0] != __version__
        ):
            found = "no emtool" if isinstance(answer, ImportError) else f"emtool {answer[0]}"
            raise InputError(f"the worker at {address} has {found}; install {__version__} there")
    # One that gave no answer has died, and Dask will do without it.
    return sum(answer[1] for answer in described.values() if isinstance(answer, tuple))
