"""The matrix products of a block of rows. Quadratic features are formed in registers.

Results have a multiple of TILE_ROWS rows, and their columns are rounded up to whole vectors.
"""

from collections.abc import Iterator
from typing import Any

from numba.core import types

from emtool.kernels.simd import LANES, emit_load, emit_splat, instruction
from emtool.kernels.tiles import Value, add_lane_sums, runs, summed, write, zeros

TILE_ROWS = 4
# Rows and vectors of a tile. It fills three quarters of AVX-512's 32 registers, or of AVX2's 16.
_HEIGHTS, _WIDTHS = ((12, 8, 4), (2, 1)) if LANES == 8 else ((4,), (3, 1))


def _tiles(
    builder: Any, height: Value, width: Value, widths: tuple[int, ...] = _WIDTHS
) -> Iterator[tuple[list[Value], list[Value]]]:
    for rows in runs(builder, height.type(0), height, _HEIGHTS, TILE_ROWS, 1):
        for columns in runs(builder, width.type(0), width, widths, LANES, LANES):
            yield rows, columns


@instruction(types.none)
def polynomials(
    builder: Any, out: Any, height: Value, count: Value, table: Any, z: Any, linear: Value,
    at: Value, left: Any, right: Any, pairs: Value,
) -> None:  # fmt: skip
    """out[:height, :count] ← table[:, :linear] @ z + table[:, at:] @ (z[left] · z[right])."""
    for rows, columns in _tiles(builder, height, count):

        def vectors(k: Value, columns: list[Value] = columns) -> list[Value]:
            return [emit_load(builder, z(k, r)) for r in columns]

        def single(k: Value, rows: list[Value] = rows) -> Any:
            return [table(i, k) for i in rows], vectors(k)

        def paired(k: Value, rows: list[Value] = rows) -> Any:
            factors = (vectors(builder.load(side(k))) for side in (left, right))
            place = builder.add(at, k)
            return [table(i, place) for i in rows], list(map(builder.fmul, *factors))

        tile = summed(builder, zeros(len(rows), len(columns)), linear, single)
        write(builder, summed(builder, tile, pairs, paired), out, rows, columns, adding=False)


@instruction(types.none)
def add_product(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value
) -> None:
    """out[:height, :width] += left[:, :depth] @ right[:depth]."""
    for rows, columns in _tiles(builder, height, width):

        def factors(k: Value, rows: list[Value] = rows, columns: list[Value] = columns) -> Any:
            return [left(i, k) for i in rows], [emit_load(builder, right(k, j)) for j in columns]

        tile = summed(builder, zeros(len(rows), len(columns)), depth, factors)
        write(builder, tile, out, rows, columns, adding=True)


@instruction(types.none)
def add_product_and_squares(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value,
    at: Value,
) -> None:  # fmt: skip
    """As `add_product`, and out[:, at:] += left @ right², squared cell by cell."""
    for rows, (j,) in _tiles(builder, height, width, (1,)):

        def factors(k: Value, rows: list[Value] = rows, j: Value = j) -> Any:
            vector = emit_load(builder, right(k, j))
            return [left(i, k) for i in rows], [vector, builder.fmul(vector, vector)]

        tile = summed(builder, zeros(len(rows), 2), depth, factors)
        write(builder, tile, out, rows, [j, builder.add(at, j)], adding=True)


@instruction(types.none)
def add_pair_products(
    builder: Any, out: Any, height: Value, at: Value, weights: Any, z: Any, count: Value,
    left: Any, right: Any, pairs: Value,
) -> None:  # fmt: skip
    """out[:height, at:] += weights @ (z[left] · z[right])ᵀ, over `count` columns rounded up.

    An odd last pair is also added to the next column.
    """
    zero, one, lanes = (count.type(k) for k in (0, 1, LANES))
    depth, last = (
        builder.sdiv(builder.add(count, count.type(LANES - 1)), lanes),
        builder.sub(pairs, one),
    )
    for rows in runs(builder, zero, height, _HEIGHTS, TILE_ROWS, 1):
        for first, second in runs(builder, zero, pairs, (2,), 2, 1):
            second = builder.select(builder.icmp_signed("<", second, last), second, last)
            sides = [[builder.load(side(f)) for side in (left, right)] for f in (first, second)]

            def factors(k: Value, rows: list[Value] = rows, sides: list[Any] = sides) -> Any:
                r = builder.mul(k, lanes)
                products = [
                    builder.fmul(*(emit_load(builder, z(j, r)) for j in pair)) for pair in sides
                ]
                return [weights(i, r) for i in rows], products

            tile = summed(builder, zeros(len(rows), 2), depth, factors, lanewise=True)
            add_lane_sums(builder, tile, [out(i, builder.add(at, first)) for i in rows])


@instruction(types.none)
def add_upper_scatter(
    builder: Any, out: Any, size: Value, z: Any, chosen: Any, weights: Any, count: Value
) -> None:
    """out[:size, :size] += Σ weights[r] z[r] z[r]ᵀ over chosen[:count], in its upper triangle."""
    for rows in runs(builder, size.type(0), size, sorted({LANES, TILE_ROWS})[::-1], TILE_ROWS, 1):
        diagonal = builder.and_(rows[0], size.type(-LANES))
        for columns in runs(builder, diagonal, size, (2, 1), LANES, LANES):

            def factors(k: Value, rows: list[Value] = rows, columns: list[Value] = columns) -> Any:
                r = builder.load(chosen(k))
                weight = emit_splat(builder, builder.load(weights(r)))
                scaled = [builder.fmul(weight, emit_load(builder, z(r, j))) for j in columns]
                first = z(r, rows[0])  # constant offsets from it need no registers
                return [builder.gep(first, [r.type(i)]) for i in range(len(rows))], scaled

            tile = summed(builder, zeros(len(rows), len(columns)), count, factors)
            write(builder, tile, out, rows, columns, adding=True)
