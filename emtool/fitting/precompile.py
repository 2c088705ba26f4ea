"""Shortening the first `fit`: a second process compiles the kernels that it will need last."""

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
    """Run `precompile` in a second process during the block, if it is needed and a core is free.

    The two processes share only the cache of machine code. So if the second one fails, or is
    killed when the block ends, nothing is lost but time.
    """
    with ExitStack() as stack:
        if awaits_caching(accumulate) and (jobs or default_threads()) > 1:
            # -P keeps the working folder off the module path.
            command = [sys.executable, "-P", "-m", __name__]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                # The stack unwinds in reverse: it kills the process, and then waits for it.
                stack.enter_context(process)
                stack.callback(process.kill)
        yield


def precompile() -> None:
    """Compile and cache the Gaussian M-step and full pass, by running both on two rows."""
    data = WeightedData(np.array([[0.0], [1.0]]))
    family = gaussian_family("full", 1)
    start = family.identical_components(data, 1)
    model = family.model(data, start, Use(benchmarking=True))
    s = model.statistic_behind(start)
    assert s is not None
    # The M-step comes first, as `fit` needs it soonest.
    theta = model.T(s)
    model.full_pass(theta)


if __name__ == "__main__":
    precompile()
