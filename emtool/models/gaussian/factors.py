"""Factorising a small symmetric matrix in every vector lane at once.

A table has a column for each component. It holds a matrix as a lower triangle, row after row, from
a given row of the table on. Both functions work on the vector of columns from c on.
"""

from emtool.kernels.jit import subroutine
from emtool.kernels.simd import fma, lane_sum, load, splat, store, where_less
from emtool.models.base import HUGE, TINY
from emtool.models.gaussian.centred_layout import triangle
from emtool.support.arrays import Floats


@subroutine
def inverse_factor(
    out: Floats, out_at: int, matrix: Floats, matrix_at: int, slopes: Floats, size: int, c: int
) -> bool:
    """out ← L⁻¹ with D⁻¹ on its diagonal, for matrix = L D Lᵀ.

    The first `size` rows of `slopes` are scratch. Returns False if the matrix in any lane is not
    positive definite.
    """
    zero = splat(0.0)
    one = splat(1.0)
    for i in range(size):
        # Row i of L⁻¹ removes from column i what the earlier, decorrelated columns explain. So
        # regress it on each of those. The variance that is left is the pivot D_i.
        row_at = matrix_at + triangle(i)
        pivot = load(matrix, row_at + i, c)
        for k in range(i):
            covariance = load(matrix, row_at + k, c)
            earlier_at = out_at + triangle(k)
            for j in range(k):
                coefficient = load(out, earlier_at + j, c)
                covariance = fma(coefficient, load(matrix, row_at + j, c), covariance)
            slope = covariance * load(out, earlier_at + k, c)
            store(slopes, k, c, slope)
            pivot = pivot - slope * covariance

        too_large = where_less(pivot, splat(HUGE), zero, one)
        out_of_range = where_less(splat(TINY), pivot, too_large, one)
        if lane_sum(out_of_range):
            return False

        # Turn the slopes on the decorrelated columns into slopes on the original ones.
        for j in range(i):
            total = load(slopes, j, c)
            for k in range(j + 1, i):
                total = fma(load(slopes, k, c), load(out, out_at + triangle(k) + j, c), total)
            store(out, out_at + triangle(i) + j, c, zero - total)
        store(out, out_at + triangle(i) + i, c, one / pivot)
    return True


@subroutine
def inverse_from_factor(
    out: Floats, out_at: int, factor: Floats, factor_at: int, size: int, c: int
) -> None:
    """out ← L⁻ᵀ D⁻¹ L⁻¹, which is the matrix's inverse, from the result of `inverse_factor`."""
    for a in range(size):
        inverse_pivot = load(factor, factor_at + triangle(a) + a, c)
        for b in range(a + 1):
            # Entry (a, b) sums over the rows i ≥ a of L⁻¹, whose diagonal of ones is not stored.
            if a == b:
                total = inverse_pivot
            else:
                total = inverse_pivot * load(factor, factor_at + triangle(a) + b, c)
            for i in range(a + 1, size):
                row_at = factor_at + triangle(i)
                scaled = load(factor, row_at + a, c) * load(factor, row_at + i, c)
                total = fma(scaled, load(factor, row_at + b, c), total)
            store(out, out_at + triangle(a) + b, c, total)
