"""Online EM (Cappé and Moulines 2009)."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import compiled_methods
from emtool.kernels.vectors import clear, move_towards
from emtool.models.base import Core
from emtool.support.arrays import Floats, Indices


@compiled_methods
class OnlineStep(NamedTuple):
    """An iteration of Online EM, which moves Ŝ towards the E-step on one batch."""

    estimate: Floats  # scratch space for s̄_B∘T(Ŝ_k)

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        # Ŝ_{k+1} = Ŝ_k + γ (s̄_B∘T(Ŝ_k) − Ŝ_k)
        clear(self.estimate)
        model.add_s_bar(self.estimate, theta, batch)
        move_towards(s, self.estimate, gamma)


@algorithm("Online EM", nested=False, warmup=False, grid={"step_decay": (0, 0.25, 0.5)})
def online_em(path: SamplePath) -> Iterator[None]:
    return online_steps(path, inf)


def online_steps(path: SamplePath, iterations: float) -> Iterator[None]:
    """Open with an EM step, and then run so many iterations. This is also the others' warm-up."""
    path.s[:] = path.full_pass()  # Ŝ_0 = s̄∘T(Ŝ_init)
    yield
    yield from path.iterate(OnlineStep(path.new_statistic()), iterations)
