"""The matrix products of a block of rows. Quadratic features are formed in registers.

Results have a multiple of TILE_ROWS rows, and their columns are rounded up to whole vectors.
Compiled code calls each product without its first argument, `builder`.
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
    add_tile,
    emit_min,
    index,
    loop_in_runs,
    round_down_to_vector,
    sum_outer_products,
    zero_tile,
)

TILE_ROWS = 4

# A tile's possible heights in rows, and widths in vectors. The largest tile fills three quarters
# of the registers, of which AVX-512 has 32 and AVX2 has 16.
_HEIGHTS = (12, 8, 4) if LANES == 8 else (4,)
_WIDTHS = (2, 1) if LANES == 8 else (3, 1)


def _loop_over_rows(
    builder: Any, height: Value, heights: Sequence[int] = _HEIGHTS
) -> Iterator[list[Value]]:
    """Emit the loops that cover `height` rows by tiles, and yield a tile's rows inside each."""
    return loop_in_runs(builder, index(0), height, heights, unit=TILE_ROWS, step=1)


def _loop_over_tiles(
    builder: Any, height: Value, width: Value, widths: Sequence[int], lanes: int = LANES
) -> Iterator[Place]:
    """Emit the loops that cover a (height, width) result, and yield a tile's place inside each."""
    for rows in _loop_over_rows(builder, height):
        for columns in loop_in_runs(builder, index(0), width, widths, unit=lanes, step=lanes):
            yield Place(rows, columns)


def _load_pair(builder: Any, left: Any, right: Any, k: Value) -> tuple[Value, Value]:
    """The two linear features whose product is quadratic feature k."""
    return builder.load(left(k)), builder.load(right(k))


def _quadratic_feature(builder: Any, z: Any, pair: tuple[Value, Value], r: Value) -> Value:
    """z[i, r : r + LANES] · z[j, r : r + LANES], for the pair (i, j)."""
    i, j = pair
    return builder.fmul(emit_load(builder, z(i, r)), emit_load(builder, z(j, r)))


@instruction(types.none)
def add_polynomials(
    builder: Any, out: Any, height: Value, count: Value, table: Any, z: Any, n_linear: Value,
    pairs_at: Value, left: Any, right: Any, n_pairs: Value,
) -> None:  # fmt: skip
    """Evaluate a quadratic polynomial for each row of `table`, at each of `count` points.

    out[:height, :count] += table[:, :n_linear] @ z + table[:, pairs_at:] @ (z[left] · z[right]).
    `z` is (linear features, points), and `left` and `right` are (n_pairs,).
    """

    def linear_term(place: Place, k: Value) -> OuterProduct:
        vectors = [emit_load(builder, z(k, r)) for r in place.columns]
        return [table(i, k) for i in place.rows], vectors

    def quadratic_term(place: Place, k: Value) -> OuterProduct:
        pair = _load_pair(builder, left, right, k)
        column = builder.add(pairs_at, k)
        vectors = [_quadratic_feature(builder, z, pair, r) for r in place.columns]
        return [table(i, column) for i in place.rows], vectors

    for place in _loop_over_tiles(builder, height, count, _WIDTHS):
        tile = sum_outer_products(builder, place, n_linear, linear_term)
        tile = sum_outer_products(builder, place, n_pairs, quadratic_term, start=tile)
        add_tile(builder, tile, out, place)


@instruction(types.none)
def add_product(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value
) -> None:
    """out[:height, :width] += left[:, :depth] @ right[:depth], all in float64 or all in float32."""
    element_type = out(index(0), index(0)).type.pointee
    vector_type = full_vector(element_type)

    def term(place: Place, k: Value) -> OuterProduct:
        vectors = [emit_load_full(builder, right(k, j)) for j in place.columns]
        return [left(i, k) for i in place.rows], vectors

    for place in _loop_over_tiles(builder, height, width, _WIDTHS, lanes=vector_type.count):
        zeros = zero_tile(place, vector_type(None))
        tile = sum_outer_products(builder, place, depth, term, start=zeros)
        add_tile(builder, tile, out, place)


