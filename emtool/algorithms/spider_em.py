"""SPIDER-EM (Fort, Moulines and Wai 2020, Algorithm 1)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import compiled_methods
from emtool.kernels.vectors import copy, move_towards
from emtool.models.base import Core
from emtool.support.arrays import Floats, Indices


@compiled_methods
class SpiderStep(NamedTuple):
    """An inner iteration of SPIDER-EM, which updates a running estimate S of s̄∘T(Ŝ)."""

    estimate: Floats  # S_{t,k}
    previous: Any  # T(Ŝ_{t,k−1})

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        # S_{t,k+1} = S_{t,k} + s̄_B∘T(Ŝ_{t,k}) − s̄_B∘T(Ŝ_{t,k−1})
        model.add_s_bar_change(self.estimate, theta, self.previous, batch)
        copy(self.previous, theta)
        move_towards(s, self.estimate, gamma)  # Ŝ_{t,k+1} = Ŝ_{t,k} + γ (S_{t,k+1} − Ŝ_{t,k})


def restarted(path: SamplePath) -> SpiderStep:
    """Begin an inner loop by a full pass: Ŝ_{t,−1} is the current Ŝ, S_{t,0} = s̄∘T(Ŝ_{t,−1})."""
    estimate = path.full_pass().copy()
    return SpiderStep(estimate, path.theta.copy())


@algorithm("SPIDER-EM")
def spider_em(path: SamplePath) -> Iterator[None]:
    """Alternate a full pass, which makes the estimate S exact, with k_in − 1 inner iterations."""
    step = restarted(path)  # Ŝ_{1,0} = Ŝ_{1,−1} = Ŝ_init
    yield
    while True:
        yield from path.iterate(step, path.tuning.inner_steps - 1)
        step = restarted(path)
        move_towards(path.s, step.estimate, path.next_step_size())  # Ŝ_{t+1,0}
        path.count_outer_step()
        yield
