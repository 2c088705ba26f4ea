"""EM in the expectation space (Dempster, Laird and Rubin 1977)."""

from collections.abc import Iterator

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm


@algorithm("EM", samples=False)
def em(path: SamplePath) -> Iterator[None]:
    """Make a full E-step and an M-step in each iteration."""
    path.s[:] = path.pass_at(path.s).full.s_bar  # Ŝ_0 = s̄∘T(Ŝ_init)
    yield
    while True:
        path.s[:] = path.pass_at(path.s).full.s_bar  # Ŝ_{k+1} = s̄∘T(Ŝ_k)
        path.count_outer_step()
        yield
