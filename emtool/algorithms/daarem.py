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

# A singular value below this share of the largest counts as zero.
_RANK_TOLERANCE = 1e-12
# The logarithm of the ridge penalty is sought between minus this and this.
_LOG_PENALTY_BOUND = 120


def damped_least_squares(matrix: Floats, target: Floats, delta: float) -> Floats:
    """Solve matrix @ x ≈ target by ridge regression, for a (q, m) matrix. Returns x, (m,).

    The penalty is the one that makes ‖x‖² `delta` times that of the least-squares solution.
    """
    u, singular_values, vt = np.linalg.svd(matrix, full_matrices=False)
    largest = singular_values[0]
    rank = int((singular_values > _RANK_TOLERANCE * largest).sum())
    singular_values = singular_values[:rank]

    # Until the last line, solutions are in the basis of the right singular vectors.
    undamped = target @ u[:, :rank] / singular_values
    if not undamped.any():
        return np.zeros(matrix.shape[1])

    def ridge(log_penalty: float) -> Floats:
        return undamped / (1 + exp(log_penalty) * (largest / singular_values) ** 2)

    def excess(log_penalty: float) -> float:
        return float(np.square(ridge(log_penalty)).sum() / np.square(undamped).sum()) - delta

    if excess(-_LOG_PENALTY_BOUND) > 0 > excess(_LOG_PENALTY_BOUND):
        log_penalty = brentq(excess, -_LOG_PENALTY_BOUND, _LOG_PENALTY_BOUND)
    else:
        log_penalty = -_LOG_PENALTY_BOUND
    return ridge(log_penalty) @ vt[:rank]


@algorithm("DAAREM", samples=False, grid={"m": (3, 5, 10, 20), "kappa": (2, 5, 12, 25, 50)})
def daarem(
    path: SamplePath, m: int = 10, kappa: float = 25.0, alpha: float = 1.2, slack: float = 0.01
) -> Iterator[None]:
    """Extrapolate from the steps since the last restart, and restart every `m` steps.

    The damping eases with each accepted step: δ is ½ after `kappa` of them, and each multiplies
    its odds by `alpha`. If the total log-likelihood would fall by more than `slack`, a plain EM
    step is taken instead.
    """
    if m < 1 or alpha <= 1:
        raise InputError("daarem needs m of 1 or more, and alpha above 1")
    to_paper = path.model.to_paper
    m = min(m, ceil(len(to_paper(path.s)) / 2))

    # The first iteration is a plain EM step, which gives the first difference.
    previous = path.pass_at(path.s)
    yield
    current = path.pass_at(previous.full.s_bar)
    path.s[:] = current.s
    path.count_outer_step()
    yield

    successes = 0.0  # s_k
    neg_w_at_restart = current.neg_w
    f_differences: list[Floats] = []  # These are the differences of Ŝ plus those of h.
    h_differences: list[Floats] = []
    while True:
        passes_before = path.full_passes
        f_differences.append(current.full.s_bar - previous.full.s_bar)
        h_differences.append(to_paper(current.h - previous.h))
        delta = expit((successes - kappa) * log(alpha))  # δ_k = 1 / (1 + α^(κ − s_k))
        weights = damped_least_squares(np.transpose(h_differences), to_paper(current.h), delta)
        try:
            candidate = path.pass_at(current.full.s_bar - weights @ f_differences)
        except OutsideDomain:
            candidate = None
            f_differences = []
            h_differences = []

        previous = current
        if candidate is not None and candidate.neg_w >= current.neg_w - slack / path.model.n:
            current = candidate
            successes += 1
        else:
            current = path.pass_at(current.full.s_bar)

        # Restart, with more damping if the likelihood has fallen since the last restart.
        if len(f_differences) == m:
            if current.neg_w < neg_w_at_restart:
                successes = max(successes - m, -2 * kappa)
            f_differences = []
            h_differences = []
            neg_w_at_restart = current.neg_w

        path.s[:] = current.s
        path.count_outer_step(path.full_passes - passes_before)
        yield