@instruction(types.none)
def add_product_and_squares(
    builder: Any, out: Any, height: Value, width: Value, left: Any, right: Any, depth: Value,
    squares_at: Value,
) -> None:  # fmt: skip
    """Do as `add_product`, and also out[:, squares_at:] += left @ right², squared cell by cell."""

    def term(place: Place, k: Value) -> OuterProduct:
        vector = emit_load(builder, right(k, place.columns[0]))
        return [left(i, k) for i in place.rows], [vector, builder.fmul(vector, vector)]

    # Each vector of `right` gives a tile two vectors wide: one for itself, and one for its square.
    for plain in _loop_over_tiles(builder, height, width, widths=(1,)):
        column = plain.columns[0]
        place = Place(plain.rows, [column, builder.add(squares_at, column)])
        tile = sum_outer_products(builder, place, depth, term)
        add_tile(builder, tile, out, place)


@instruction(types.none)
def add_pair_products(
    builder: Any, out: Any, height: Value, pairs_at: Value, weights: Any, z: Any, count: Value,
    left: Any, right: Any, n_pairs: Value,
) -> None:  # fmt: skip
    """Sum the quadratic features of `count` points with each row of `weights`.

    out[:height, pairs_at:] += weights @ (z[left] · z[right])ᵀ. `weights` is (height, points), `z`
    is (linear features, points), and `count` is rounded up to whole vectors.

    Pairs are taken two at a time, so an odd last pair is also added to the next column.
    """
    n_vectors = builder.sdiv(builder.add(count, index(LANES - 1)), index(LANES))
    last_pair = builder.sub(n_pairs, index(1))

    def term(pairs: list[tuple[Value, Value]], place: Place, k: Value) -> OuterProduct:
        r = builder.mul(k, index(LANES))
        vectors = [_quadratic_feature(builder, z, pair, r) for pair in pairs]
        return [weights(i, r) for i in place.rows], vectors

    for rows in _loop_over_rows(builder, height):
        for columns in loop_in_runs(builder, index(0), n_pairs, sizes=(2,), unit=2, step=1):
            features = [emit_min(builder, column, last_pair) for column in columns]
            pairs = [_load_pair(builder, left, right, feature) for feature in features]
            tile = sum_outer_products(
                builder, Place(rows, columns), n_vectors, partial(term, pairs), lanewise=True
            )
            addresses = [out(i, builder.add(pairs_at, columns[0])) for i in rows]
            add_lane_sums(builder, tile, addresses)


@instruction(types.none)
def add_upper_scatter(
    builder: Any, out: Any, size: Value, z: Any, chosen: Any, weights: Any, count: Value
) -> None:
    """Add the weighted scatter matrix of some rows of `z`, which is (points, features).

    out[:size, :size] += Σ weights[r] z[r] z[r]ᵀ over r in chosen[:count], in its upper triangle.
    """

    def term(place: Place, k: Value) -> OuterProduct:
        r = builder.load(chosen(k))
        weight = emit_splat(builder, builder.load(weights(r)))
        vectors = [builder.fmul(weight, emit_load(builder, z(r, j))) for j in place.columns]
        # Constant offsets from one address need no further registers.
        first = z(r, place.rows[0])
        return [builder.gep(first, [index(i)]) for i in range(len(place.rows))], vectors

    heights = sorted({LANES, TILE_ROWS}, reverse=True)
    for rows in _loop_over_rows(builder, size, heights):
        diagonal = round_down_to_vector(builder, rows[0])
        for columns in loop_in_runs(builder, diagonal, size, sizes=(2, 1), unit=LANES, step=LANES):
            place = Place(rows, columns)
            tile = sum_outer_products(builder, place, count, term)
            add_tile(builder, tile, out, place)
