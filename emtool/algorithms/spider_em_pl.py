"""SPIDER-EM-PL: SPIDER-EM restarted after a random number of inner steps."""

from collections.abc import Iterator

from emtool.algorithms.path import SamplePath
from emtool.algorithms.spider_em import restarted
from emtool.algorithms.traits import algorithm
from emtool.errors import InputError


@algorithm("SPIDER-EM-PL")
def spider_em_pl(path: SamplePath) -> Iterator[None]:
    """Run ξ inner iterations of SPIDER-EM, for a uniform ξ, and restart from where they end."""
    if path.tuning.inner_steps < 2:
        raise InputError(
            "spider-em-pl draws its loop length below k_in; set --inner-steps 2 or more"
        )
    step = restarted(path)  # Ŝ_{1,0} = Ŝ_{1,−1} = Ŝ_init
    yield
    while True:
        xi = int(path.rng.integers(1, path.tuning.inner_steps))  # uniform on {1, …, k_in − 1}
        yield from path.iterate(step, xi)
        step = restarted(path)  # Ŝ_{t+1,0} = Ŝ_{t+1,−1} = Ŝ_{t,ξ}
        path.count_outer_step()
        yield
