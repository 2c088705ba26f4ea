"""Sums of outer products, with a tile of the result held in registers.

These write LLVM IR, as a tile's size must be known when it is compiled and suit the CPU. See
product.py for what they compute.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from emtool.kernels.simd import (
    LANES,
    emit_fma,
    emit_lane_sums,
    emit_load,
    emit_load_full,
    emit_splat,
    emit_store,
)

Value = Any
Tile = list[list[Value]]
"""Rows of vectors."""
OuterProduct = tuple[list[Value], list[Value]]
"""An outer product: the addresses of a column's entries, and a row of vectors."""

index = ir.IntType(64)
_ZERO = ir.VectorType(ir.DoubleType(), LANES)(None)


class Place(NamedTuple):
    """Of a tile in the result: its rows, and the first column of each of its vectors."""

    rows: list[Value]
    columns: list[Value]


def least(builder: Any, a: Value, b: Value) -> Value:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def onward(builder: Any, first: Value, count: int, step: int = 1) -> list[Value]:
    return [builder.add(first, index(k * step)) for k in range(count)]


def summed(
    builder: Any, place: Place, depth: Value, term: Callable[[Place, Value], OuterProduct],
    start: Tile | None = None, lanewise: bool = False,
) -> Tile:  # fmt: skip
    """start + Σ_{k < depth} term(k). Its column holds numbers, or vectors if `lanewise`."""
    tile = start or [[_ZERO] * len(place.columns)] * len(place.rows)
    before = builder.block
    test = builder.append_basic_block("test")
    body = builder.append_basic_block("term")
    after = builder.append_basic_block("summed")

    def carried(first: Value) -> Value:
        value = builder.phi(first.type)
        value.add_incoming(first, before)
        return value

    builder.branch(test)
    builder.position_at_end(test)
    k = carried(index(0))
    sums = [[carried(value) for value in row] for row in tile]
    builder.cbranch(builder.icmp_signed("<", k, depth), body, after)
    builder.position_at_end(body)
    column, vectors = term(place, k)
    for address, row in zip(column, sums, strict=True):
        if lanewise:
            entry = emit_load(builder, address)
        else:
            entry = emit_splat(builder, builder.load(address))
        for vector, total in zip(vectors, row, strict=True):
            total.add_incoming(emit_fma(builder, entry, vector, total), body)
    k.add_incoming(builder.add(k, index(1)), body)
    builder.branch(test)
    builder.position_at_end(after)
    return sums


def write(builder: Any, tile: Tile, out: Any, place: Place) -> None:
    """out[place] += tile."""
    for (i, row), (j, column) in product(*map(enumerate, place)):
        address = out(row, column)
        emit_store(builder, address, builder.fadd(emit_load_full(builder, address), tile[i][j]))


def add_lane_sums(builder: Any, tile: Tile, addresses: list[Value]) -> None:
    """Add the sums of each row's two vectors to the two numbers at its address."""
    pair = ir.VectorType(ir.DoubleType(), 2)
    vectors = [vector for row in tile for vector in row]
    for first in range(0, len(vectors), LANES):
        sums = emit_lane_sums(builder, vectors[first : first + LANES])
        for k in range(0, LANES, 2):
            lanes = ir.VectorType(ir.IntType(32), 2)([k, k + 1])
            address = builder.bitcast(addresses[(first + k) // 2], pair.as_pointer())
            both = builder.shuffle_vector(sums, sums, lanes)
            builder.store(builder.fadd(builder.load(address, align=1), both), address, align=1)


def runs(
    builder: Any, start: Value, stop: Value, sizes: Sequence[int], unit: int, step: int
) -> Iterator[list[Value]]:
    """Cover start:stop, rounded up to a multiple of `unit`, by runs of indices `step` apart.

    Yields once for each of the falling `sizes`, inside a loop that goes on while such a run fits.
    """
    cursor = cgutils.alloca_once(builder, index)
    builder.store(start, cursor)
    for size in sizes:
        with _while_below(builder, cursor, builder.sub(stop, index(size * step - unit))):
            first = builder.load(cursor)
            yield onward(builder, first, size, step)
            builder.store(builder.add(first, index(size * step)), cursor)


@contextmanager
def _while_below(builder: Any, cursor: Value, bound: Value) -> Iterator[None]:
    test, body, after = (builder.append_basic_block(name) for name in ("fits", "run", "covered"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", builder.load(cursor), bound), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)
