"""The arrays of the centred kernels. They have a column for each component, padded to vectors.

θ is a table with these rows:

- row 0 holds the logit's constant;
- the p rows from 1 on hold the means;
- the p rows from 1 + p on hold the gap terms, which a missing cell takes from the constant;
- the rows from 1 + 2p on describe the covariance.

For a matrix Σ = L D Lᵀ, the last part is the lower triangle of L⁻¹ with D⁻¹ on its diagonal. If the
data has gaps, the lower triangle of Σ⁻¹ follows. For variances, it is their p reciprocals and then
the p variances themselves. A triangle is stored row after row.
"""

from typing import NamedTuple

from emtool.kernels.jit import inlined
from emtool.kernels.simd import padded
from emtool.support.arrays import Floats, aligned_zeros

GROUP = 4
"""So many rows are worked on together, so that each loaded coefficient serves them all."""


@inlined
def triangle(i: int) -> int:
    """The size of a lower triangle with i rows, which is also where row i of any starts."""
    return i * (i + 1) >> 1


class Scratch(NamedTuple):
    """One thread's working space for a block of m rows. G is g, padded to whole vectors."""

    g: int
    p: int
    matrices: bool  # whether the covariances are matrices, and not variances
    conditional: bool  # see `CovarianceType.conditional`
    gaps: bool  # whether a cell may be missing
    cells: Floats  # (m, padded p)
    deviations: Floats  # (m · p, G): cell − mean, or its expectation in a gap; 0 for variances
    by_row: Floats  # (m, G): logits, and later responsibilities
    sums: Floats  # the mass, p first moments, and a lower triangle or p squares, about the means
    spare: Floats  # (p + 2 · triangle, G): room for a vector and two triangles
    conditionals: Floats  # for each pattern of gaps, a log-term and then the gaps' covariance

    @classmethod
    def of(cls, g: int, p: int, matrices: bool, conditional: bool, gaps: bool, m: int) -> "Scratch":
        """Allocate the arrays. All but `cells` are consecutive slices of one allocation."""
        n_products = triangle(p) if matrices else p
        most_patterns = m if gaps and matrices else 0
        by_row_at = m * p
        sums_at = by_row_at + m
        spare_at = sums_at + 1 + p + n_products
        conditionals_at = spare_at + p + 2 * n_products
        space = aligned_zeros(conditionals_at + most_patterns * (1 + n_products), padded(g))
        return cls(
            g,
            p,
            matrices,
            conditional,
            gaps,
            cells=aligned_zeros(m, padded(p)),
            deviations=space[:by_row_at],
            by_row=space[by_row_at:sums_at],
            sums=space[sums_at:spare_at],
            spare=space[spare_at:conditionals_at],
            conditionals=space[conditionals_at:],
        )
