"""On first use, a second process compiles the kernels that `fit` will reach last."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from emtool.kernels.e_step import sum_segments
from emtool.kernels.jit import awaits_caching
from emtool.models.centred.model import CentredModel
from emtool.models.gaussian import GaussianModel
from emtool.models.rows import WeightedData
from emtool.support.threads import default_threads


@contextmanager
def compiling_ahead(jobs: int | None) -> Iterator[None]:
    """The two share only the cache, so whatever becomes of the helper costs time at most."""
    with ExitStack() as stack:
        if awaits_caching(sum_segments) and (jobs or default_threads()) > 1:
            command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield


def rehearse() -> None:
    summary = WeightedData(np.array([[0.0], [1.0]]))
    start = {"weights": np.ones(1), "means": np.zeros((1, 1)), "covariances": np.ones((1, 1, 1))}
    centred, expanded = CentredModel("full", summary, 1), GaussianModel("full", summary, 1)
    centred.T(centred.statistic_behind(start))
    expanded.T(expanded.full_pass(expanded.theta_of(start)).s_bar)


if __name__ == "__main__":
    rehearse()
