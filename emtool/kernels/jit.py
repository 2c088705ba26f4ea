"""How emtool compiles: one set of Numba options, a cache that cannot go stale, and methods."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload_method, register_jitable

from emtool.errors import InputError
from emtool.kernels.cache import KernelCache
from emtool.kernels.linking import Kernel
from emtool.kernels.pipelines import INLINED_PIPELINE, KERNEL_PIPELINE

if numba.config.DISABLE_JIT:
    raise InputError("emtool's kernels exist only as compiled code; turn Numba's DISABLE_JIT off")

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, and an allocation fails to compile.
# There is no fastmath: the domain checks of T must see NaN.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "pipeline_class": INLINED_PIPELINE,
}


def _digest_of_compiled_sources() -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for folder in ("kernels", "models", "algorithms"):
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:10]


_SOURCES = _digest_of_compiled_sources()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    # Numba misses edits to a callee in another file. It names cache files after the function,
    # so a digest of all compiled sources in the name retires old entries.
    function.__qualname__ += f"_{_SOURCES}"
    options = {"nopython": True, "nogil": True, **_OPTIONS}
    compiled = Kernel(function, targetoptions=options, pipeline_class=KERNEL_PIPELINE)
    with suppress(RuntimeError, OSError):  # no writable cache folder
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether this kernel has a place on disk, and nothing in it."""
    return isinstance(compiled._cache, KernelCache) and compiled._cache.is_empty()


def inlined(function: Function) -> Function:
    """Plain Python when called from Python, and part of its caller when compiled."""
    return cast(Function, register_jitable(**_INLINED)(function))


def compiled_method(stub: Function) -> Function:
    """Let compiled code call the method with this stub's name on any NamedTuple that has one.

    The stub lists the arguments and returns `method_of(self, name)`.
    """
    overload_method(types.BaseNamedTuple, stub.__name__, strict=False, jit_options=_INLINED)(stub)
    return stub


def method_of(tuple_type: Any, name: str) -> Any:
    return getattr(tuple_type.instance_class, name, None)


class _CompileNotice(event.Listener):
    """Explains the wait, once, when one of our kernels is not in the cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("emtool."):
            self.said = True
            logging.getLogger("emtool").info("Compiling kernels for this machine (first use only)")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


class _CompileTimer(event.Listener, threading.local):
    """Adds up, for each thread, the time spent compiling or loading kernels or waiting to."""

    depth, started, seconds = 0, 0.0, 0.0

    def on_start(self, lock: Any) -> None:
        if not self.depth:
            self.started = time.monotonic()
        self.depth += 1

    def on_end(self, lock: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.monotonic() - self.started


_compile_timer = _CompileTimer()
event.register("numba:compiler_lock", _compile_timer)


def work_clock() -> float:
    """Seconds on a clock that stands still while this thread waits for the compiler."""
    return time.monotonic() - _compile_timer.seconds


def wait_for_compiler() -> None:
    """Pause while another thread compiles. It holds the GIL, which would inflate our times."""
    with global_compiler_lock:
        pass
