"""A short vector of float64 as a Numba value, with loads, stores and arithmetic.

Left to itself LLVM uses half of an AVX-512 register and will not hold a matrix tile in registers.
These are LLVM's portable vector instructions, so they lower to whatever the CPU has.

Loads and stores address element (i, j) of a matrix with contiguous rows, and check no bounds.

An `emit_` function writes LLVM IR, and is a building block for instructions. An `@instruction` is
what kernels call, without its first argument, `builder`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _cpu_features() -> str:
    """The CPU features that Numba compiles for. A wrong answer would cost speed only."""
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    except RuntimeError:  # LLVM cannot tell on this system
        return ""


LANES = 8 if "+avx512f" in _cpu_features() else 4
Vector = Any
"""LANES float64 values. They exist in compiled code only."""

# The powers of two below LANES. A transpose takes a round of shuffles for each.
_SPANS = [1 << k for k in range(LANES.bit_length() - 1)]
_MANTISSA_BITS = 52  # of a float64

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_LONGS = ir.VectorType(_INT64, LANES)


def padded(size: int, multiple: int = LANES) -> int:
    """Round a size up to a multiple, by default to whole vectors."""
    return -(-size // multiple) * multiple


class _VectorType(types.Type):
    """The type that Numba gives to a `Vector`."""


_VECTOR = _VectorType(f"float64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a `Vector` as one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function that compiled code can call.

    `result` is the Numba type of what it returns. Integers reach `emit` as int64, and an array as a
    function from its indices to an element's address.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        """Wrap `emit` in a Numba intrinsic that takes any number of arguments."""

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            # Numba passes `*arguments` as one tuple.
            numba_types = signature.args[0]
            values = cgutils.unpack_tuple(builder, packed[0])
            operands = [
                _operand(context, builder, numba_type, value)
                for numba_type, value in zip(numba_types, values, strict=True)
            ]
            value = emit(builder, *operands)
            return context.get_dummy_value() if result is types.none else value

        def resolve(typing_context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), generate

        resolve.__name__ = emit.__name__
        resolve.__qualname__ = emit.__name__
        resolve.__doc__ = emit.__doc__
        return intrinsic(resolve)

    return decorate


def _operand(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Convert one argument of an instruction into the form in which `emit` takes it."""
    if isinstance(numba_type, types.Integer):
        return context.cast(builder, value, numba_type, types.int64)
    if not isinstance(numba_type, types.Array):
        return value
    array = context.make_array(numba_type)(context, builder, value)
    if numba_type.ndim == 1:
        return lambda i: builder.gep(array.data, [i])
    width = builder.extract_value(array.shape, 1)
    return lambda i, j: builder.gep(array.data, [builder.add(builder.mul(i, width), j)])


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call to LLVM's built-in function of this name, whose return type is `result`."""
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, values)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Pick lanes from two vectors. The second's lanes are numbered on from the first's."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


def full_vector(element: Any) -> Any:
    """The type of a register full of this element type. With float32 it has twice the lanes."""
    return ir.VectorType(element, 2 * LANES if element == ir.FloatType() else LANES)


def emit_splat(builder: Any, scalar: Any) -> Any:
    """Fill a whole register with one number."""
    empty = full_vector(scalar.type)(ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return _shuffle(builder, first, empty, [0] * empty.type.count)


def _widen(builder: Any, vector: Any) -> Any:
    return vector if vector.type == _DOUBLES else builder.fpext(vector, _DOUBLES)


def emit_load(builder: Any, address: Any) -> Any:
    """Load LANES numbers, and widen them if they are float32."""
    vector_type = ir.VectorType(address.type.pointee, LANES)
    pointer = builder.bitcast(address, vector_type.as_pointer())
    return _widen(builder, builder.load(pointer, align=1))


def _first_lanes(builder: Any, count: Any) -> Any:
    """A mask that is true in the first `count` lanes."""
    return builder.icmp_signed("<", _LONGS(list(range(LANES))), emit_splat(builder, count))


def emit_load_first(builder: Any, address: Any, count: Any) -> Any:
    """Load only `count` numbers, as float64, and fill the other lanes with zeros."""
    vector_type = ir.VectorType(address.type.pointee, LANES)
    bits = 64 if vector_type == _DOUBLES else 32
    name = f"llvm.masked.load.v{LANES}f{bits}.p0"
    pointer = builder.bitcast(address, vector_type.as_pointer())
    alignment = _INT32(1)
    mask = _first_lanes(builder, count)
    zeros = vector_type(None)
    values = _call(builder, name, vector_type, pointer, alignment, mask, zeros)
    return _widen(builder, values)


def emit_load_full(builder: Any, address: Any) -> Any:
    """Load a whole register, in the precision that the numbers have."""
    pointer = builder.bitcast(address, full_vector(address.type.pointee).as_pointer())
    return builder.load(pointer, align=1)


def emit_store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)


def _exchange_runs(builder: Any, first: Any, second: Any, span: int) -> tuple[Any, Any]:
    """Swap the first vector's odd runs of `span` lanes with the second's even ones.

    With a span of 1, (a0 a1 a2 a3) and (b0 b1 b2 b3) become (a0 b0 a2 b2) and (a1 b1 a3 b3).
    """
    low = [LANES + k - span if k & span else k for k in range(LANES)]
    high = [LANES + k if k & span else k + span for k in range(LANES)]
    return _shuffle(builder, first, second, low), _shuffle(builder, first, second, high)


