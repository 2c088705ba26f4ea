"""A clock, an atomic counter and calls to C functions, for compiled code."""

import time
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from emtool.kernels.clock import work_clock
from emtool.kernels.simd import instruction


def now() -> float:
    """Monotonic seconds. Read inside a compiled loop, they leave out the cost of calling it."""
    return work_clock()


@intrinsic
def _clock_gettime(typing_context: Any) -> Any:
    """Read the C library's monotonic clock, in seconds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the call, and add up the two fields of the timespec that it fills."""
        int32 = ir.IntType(32)
        double = ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 2))
        function_type = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        builder.call(function, [int32(int(time.CLOCK_MONOTONIC)), timespec])

        tv_sec, tv_nsec = cgutils.unpack_tuple(builder, builder.load(timespec), 2)
        seconds = builder.sitofp(tv_sec, double)
        nanoseconds = builder.sitofp(tv_nsec, double)
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), generate


@overload(now)
def _compiled_now() -> Any:
    """Give compiled code its own version of `now`."""

    def read():  # type: ignore[no-untyped-def]
        return _clock_gettime()

    return read


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Return counter[0] and add one to it, atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(counter)(context, builder, arguments[0])
        return builder.atomic_rmw("add", array.data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), generate


@instruction(types.int64)
def call(builder: Any, address: Any, *arrays: Any) -> Any:
    """Call the C function at this address with pointers to these flat arrays."""
    pointers = [array(ir.IntType(64)(0)) for array in arrays]
    function_type = ir.FunctionType(ir.IntType(64), [pointer.type for pointer in pointers])
    function = builder.inttoptr(address, function_type.as_pointer())
    return builder.call(function, pointers)
