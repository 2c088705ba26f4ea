"""Geom-SPIDER-EM (Fort, Moulines and Wai, arXiv 2011.12392): inner loops of geometric length."""

from collections.abc import Iterator

from emtool.algorithms.path import SamplePath
from emtool.algorithms.spider_em import restarted
from emtool.algorithms.traits import algorithm
from emtool.kernels.vectors import move_towards


@algorithm("Geom-SPIDER-EM")
def geom_spider_em(path: SamplePath) -> Iterator[None]:
    """Run SPIDER-EM with a geometric number ξ of iterations in each inner loop."""
    mean_length = max(1, path.tuning.inner_steps - 1)  # SPIDER-EM's fixed length
    step = restarted(path)  # Ŝ_{1,0} = Ŝ_{1,−1} = Ŝ_init
    yield
    while True:
        xi = int(path.rng.geometric(1 / mean_length))  # on {1, 2, …}
        yield from path.iterate(step, xi)
        step = restarted(path)  # Ŝ_{t+1,−1} = Ŝ_{t,ξ}
        move_towards(path.s, step.estimate, path.next_step_size())  # Ŝ_{t+1,0}
        path.count_outer_step()
        yield
