"""Kernels call one another's machine code by a symbol, so that each is compiled only once."""

import gc
import hashlib
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

Callee = tuple[str, tuple[Any, ...]]
"""A kernel's name, and the types of its arguments."""

_kernels_by_name: dict[str, "Kernel"] = {}
_callees_by_symbol: dict[str, Callee] = {}


class Kernel(CPUDispatcher):
    """A compiled function that other compiled code calls by its symbol.

    Numba's own dispatcher would have its code copied into each caller, and compiled again there.
    """

    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, **options)
        self.name = f"{function.__module__}.{function.__qualname__}"
        _kernels_by_name[self.name] = self
        lower_builtin(self.name, types.VarArg(types.Any))(self._emit_call)

    def compile(self, signature: Any) -> Any:
        """Compile with the garbage collector paused.

        The compiler makes millions of objects, and scanning them would take a tenth of its time.
        """
        with global_compiler_lock:
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if was_collecting:
                    gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        """The kernel's type within other compiled code. Typing a call to it also links it."""
        name = self.name

        class Call(AbstractTemplate):
            key = name

            def generic(self, arguments: Any, keywords: Any) -> Any:
                argument_types = tuple(map(types.unliteral, arguments))
                return link((name, argument_types))

        return types.Function(Call)

    def _emit_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit a call to this kernel's symbol, and pass any exception on to the caller."""
        convention = context.call_conv
        return_type = signature.return_type
        argument_types = signature.args
        function_type = convention.get_function_type(return_type, argument_types)
        symbol = _symbol((self.name, argument_types))
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        status, result = convention.call_function(
            builder, function, return_type, argument_types, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


class Subroutine(Kernel):
    """A kernel that only compiled code can call."""

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} has no entry from Python")


def _symbol(callee: Callee) -> str:
    name, argument_types = callee
    digest = hashlib.sha256(str(argument_types).encode()).hexdigest()[:16]
    return f"{name}.{digest}"


def link(callee: Callee) -> Any:
    """Compile or load a kernel for these types, give it its symbol, and return its signature."""
    name, argument_types = callee
    kernel = _kernels_by_name[name]
    symbol = _symbol(callee)
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    if symbol not in _callees_by_symbol:
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvm.add_symbol(symbol, address)
        _callees_by_symbol[symbol] = callee
    return compiled.signature.return_type(*argument_types)


def callees_of(compiled: Any) -> list[Callee]:
    """The kernels that this one calls. They must be linked before its machine code is loaded."""
    symbols = [function.name for function in compiled.library._final_module.functions]
    return [_callees_by_symbol[symbol] for symbol in symbols if symbol in _callees_by_symbol]
