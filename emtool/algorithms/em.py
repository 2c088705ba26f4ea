"""EM in the expectation space (Dempster, Laird and Rubin 1977)."""

from collections.abc import Iterator
from typing import Protocol

from emtool.algorithms.path import Path
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import inlined
from emtool.models.base import IN_DOMAIN
from emtool.support.arrays import Floats


@algorithm("EM", samples=False)
def em(path: Path) -> Iterator[None]:
    path.s[:] = path.pass_at(path.s).full.s_bar  # Ŝ_0 = s̄∘T(Ŝ_init)
    yield
    while True:
        path.s[:] = path.pass_at(path.s).full.s_bar  # Ŝ_{k+1} = s̄∘T(Ŝ_k)
        path.count_outer_step()
        yield


class EMSteps(Protocol):
    """The two maps, on a θ and a statistic that it holds."""

    def expect(self) -> float:
        """s ← s̄(θ). Returns the mean log-likelihood at θ."""

    def maximise(self) -> int:
        """θ ← T(s). Returns T's status."""


@inlined
def iterate_em(steps: EMSteps, tol: float, history: Floats) -> tuple[int, int]:
    """The same for a fit, which no monitor watches. It runs compiled, or as plain Python.

    It fills `history` with the likelihoods, until one differs from the last by less than `tol`.
    history[0] is that of the step before, or NaN. Returns T's status, and the entries now filled.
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
