"""A matrix product for small operands, with a tile of the result held in registers."""

from emtool.arrays import Floats
from emtool.kernels.jit import inlined, typed_kernel
from emtool.kernels.simd import LANES, Vector, fma, load, splat, splat_at, store

TILE_ROWS = 4
_SECOND, _THIRD = LANES, 2 * LANES
_TILE_COLUMNS = 3 * LANES


@inlined
def _add_column(out: Floats, i: int, j: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(out, i, j, load(out, i, j) + a)
    store(out, i + 1, j, load(out, i + 1, j) + b)
    store(out, i + 2, j, load(out, i + 2, j) + c)
    store(out, i + 3, j, load(out, i + 3, j) + d)


@typed_kernel("void(f8[:, ::1], i8, f8[:, ::1], i8, f8[:, ::1], i8, i8)")
def add_product(
    out: Floats, out_at: int, left: Floats, left_at: int, right: Floats, depth: int, columns: int
) -> None:
    """out[:, out_at:][:, :columns] += left[:, left_at:][:, :depth] @ right[:depth, :columns].

    `out` has a multiple of TILE_ROWS rows, and `columns` is rounded up to whole vectors.
    Twelve sums, three operands and one broadcast fill the 16 registers of AVX2.
    """
    j = 0
    while j + _THIRD < columns:
        for i in range(0, out.shape[0], TILE_ROWS):
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = splat(0.0)
            for k in range(depth):
                r0, r1 = load(right, k, j), load(right, k, j + _SECOND)
                r2 = load(right, k, j + _THIRD)
                x = splat_at(left, i, left_at + k)
                a0, a1, a2 = fma(x, r0, a0), fma(x, r1, a1), fma(x, r2, a2)
                x = splat_at(left, i + 1, left_at + k)
                b0, b1, b2 = fma(x, r0, b0), fma(x, r1, b1), fma(x, r2, b2)
                x = splat_at(left, i + 2, left_at + k)
                c0, c1, c2 = fma(x, r0, c0), fma(x, r1, c1), fma(x, r2, c2)
                x = splat_at(left, i + 3, left_at + k)
                d0, d1, d2 = fma(x, r0, d0), fma(x, r1, d1), fma(x, r2, d2)
            _add_column(out, i, out_at + j, a0, b0, c0, d0)
            _add_column(out, i, out_at + j + _SECOND, a1, b1, c1, d1)
            _add_column(out, i, out_at + j + _THIRD, a2, b2, c2, d2)
        j += _TILE_COLUMNS
    while j < columns:
        for i in range(0, out.shape[0], TILE_ROWS):
            a0 = b0 = c0 = d0 = splat(0.0)
            for k in range(depth):
                r0 = load(right, k, j)
                a0 = fma(splat_at(left, i, left_at + k), r0, a0)
                b0 = fma(splat_at(left, i + 1, left_at + k), r0, b0)
                c0 = fma(splat_at(left, i + 2, left_at + k), r0, c0)
                d0 = fma(splat_at(left, i + 3, left_at + k), r0, d0)
            _add_column(out, i, out_at + j, a0, b0, c0, d0)
        j += LANES
