"""The statistic and the M-step that the mixed models share.

A group's effects are Λ b, with b ~ N(0, I) and a lower triangular Λ, so that their covariance is
D = Λ Λᵀ. Plain EM on the effects creeps wherever the data say very much or very little about them.
Two changes to its missing data cure that:

- The coefficients β are partly centred in the effects, each group by the amount that suits it
  (Meng and van Dyk 1997). In the linear model their update is then generalised least squares.
- The covariance is expanded (Liu, Rubin and Wu 1998). The M-step refits both Λ and the covariance
  S of b, and then folds S into Λ. A variance of 0 is then an ordinary point.

The refits are steps away from the θ of the E-step, so the statistic carries that θ along.
Triangles and symmetric matrices are stored row by row, up to the diagonal.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.solve import invert_in_place
from emtool.support.arrays import Floats

_RIDGE = 1e-12
"""This is added to an information's diagonal, which vanishes if a coefficient has no finite best.
It shortens the steps, and moves no fixed point."""


@inlined
def lower(row: int, column: int) -> int:
    """The place of an entry in a lower triangle. lower(q, 0) is the size of one with q rows."""
    return row * (row + 1) // 2 + column


class MixedLayout(NamedTuple):
    """Where each part of the statistic begins. Both it and θ begin with β, (p,), and then Λ."""

    p: int
    q: int
    factor: int  # Λ
    score: int  # of β, and then of Λ
    coefficient_information: int
    factor_information: int
    effect_moments: int  # E[b bᵀ]
    end: int

    @classmethod
    def of(cls, p: int, q: int) -> "MixedLayout":
        n_factor = lower(q, 0)
        sizes = [p, n_factor, p + n_factor, lower(p, 0), lower(n_factor, 0), n_factor]
        return cls(p, q, *np.cumsum(sizes).tolist())

    def new_scratch(self) -> Floats:
        """Allocate the matrix that `maximise_shared` needs."""
        size = max(self.p, lower(self.q, 0))
        return np.zeros((size, size))


@subroutine
def _refit(matrix: Floats, theta: Floats, s: Floats, score: Floats, information: Floats) -> float:
    """theta ← s + information⁻¹ score. Returns scoreᵀ information⁻¹ score, or NaN if undefined."""
    size = len(score)
    for a in range(size):
        for c in range(a + 1):
            matrix[a, c] = information[lower(a, c)]
            matrix[c, a] = information[lower(a, c)]
        matrix[a, a] += _RIDGE
    invert_in_place(matrix, size)  # It becomes NaN if it is not positive definite.

    explained = 0.0
    for a in range(size):
        step = 0.0
        for c in range(size):
            step += matrix[a, c] * score[c]
        theta[a] = s[a] + step
        explained += step * score[a]
    return explained


@subroutine
def _fold_in(matrix: Floats, factor: Floats, moments: Floats, q: int) -> bool:
    """Λ ← Λ C, for the Cholesky factor C of E[b bᵀ]. Returns False if there is no such factor."""
    for a in range(q):
        for c in range(a + 1):
            entry = moments[lower(a, c)]
            for k in range(c):
                entry -= matrix[a, k] * matrix[c, k]
            if c < a:
                matrix[a, c] = entry / matrix[c, c]
            elif entry > 0.0:
                matrix[a, a] = sqrt(entry)
            else:
                return False

    for a in range(q):
        for c in range(a + 1):  # An entry needs only those to its right, which are still the old.
            total = 0.0
            for k in range(c, a + 1):
                total += factor[lower(a, k)] * matrix[k, c]
            factor[lower(a, c)] = total
    return True


@subroutine
def maximise_shared(at: MixedLayout, matrix: Floats, theta: Floats, s: Floats) -> float:
    """Write β and Λ into θ.

    Returns the sum of squares that the refit of Λ explains, or −1 if T is undefined at s.
    """
    coefficient_score = s[at.score : at.score + at.p]
    factor_score = s[at.score + at.p : at.coefficient_information]
    factor = theta[at.factor :]
    by_coefficients = _refit(matrix, theta, s, coefficient_score, s[at.coefficient_information :])
    by_factor = _refit(matrix, factor, s[at.factor :], factor_score, s[at.factor_information :])
    is_defined = by_coefficients >= 0.0 and by_factor >= 0.0
    if is_defined and _fold_in(matrix, factor, s[at.effect_moments :], at.q):
        return by_factor
    return -1.0
