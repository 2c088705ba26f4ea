"""SQUAREM (Varadhan and Roland 2008), with the third step length, on the map F = s̄∘T."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.errors import OutsideDomain


@algorithm("SQUAREM", samples=False, grid={"growth": (1.5, 2, 4, 8, 16)})
def squarem(path: SamplePath, growth: float = 4.0, slack: float = 1.0) -> Iterator[None]:
    """The cap on α changes by the factor `growth`. The total log-likelihood may fall by `slack`."""
    here = path.pass_at(path.s)
    cap = 1.0
    yield
    while True:
        passes = path.full_passes
        first = here.full.s_bar
        second = path.pass_at(first).full.s_bar
        r = first - here.s
        v = second - 2 * first + here.s
        r_norm, v_norm = (float(np.linalg.norm(path.model.to_paper(x))) for x in (r, v))
        alpha = max(1.0, min(cap, r_norm / v_norm)) if v_norm else 1.0
        proposal = here.s + 2 * alpha * r + alpha**2 * v
        accepted = None
        with suppress(OutsideDomain):
            if alpha > 1.01:
                proposal = path.pass_at(proposal).full.s_bar  # the stabilising EM step
            there = path.pass_at(proposal)
            if there.neg_w >= here.neg_w - slack / path.model.n:
                accepted = there
        if accepted is None:
            cap = max(1.0, cap / growth) if alpha == cap else cap
            alpha = 1.0
        if alpha == cap:
            cap *= growth
        here = accepted or path.pass_at(second)
        path.s[:] = here.s
        path.count_outer_step(path.full_passes - passes)
        yield
