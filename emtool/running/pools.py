"""Choosing between this machine and a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from emtool.errors import InputError
from emtool.machine import core_count
from emtool.options.tables import Options
from emtool.running.local import LocalPool
from emtool.running.task import Pool


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    """BLAS keeps to one thread meanwhile, so that results do not depend on the core count."""
    with threadpool_limits(1, "blas"):
        if "scheduler" not in options:
            yield LocalPool(options.get("jobs", core_count()))
            return
        try:
            from emtool.running.cluster import connect
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install emtool with the extra [dask]"
            ) from None
        with connect(options["scheduler"]) as pool:
            yield pool
