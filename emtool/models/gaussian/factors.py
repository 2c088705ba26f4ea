"""Factorising a small symmetric matrix in every lane at once."""

from emtool.kernels.jit import subroutine
from emtool.kernels.simd import fma, lane_sum, load, splat, store, where_less
from emtool.models.gaussian.centred_layout import triangle
from emtool.support.arrays import Floats


@subroutine
def inverse_factor(
    out: Floats, out_at: int, matrix: Floats, at: int, spare: Floats, size: int, c: int
) -> bool:
    """out ← L⁻¹ with D⁻¹ on its diagonal, for matrix = L D Lᵀ, in the lanes from column c.

    Both are lower triangles from the given rows on. False if one is not positive definite.
    """
    zero = splat(0.0)
    for i in range(size):
        # Row i of L⁻¹ removes from column i what the earlier, decorrelated columns explain.
        row = at + triangle(i)
        pivot = load(matrix, at + triangle(i) + i, c)
        for k in range(i):
            shared = load(matrix, row + k, c)
            earlier = out_at + triangle(k)
            for j in range(k):
                shared = fma(load(out, earlier + j, c), load(matrix, row + j, c), shared)
            slope = shared * load(out, earlier + k, c)
            store(spare, k, c, slope)
            pivot = pivot - slope * shared
        bounded = where_less(pivot, splat(1e300), zero, splat(1.0))
        if lane_sum(where_less(splat(1e-300), pivot, bounded, splat(1.0))):
            return False
        for j in range(i):
            total = load(spare, j, c)
            for k in range(j + 1, i):
                total = fma(load(spare, k, c), load(out, out_at + triangle(k) + j, c), total)
            store(out, out_at + triangle(i) + j, c, zero - total)
        store(out, out_at + triangle(i) + i, c, splat(1.0) / pivot)
    return True


@subroutine
def inverse_from_factor(
    out: Floats, out_at: int, factor: Floats, at: int, size: int, c: int
) -> None:
    """out ← L⁻ᵀ D⁻¹ L⁻¹, as a lower triangle."""
    for a in range(size):
        own = load(factor, at + triangle(a) + a, c)
        for b in range(a + 1):
            total = own if a == b else own * load(factor, at + triangle(a) + b, c)
            for i in range(a + 1, size):
                row = at + triangle(i)
                scaled = load(factor, row + a, c) * load(factor, row + i, c)
                total = fma(scaled, load(factor, row + b, c), total)
            store(out, out_at + triangle(a) + b, c, total)
