"""Choosing between this machine and a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from emtool.errors import InputError
from emtool.options.tables import Options
from emtool.running.local import LocalPool
from emtool.running.task import Pool
from emtool.support.threads import default_threads, serial_blas


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    with serial_blas():
        if "scheduler" not in options:
            yield LocalPool(options.get("jobs", default_threads()))
            return
        try:
            from emtool.running.cluster import connect
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install emtool with the extra [dask]"
            ) from None
        with connect(options["scheduler"]) as pool:
            yield pool
