"""On first use, a second process compiles the kernels that `fit` will reach last."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.jit import awaits_caching
from emtool.models.families import gaussian_family
from emtool.models.gaussian.features import accumulate
from emtool.models.use import Use
from emtool.support.threads import default_threads


@contextmanager
def compiling_ahead(jobs: int | None) -> Iterator[None]:
    """The two share only the cache, so whatever becomes of the helper costs time at most."""
    with ExitStack() as stack:
        if awaits_caching(accumulate) and (jobs or default_threads()) > 1:
            command = [sys.executable, "-P", "-m", __name__]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield


def precompile() -> None:
    data = WeightedData(np.array([[0.0], [1.0]]))
    family = gaussian_family("full", 1)
    start = family.identical_components(data, 1)
    model = family.model(data, start, Use(benchmarking=True))
    s = model.statistic_behind(start)
    assert s is not None
    model.full_pass(model.T(s))  # the M-step first, as `fit` needs it soonest


if __name__ == "__main__":
    precompile()
