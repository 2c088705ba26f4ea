"""The matrix products of a block of rows. Quadratic features are formed in registers.

Results have a multiple of TILE_ROWS rows, and their columns are rounded up to whole vectors.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from numba.core import types

from emtool.kernels.simd import (
    LANES,
    emit_load,
    emit_load_full,
    emit_splat,
    full_vector,
    instruction,
)
from emtool.kernels.tiles import (
    OuterProduct,
    Place,
    Value,
    add_lane_sums,
    index,
    least,
    runs,
    summed,
    write,
)

TILE_ROWS = 4
# Rows and vectors of a tile. It fills three quarters of AVX-512's 32 registers, or of AVX2's 16.
_HEIGHTS, _WIDTHS = ((12, 8, 4), (2, 1)) if LANES == 8 else ((4,), (3, 1))


def _tiles(
    builder: Any, height: Value, width: Value, widths: Sequence[int], lanes: int = LANES
) -> Iterator[Place]:
    for rows in runs(builder, index(0), height, _HEIGHTS, TILE_ROWS, 1):
        for columns in runs(builder, index(0), width, widths, lanes, lanes):
            yield Place(rows, columns)


def _product(builder: Any, z: Any, sides: list[Value], r: Value) -> Value:
    return builder.fmul(*(emit_load(builder, z(j, r)) for j in sides))


@instruction(types.none)
def add_polynomials(
    builder: Any, out: Any, height: Value, count: Value, table: Any, z: Any, linear: Value,
    at: Value, left: Any, right: Any, pairs: Value,
) -> None:  # fmt: skip
    """out[:height, :count] += table[:, :linear] @ z + table[:, at:] @ (z[left] · z[right])."""

    def single(place: Place, k: Value) -> OuterProduct:
        vectors = [emit_load(builder, z(k, r)) for r in place.columns]
        return [table(i, k) for i in place.rows], vectors

    def paired(place: Place, k: Value) -> OuterProduct:
        sides = [builder.load(side(k)) for side in (left, right)]
        column = builder.add(at, k)
        vectors = [_product(builder, z, sides, r) for r in place.columns]
        return [table(i, column) for i in place.rows], vectors

    for place in _tiles(builder, height, count, _WIDTHS):
        tile = summed(builder, place, linear, single)
        write(builder, summed(builder, place, pairs, paired, tile), out, place)


@instruction(types.none)
def add_product(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value
) -> None:
    """out[:height, :width] += left[:, :depth] @ right[:depth], all in float64 or all in float32."""
    kind = full_vector(out(index(0), index(0)).type.pointee)

    def term(place: Place, k: Value) -> OuterProduct:
        vectors = [emit_load_full(builder, right(k, j)) for j in place.columns]
        return [left(i, k) for i in place.rows], vectors

    for place in _tiles(builder, height, width, _WIDTHS, kind.count):
        zeros = [[kind(None)] * len(place.columns)] * len(place.rows)
        write(builder, summed(builder, place, depth, term, zeros), out, place)


@instruction(types.none)
def add_product_and_squares(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value,
    at: Value,
) -> None:  # fmt: skip
    """As `add_product`, and out[:, at:] += left @ right², squared cell by cell."""

    def term(place: Place, k: Value) -> OuterProduct:
        vector = emit_load(builder, right(k, place.columns[0]))
        return [left(i, k) for i in place.rows], [vector, builder.fmul(vector, vector)]

    for rows, (j,) in _tiles(builder, height, width, (1,)):
        place = Place(rows, [j, builder.add(at, j)])
        write(builder, summed(builder, place, depth, term), out, place)


@instruction(types.none)
def add_pair_products(
    builder: Any, out: Any, height: Value, at: Value, weights: Any, z: Any, count: Value,
    left: Any, right: Any, pairs: Value,
) -> None:  # fmt: skip
    """out[:height, at:] += weights @ (z[left] · z[right])ᵀ, over `count` columns rounded up.

    An odd last pair is also added to the next column.
    """
    depth = builder.sdiv(builder.add(count, index(LANES - 1)), index(LANES))
    last = builder.sub(pairs, index(1))

    def term(sides: list[list[Value]], place: Place, k: Value) -> OuterProduct:
        r = builder.mul(k, index(LANES))
        vectors = [_product(builder, z, pair, r) for pair in sides]
        return [weights(i, r) for i in place.rows], vectors

    for rows in runs(builder, index(0), height, _HEIGHTS, TILE_ROWS, 1):
        for columns in runs(builder, index(0), pairs, (2,), 2, 1):
            held = [least(builder, f, last) for f in columns]
            sides = [[builder.load(side(f)) for side in (left, right)] for f in held]
            tile = summed(builder, Place(rows, columns), depth, partial(term, sides), lanewise=True)
            add_lane_sums(builder, tile, [out(i, builder.add(at, columns[0])) for i in rows])


@instruction(types.none)
def add_upper_scatter(
    builder: Any, out: Any, size: Value, z: Any, chosen: Any, weights: Any, count: Value
) -> None:
    """out[:size, :size] += Σ weights[r] z[r] z[r]ᵀ over chosen[:count], in its upper triangle."""

    def term(place: Place, k: Value) -> OuterProduct:
        r = builder.load(chosen(k))
        weight = emit_splat(builder, builder.load(weights(r)))
        vectors = [builder.fmul(weight, emit_load(builder, z(r, j))) for j in place.columns]
        first = z(r, place.rows[0])  # constant offsets from it need no registers
        return [builder.gep(first, [index(i)]) for i in range(len(place.rows))], vectors

    for rows in runs(builder, index(0), size, sorted({LANES, TILE_ROWS})[::-1], TILE_ROWS, 1):
        diagonal = builder.and_(rows[0], index(-LANES))
        for columns in runs(builder, diagonal, size, (2, 1), LANES, LANES):
            place = Place(rows, columns)
            write(builder, summed(builder, place, count, term), out, place)
