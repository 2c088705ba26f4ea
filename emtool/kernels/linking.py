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

_kernels: dict[str, "Kernel"] = {}
_callees: dict[str, Callee] = {}  # by symbol


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, **options)
        self.name = f"{function.__module__}.{function.__qualname__}"
        _kernels[self.name] = self
        lower_builtin(self.name, types.VarArg(types.Any))(self._emit_call)

    def compile(self, signature: Any) -> Any:
        # The compiler makes millions of objects, and looking them over took a tenth of its time.
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if collecting:
                    gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        name = self.name

        class Call(AbstractTemplate):
            key = name

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return link((name, tuple(map(types.unliteral, arguments))))

        return types.Function(Call)

    def _emit_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        shape = (signature.return_type, signature.args)
        function = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(*shape), _symbol((self.name, shape[1]))
        )
        status, result = convention.call_function(builder, function, *shape, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


class Subroutine(Kernel):
    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} has no entry from Python")


def _symbol(callee: Callee) -> str:
    return f"{callee[0]}.{hashlib.sha256(str(callee[1]).encode()).hexdigest()[:16]}"


def link(callee: Callee) -> Any:
    """Compile or load it, give it its symbol, and return its signature."""
    kernel = _kernels[callee[0]]
    arguments = callee[1]
    symbol = _symbol(callee)
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    if symbol not in _callees:
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvm.add_symbol(symbol, address)
        _callees[symbol] = callee
    return compiled.signature.return_type(*arguments)


def callees_of(compiled: Any) -> list[Callee]:
    """They must be linked before this kernel's machine code is loaded."""
    functions = compiled.library._final_module.functions
    return [_callees[function.name] for function in functions if function.name in _callees]
