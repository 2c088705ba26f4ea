"""Sums of outer products, with a tile of the result held in registers.

These write LLVM IR, as a tile's size must be known when it is compiled and suit the CPU. See
product.py for what they compute.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from emtool.kernels.simd import LANES, emit_fma, emit_lane_sums, emit_load, emit_splat, emit_store

Value = Any
Tile = list[list[Value]]
"""Rows of vectors."""
Factors = Callable[[Value], tuple[list[Value], list[Value]]]
"""k → the addresses of a column's entries, and a row of vectors."""

_INDEX = ir.IntType(64)
_ZERO = ir.VectorType(ir.DoubleType(), LANES)(None)


def onward(builder: Any, first: Value, count: int, step: int = 1) -> list[Value]:
    return [builder.add(first, _INDEX(k * step)) for k in range(count)]


def zeros(height: int, width: int) -> Tile:
    return [[_ZERO] * width for _ in range(height)]


def summed(
    builder: Any, tile: Tile, depth: Value, factors: Factors, lanewise: bool = False
) -> Tile:
    """tile + Σ_{k < depth} column_k × row_k. The column holds numbers, or `lanewise` vectors."""
    before, test = builder.block, builder.append_basic_block("test")
    body, after = builder.append_basic_block("term"), builder.append_basic_block("summed")

    def carried(first: Value) -> Value:
        value = builder.phi(first.type)
        value.add_incoming(first, before)
        return value

    builder.branch(test)
    builder.position_at_end(test)
    k, sums = carried(_INDEX(0)), [[carried(value) for value in row] for row in tile]
    builder.cbranch(builder.icmp_signed("<", k, depth), body, after)
    builder.position_at_end(body)
    column, vectors = factors(k)
    for address, row in zip(column, sums, strict=True):
        entry = (
            emit_load(builder, address) if lanewise else emit_splat(builder, builder.load(address))
        )
        for vector, total in zip(vectors, row, strict=True):
            total.add_incoming(emit_fma(builder, entry, vector, total), body)
    k.add_incoming(builder.add(k, _INDEX(1)), body)
    builder.branch(test)
    builder.position_at_end(after)
    return sums


def write(
    builder: Any, tile: Tile, out: Any, rows: list[Value], columns: list[Value], adding: bool
) -> None:
    for (i, row), (j, column) in product(enumerate(rows), enumerate(columns)):
        address, value = out(row, column), tile[i][j]
        emit_store(
            builder, address, builder.fadd(emit_load(builder, address), value) if adding else value
        )


def add_lane_sums(builder: Any, tile: Tile, addresses: list[Value]) -> None:
    """Add the sums of each row's two vectors to the two numbers at its address."""
    pair, vectors = ir.VectorType(ir.DoubleType(), 2), [vector for row in tile for vector in row]
    for first in range(0, len(vectors), LANES):
        sums = emit_lane_sums(builder, vectors[first : first + LANES])
        for k in range(0, LANES, 2):
            lanes = ir.VectorType(ir.IntType(32), 2)([k, k + 1])
            place = builder.bitcast(addresses[(first + k) // 2], pair.as_pointer())
            total = builder.fadd(
                builder.load(place, align=1), builder.shuffle_vector(sums, sums, lanes)
            )
            builder.store(total, place, align=1)


def runs(
    builder: Any, start: Value, stop: Value, sizes: Sequence[int], unit: int, step: int
) -> Iterator[list[Value]]:
    """Cover start:stop, rounded up to a multiple of `unit`, by runs of indices `step` apart.

    Yields once for each of the falling `sizes`, inside a loop that goes on while such a run fits.
    """
    place = cgutils.alloca_once(builder, _INDEX)
    builder.store(start, place)
    for size in sizes:
        with _while_below(builder, place, builder.sub(stop, _INDEX(size * step - unit))):
            first = builder.load(place)
            yield onward(builder, first, size, step)
            builder.store(builder.add(first, _INDEX(size * step)), place)


@contextmanager
def _while_below(builder: Any, place: Value, bound: Value) -> Iterator[None]:
    test, body, after = (builder.append_basic_block(name) for name in ("fits", "run", "covered"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", builder.load(place), bound), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)
