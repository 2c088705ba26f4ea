"""Online EM (Cappé and Moulines 2009)."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from emtool.algorithms.path import Path
from emtool.arrays import Floats, Indices
from emtool.kernels.vectors import clear, move_towards
from emtool.models.base import Core


class OnlineStep(NamedTuple):
    estimate: Floats

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        # Ŝ_{k+1} = Ŝ_k + γ (s̄_B∘T(Ŝ_k) − Ŝ_k)
        clear(self.estimate)
        model.add_s_bar(self.estimate, theta, batch)
        move_towards(s, self.estimate, gamma)


def online_em(path: Path, iterations: float = inf) -> Iterator[None]:
    path.s[:] = path.full_pass()  # Ŝ_0 = s̄∘T(Ŝ_init)
    yield
    yield from path.iterate(OnlineStep(path.new_statistic()), iterations)
