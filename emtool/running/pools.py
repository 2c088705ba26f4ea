"""Choosing between this machine and a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from emtool.options.tables import Options
from emtool.running.local import LocalPool
from emtool.running.task import Pool
from emtool.support.requirements import needing_dask
from emtool.support.threads import default_threads, serial_blas


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    """Open the cluster that the option `scheduler` names, or else a pool of `jobs` threads."""
    with serial_blas():
        if "scheduler" not in options:
            yield LocalPool(options.get("jobs", default_threads()))
            return
        with needing_dask():
            from emtool.running.cluster import connect
        with connect(options["scheduler"]) as pool:
            yield pool
