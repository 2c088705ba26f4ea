"""DAAREM (Henderson and Varadhan 2019): damped, restarted Anderson acceleration of F = s̄∘T."""

from collections.abc import Iterator
from math import ceil, exp, log

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.errors import InputError, OutsideDomain
from emtool.support.arrays import Floats


def damped_least_squares(matrix: Floats, target: Floats, delta: float) -> Floats:
    """The ridge solution whose squared norm is `delta` times that of the least-squares one."""
    u, d, vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int((d > 1e-12 * d[0]).sum())
    plain = target @ u[:, :rank] / d[:rank]
    if not plain.any():
        return np.zeros(matrix.shape[1])

    def ridge(log_penalty: float) -> Floats:
        return plain / (1 + exp(log_penalty) * (d[0] / d[:rank]) ** 2)

    def excess(log_penalty: float) -> float:
        return float(np.square(ridge(log_penalty)).sum() / np.square(plain).sum()) - delta

    return ridge(brentq(excess, -120, 120) if excess(-120) > 0 > excess(120) else -120) @ vt[:rank]


@algorithm("DAAREM", samples=False, grid={"m": (3, 5, 10, 20), "kappa": (2, 5, 12, 25, 50)})
def daarem(
    path: SamplePath, m: int = 10, kappa: float = 25.0, alpha: float = 1.2, slack: float = 0.01
) -> Iterator[None]:
    """Restarts every `m` steps. The total log-likelihood may fall by `slack` in a step."""
    if m < 1 or alpha <= 1:
        raise InputError("daarem needs m of 1 or more, and alpha above 1")
    to_paper = path.model.to_paper
    m = min(m, ceil(len(to_paper(path.s)) / 2))
    before = path.pass_at(path.s)
    yield
    here = path.pass_at(before.full.s_bar)
    path.s[:] = here.s
    path.count_outer_step()
    yield
    successes = 0.0
    at_restart = here.neg_w
    moves: list[Floats] = []  # differences of F, which are those of x plus those of h
    changes: list[Floats] = []  # differences of h
    while True:
        passes = path.full_passes
        moves.append(here.full.s_bar - before.full.s_bar)
        changes.append(to_paper(here.h - before.h))
        delta = expit((successes - kappa) * log(alpha))  # δ_k = 1 / (1 + α^(κ − s_k))
        weights = damped_least_squares(np.transpose(changes), to_paper(here.h), delta)
        try:
            there = path.pass_at(here.full.s_bar - weights @ moves)
        except OutsideDomain:
            there = None
            moves = []
            changes = []
        if there and there.neg_w >= here.neg_w - slack / path.model.n:
            before = here
            here = there
            successes = successes + 1
        else:
            before = here
            here = path.pass_at(here.full.s_bar)
        if len(moves) == m:
            if here.neg_w < at_restart:
                successes = max(successes - m, -2 * kappa)
            moves = []
            changes = []
            at_restart = here.neg_w
        path.s[:] = here.s
        path.count_outer_step(path.full_passes - passes)
        yield
