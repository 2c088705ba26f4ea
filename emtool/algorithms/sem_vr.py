"""Stochastic EM with variance reduction (Chen, Zhu, Teh and Zhang 2018)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import compiled_methods
from emtool.kernels.vectors import copy, move_towards
from emtool.models.base import Core
from emtool.support.arrays import Floats, Indices


@compiled_methods
class AnchoredStep(NamedTuple):
    """An inner iteration of sEM-vr, whose control variate comes from the last full pass."""

    anchor: Any  # T(Ŝ_{t−1,k_in−1})
    anchor_mean: Floats  # S_{t,0}
    estimate: Floats  # scratch space

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        # s̄_B∘T(Ŝ_{t,k}) + V_{t,k+1}, where V_{t,k+1} = S_{t,0} − s̄_B(anchor)
        copy(self.estimate, self.anchor_mean)
        model.add_s_bar_change(self.estimate, theta, self.anchor, batch)
        move_towards(s, self.estimate, gamma)


@algorithm("sEM-vr")
def sem_vr(path: SamplePath) -> Iterator[None]:
    """Alternate a full pass, which sets the anchor, with k_in − 1 mini-batch iterations."""
    mean = path.full_pass()  # S_{1,0}; Ŝ_{1,0} = Ŝ_init is the first anchor
    yield
    while True:
        step = AnchoredStep(path.theta.copy(), mean, path.new_statistic())
        yield from path.iterate(step, path.tuning.inner_steps - 1)
        mean = path.full_pass()  # S_{t+1,0}
        move_towards(path.s, mean, path.next_step_size())  # Ŝ_{t+1,0}
        path.count_outer_step()
        yield
