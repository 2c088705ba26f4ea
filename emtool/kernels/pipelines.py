"""Compiling with less of LLVM's work than Numba asks for.

Numba optimises every function three times and makes machine code for it, and then does so again
inside each caller. Here an inlined function stays LLVM IR, and a kernel is optimised once.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """Numba's code generator, except that it hands no Python environment to machine code.

    An inlined function has no machine code to receive that environment, and no use for it.
    """

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unoptimised(JITCodeLibrary):
    """A library of code that skips Numba's optimisation of single functions."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _InlinedLibrary(_Unoptimised):
    """A library that stays LLVM IR: it is never optimised, and never becomes machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(_Unoptimised):
    """A library that is optimised once, as a whole, with all that has been inlined into it."""

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = False
        options.loop_interleaving = False
        options.slp_vectorization = False
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class InlinedCompiler(Compiler):
    """Numba's compiler for an `@inlined` function, which stops at LLVM IR."""

    def compile_extra(self, function: Any) -> Any:
        codegen = _NoEngine(self.state.targetctx.codegen())
        self.state.library = _InlinedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


class KernelCompiler(Compiler):
    """Numba's compiler for a kernel, which optimises once and keeps the code for the cache."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
