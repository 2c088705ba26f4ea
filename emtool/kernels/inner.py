"""Compiling a function that only other kernels call.

Numba optimises every function and makes machine code for it, and then does so again inside each
caller. Here an inner function stays LLVM IR until a kernel that Python calls links it in.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """An inner function has no machine code to receive its Python environment, nor use for it."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unoptimised(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = _NoEngine(self.state.targetctx.codegen())
        self.state.library = _Unoptimised(codegen, function.__qualname__)
        return super().compile_extra(function)


# This leans on Numba's internals, so a version that it was not tested with takes the usual way.
INNER_PIPELINE = _InnerCompiler if numba.version_info.short == (0, 68) else Compiler