def emit_transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose a square of LANES vectors."""
    rows = rows.copy()
    for span in _SPANS:
        for k in range(LANES):
            if not k & span:
                rows[k], rows[k + span] = _exchange_runs(builder, rows[k], rows[k + span], span)
    return rows


def emit_lane_sums(builder: Any, vectors: list[Any]) -> Any:
    """Reduce LANES vectors to one, whose lane k is the sum of the lanes of vectors[k]."""
    for span in _SPANS:
        partial_sums = []
        for first, second in zip(vectors[::2], vectors[1::2], strict=True):
            low, high = _exchange_runs(builder, first, second, span)
            partial_sums.append(builder.fadd(low, high))
        vectors = partial_sums
    return vectors[0]


def emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, for vectors of either precision."""
    bits = 64 if a.type == _DOUBLES else 32
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f{bits}", a.type, a, b, c)


@instruction(_VECTOR)
def splat(builder: Any, scalar: Any) -> Any:
    """One float64 in every lane."""
    return emit_splat(builder, scalar)


@instruction(_VECTOR)
def splat_at(builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j] in every lane."""
    return emit_splat(builder, builder.load(matrix(i, j)))


@instruction(_VECTOR)
def load(builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j : j + LANES], widened if it is float32."""
    return emit_load(builder, matrix(i, j))


@instruction(_VECTOR)
def ones_first(builder: Any, count: Any) -> Any:
    """`count` ones and then zeros."""
    return builder.uitofp(_first_lanes(builder, count), _DOUBLES)


@instruction(_VECTOR)
def load_first(builder: Any, matrix: Any, i: Any, j: Any, count: Any) -> Any:
    """matrix[i, j : j + count] and then zeros. Memory past `count` is not touched."""
    return emit_load_first(builder, matrix(i, j), count)


@instruction(types.none)
def store_first(builder: Any, matrix: Any, i: Any, j: Any, count: Any, vector: Any) -> None:
    """matrix[i, j : j + count] ← the first `count` lanes."""
    name = f"llvm.masked.store.v{LANES}f64.p0"
    pointer = builder.bitcast(matrix(i, j), _DOUBLES.as_pointer())
    alignment = _INT32(1)
    mask = _first_lanes(builder, count)
    _call(builder, name, ir.VoidType(), vector, pointer, alignment, mask)


@instruction(types.none)
def store(builder: Any, matrix: Any, i: Any, j: Any, vector: Any) -> None:
    """matrix[i, j : j + LANES] ← vector."""
    emit_store(builder, matrix(i, j), vector)


@instruction(types.none)
def store_single(builder: Any, matrix: Any, i: Any, j: Any, vector: Any) -> None:
    """Round a vector to float32, and store it in a matrix of that type."""
    emit_store(builder, matrix(i, j), builder.fptrunc(vector, ir.VectorType(ir.FloatType(), LANES)))


@instruction(types.none)
def store_integers(builder: Any, matrix: Any, i: Any, j: Any, vector: Any) -> None:
    """Store a vector of whole numbers in a matrix of int32."""
    vector_type = ir.VectorType(_INT32, LANES)
    pointer = builder.bitcast(matrix(i, j), vector_type.as_pointer())
    builder.store(builder.fptosi(vector, vector_type), pointer, align=1)


@instruction(_VECTOR)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, fused where the CPU can."""
    return emit_fma(builder, a, b, c)


@instruction(_VECTOR)
def magnitude(builder: Any, vector: Any) -> Any:
    """The absolute value of each lane."""
    return _call(builder, f"llvm.fabs.v{LANES}f64", _DOUBLES, vector)


@instruction(_VECTOR)
def where_less(builder: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    """np.where(a < b, if_less, otherwise). A lane with a NaN in a or b gets `otherwise`."""
    return builder.select(builder.fcmp_ordered("<", a, b), if_less, otherwise)


@instruction(_VECTOR)
def low_bits_as_exponent(builder: Any, vector: Any) -> Any:
    """Move each lane's lowest 12 bits into the sign and exponent of a float64."""
    shifted = builder.shl(builder.bitcast(vector, _LONGS), _LONGS([_MANTISSA_BITS] * LANES))
    return builder.bitcast(shifted, _DOUBLES)


@instruction(types.float64)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """vector[index]."""
    return builder.extract_element(vector, index)


@instruction(types.float64)
def lane_sum(builder: Any, vector: Any) -> Any:
    """The sum of a vector's lanes, which are added pairwise."""
    span = LANES // 2
    while span:
        swapped = _shuffle(builder, vector, vector, [k ^ span for k in range(LANES)])
        vector = builder.fadd(vector, swapped)
        span //= 2
    return builder.extract_element(vector, _INT32(0))


@instruction(types.none)
def prefetch(builder: Any, address: Any) -> None:
    """Start bringing this address into the second-level cache. Any address is harmless."""
    pointer = builder.inttoptr(address, cgutils.voidptr_t)
    for_reading = _INT32(0)
    locality = _INT32(2)  # On LLVM's scale from 0 to 3, this is the second level.
    as_data = _INT32(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, for_reading, locality, as_data)


def _define_operator(function: Callable[..., Any], opcode: str) -> None:
    """Let compiled code apply a Python operator to two vectors, as this LLVM instruction."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _VECTOR if a == b == _VECTOR else None

    @lower_builtin(function, _VectorType, _VectorType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, opcode)(*values)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
