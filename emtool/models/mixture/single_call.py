"""A whole fit by batch EM in one compiled call. On few rows, Python's overhead would dominate."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import compiled_methods, kernel, subroutine
from emtool.models.base import IN_DOMAIN, Theta
from emtool.models.batch_em import iterate_em
from emtool.models.mixture.core import ByRow, MixtureCore, maximise, sum_rows
from emtool.models.mixture.model import MixtureModel
from emtool.support.arrays import Floats, Parameters, aligned_zeros


class BatchFit(NamedTuple):
    """Where batch EM ended."""

    theta: Theta
    history: Floats
    """The mean log-likelihood at each iterate. The last is that of `theta`."""
    by_row: ByRow
    """The rows' responsibilities and log-densities under `theta`, if they were asked for."""
    stepped: Callable[[], Theta]
    """Gives θ after one more M-step. It may be called only once."""


def fit_in_one_call(
    model: MixtureModel,
    start: Parameters,
    responsibilities: Floats | None,
    tol: float,
    most_passes: int,
    by_row: bool,
) -> BatchFit:
    """Run EM from `start`, or from the M-step for given responsibilities, (n, g)."""
    data = model.data
    row_arrays = {}
    if responsibilities is not None:
        row_arrays["given"] = responsibilities
    if by_row:
        row_arrays["responsibilities"] = np.empty((data.n, model.g))
        row_arrays["log_densities"] = np.empty(data.n)
    rows = model.by_row(data, **row_arrays)

    theta = model.theta_of(start).packed
    s = aligned_zeros(model.statistic_length)
    steps = _Steps(model.core, theta, s, data.n, data.total, model.by_row(data))
    history = np.full(most_passes + 1, np.nan)
    status, filled = _batch_em(steps, rows, tol, history)
    model.require_domain(status)
    return BatchFit(model.unpacked(theta), history[1:filled], rows, partial(model.T, s))


@compiled_methods
class _Steps(NamedTuple):
    """Implements `EMSteps`, overwriting its own θ and s."""

    core: MixtureCore
    theta: Floats
    s: Floats
    n: int
    total: float  # of the rows' weights
    plain: ByRow  # with nothing given, and nothing to fill in

    def expect(self) -> float:
        return _mean_over_rows(self, self.plain)

    def maximise(self) -> int:
        return maximise(self.core, self.theta, self.s)


@subroutine
def _mean_over_rows(steps: _Steps, by_row: ByRow) -> float:
    """s ← s̄(θ). Returns the mean log-likelihood."""
    log_sum = sum_rows(steps.core, steps.s, steps.theta, 0, steps.n, by_row)
    for i in range(len(steps.s)):
        steps.s[i] /= steps.total
    return log_sum / steps.total


@kernel
def _batch_em(steps: _Steps, by_row: ByRow, tol: float, history: Floats) -> tuple[int, int]:
    """Returns T's status, and how many entries of `history` are filled."""
    status = IN_DOMAIN
    filled = 1
    if len(by_row.given):
        # The second round takes its moments about the first one's means, and so keeps its digits.
        for _ in range(2):
            _mean_over_rows(steps, by_row)
            status = steps.maximise()
    if status == IN_DOMAIN and len(history) > 1:
        status, filled = iterate_em(steps, tol, history)
    if status == IN_DOMAIN and len(by_row.log_densities):
        weights, order, given, responsibilities, log_densities = by_row
        _mean_over_rows(steps, ByRow(weights, order, given[:0], responsibilities, log_densities))
    return status, filled
