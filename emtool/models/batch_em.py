"""The loop of batch EM for a fit, which no monitor watches."""

from typing import Protocol

from emtool.kernels.jit import inlined
from emtool.models.base import IN_DOMAIN
from emtool.support.arrays import Floats


class EMSteps(Protocol):
    """An object that holds a θ and a statistic s, and applies the two maps to them in place."""

    def expect(self) -> float:
        """s ← s̄(θ). Returns the mean log-likelihood at θ."""

    def maximise(self) -> int:
        """θ ← T(s). Returns T's status."""


@inlined
def iterate_em(steps: EMSteps, tol: float, history: Floats) -> tuple[int, int]:
    """Alternate the two maps, in compiled code or as plain Python.

    Each E-step's mean log-likelihood goes into `history`, until that is full or a value differs
    from the one before by less than `tol`. The caller sets history[0] to the value of the step
    before, or to NaN. Returns T's status, and the number of entries that are now filled.
    """
    count = 1
    while True:
        history[count] = steps.expect()
        count += 1
        if count == len(history) or abs(history[count - 1] - history[count - 2]) < tol:
            return IN_DOMAIN, count
        status = steps.maximise()
        if status != IN_DOMAIN:
            return status, count
