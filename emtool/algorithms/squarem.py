"""SQUAREM (Varadhan and Roland 2008), with the third step length, on the map F = s̄∘T."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.errors import OutsideDomain

# With α = 1 the proposal is just two EM steps, so up to this α it gets no stabilising step.
_NEARLY_ONE = 1.01


@algorithm("SQUAREM", samples=False, grid={"growth": (1.5, 2, 4, 8, 16)})
def squarem(path: SamplePath, growth: float = 4.0, slack: float = 1.0) -> Iterator[None]:
    """Take two EM steps, and extrapolate along them with a step length α.

    α has a cap, which grows or shrinks by the factor `growth` whenever α reaches it. If the total
    log-likelihood would fall by more than `slack`, the two EM steps are kept instead.
    """
    current = path.pass_at(path.s)
    cap = 1.0
    yield
    while True:
        passes_before = path.full_passes
        first = current.full.s_bar  # F(Ŝ)
        second = path.pass_at(first).full.s_bar  # F(F(Ŝ))
        r = first - current.s
        v = second - 2 * first + current.s
        r_norm = float(np.linalg.norm(path.model.to_paper(r)))
        v_norm = float(np.linalg.norm(path.model.to_paper(v)))
        alpha = max(1.0, min(cap, r_norm / v_norm)) if v_norm else 1.0
        proposal = current.s + 2 * alpha * r + alpha**2 * v

        accepted = None
        with suppress(OutsideDomain):
            if alpha > _NEARLY_ONE:
                proposal = path.pass_at(proposal).full.s_bar  # the stabilising EM step
            candidate = path.pass_at(proposal)
            if candidate.neg_w >= current.neg_w - slack / path.model.n:
                accepted = candidate

        if accepted is None:
            if alpha == cap:
                cap = max(1.0, cap / growth)
            alpha = 1.0
        if alpha == cap:
            cap *= growth

        current = path.pass_at(second) if accepted is None else accepted
        path.s[:] = current.s
        path.count_outer_step(path.full_passes - passes_before)
        yield
