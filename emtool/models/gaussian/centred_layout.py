"""The arrays of the centred kernels. Each has a column for each component, padded to vectors.

θ's rows are the logit's constant, p means, p log-terms for missing cells, and then

- for matrices, L⁻¹ of Σ = L D Lᵀ as a lower triangle with D⁻¹ on its diagonal, and with gaps, Σ⁻¹;
- for variances, their reciprocals, and the variances themselves.
"""

from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined
from emtool.kernels.simd import padded
from emtool.support.arrays import Floats, aligned_zeros

GROUP = 4
"""Rows that are worked on together, so that each loaded coefficient serves four."""


@inlined
def triangle(i: int) -> int:
    return i * (i + 1) >> 1


class Scratch(NamedTuple):
    """One thread's, for a block of m rows."""

    g: int
    p: int
    matrices: bool
    conditional: bool
    gaps: bool
    cells: Floats  # (m, padded p)
    deviations: Floats  # (m · p, G): row − mean, as expected for a gap; for variances it stays 0
    by_row: Floats  # (m, G): logits, and later responsibilities
    sums: Floats  # the mass, p first moments and a lower triangle or p squares, about the means
    spare: Floats  # (p + 2 · triangle, G)
    conditionals: Floats  # for each pattern of gaps, a log-term and the gaps' covariance

    @classmethod
    def of(cls, g: int, p: int, matrices: bool, conditional: bool, gaps: bool, m: int) -> "Scratch":
        seconds = triangle(p) if matrices else p
        patterned = gaps and matrices
        heights = m * p, m, 1 + p + seconds, p + 2 * seconds, m * (1 + seconds) * patterned
        space = aligned_zeros(sum(heights), padded(g))
        ends = np.cumsum(heights).tolist()
        parts = (space[end - height : end] for height, end in zip(heights, ends, strict=True))
        return cls(g, p, matrices, conditional, gaps, aligned_zeros(m, padded(p)), *parts)
