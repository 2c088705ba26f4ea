"""How emtool compiles: one set of Numba options, a cache that cannot go stale, and methods."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import models, overload_method, register_jitable, register_model, typeof_impl

import emtool.kernels.clock  # noqa: F401  # it must be listening before the first compilation
from emtool.errors import InputError
from emtool.kernels.internals import AS_TESTED, numba_has

if numba.config.DISABLE_JIT:
    raise InputError("emtool's kernels exist only as compiled code; turn Numba's DISABLE_JIT off")

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# There is no fastmath: the domain checks of T must see NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
if numba_has("numba.core.cpu:CPUTargetOptions", "_nrt"):
    # Without Numba's runtime there is no reference counting, and an allocation fails to compile.
    _OPTIONS["_nrt"] = False
_INLINED = _OPTIONS | {"forceinline": True}
if AS_TESTED:
    from emtool.kernels.cache import KernelCache
    from emtool.kernels.linking import Kernel, Subroutine
    from emtool.kernels.pipelines import InlinedCompiler, KernelCompiler

    _OPTIONS["no_cfunc_wrapper"] = True
    _INLINED |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": InlinedCompiler}


def _sources_under(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _sources_under(entry)


@cache
def _digest_of_compiled_sources() -> bytes:
    """They are read as resources, so that a zip file serves as well as a folder."""
    folders = (files("emtool") / name for name in ("kernels", "models", "algorithms"))
    return hashlib.sha256(b"".join(x for f in folders for x in _sources_under(f))).digest()


@cache
def _digest_for(module: str) -> str | None:
    """Of all that a kernel of this module may be compiled from. None if that cannot be read."""
    try:
        own = inspect.getsource(sys.modules[module]).encode()
        return hashlib.sha256(_digest_of_compiled_sources() + own).hexdigest()[:10]
    except (KeyError, OSError, TypeError, ValueError):  # frozen, or shipped without its source
        return None


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _compiled(function, from_python=True)


def subroutine(function: Function) -> Function:
    """A kernel that only compiled code calls. It compiles faster, with no arguments to unbox."""
    return _compiled(function, from_python=False)


def _compiled(function: Function, from_python: bool) -> Function:
    # Numba misses edits to a callee in another file. It names cache files after the function,
    # so a digest of the sources in the name retires old entries. Without one, nothing is kept.
    digest = _digest_for(function.__module__)
    function.__qualname__ += f"_{digest}"
    options = {"nopython": True, "nogil": True, **_OPTIONS}
    if AS_TESTED:
        options["no_cpython_wrapper"] = not from_python
        kind = Kernel if from_python else Subroutine
        compiled = kind(function, targetoptions=options, pipeline_class=KernelCompiler)
    else:
        compiled = numba.jit(**options)(function)
    with suppress(RuntimeError, OSError):  # no writable cache folder
        if digest and AS_TESTED:
            compiled._cache = KernelCache(function)
        elif digest:
            compiled = numba.jit(cache=True, **options)(function)
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether this kernel has a place in our own cache, and nothing in it."""
    return AS_TESTED and isinstance(compiled._cache, KernelCache) and compiled._cache.is_empty()


def inlined(function: Function) -> Function:
    """Plain Python when called from Python, and part of its caller when compiled."""
    return cast(Function, register_jitable(**_INLINED)(function))


class _TupleWithMethods(types.NamedTuple):
    """A type of our own, so that the fields of users' named tuples keep their names."""


register_model(_TupleWithMethods)(models.TupleModel)
_method_names: set[str] = set()


def compiled_methods(cls: Class) -> Class:
    """Let compiled code call the public methods of this NamedTuple."""

    @typeof_impl.register(cls)
    def numba_type(value: Any, context: Any) -> Any:
        return _TupleWithMethods([typeof_impl(field, context) for field in value], cls)

    for name, method in vars(cls).items():
        if inspect.isfunction(method) and not name.startswith("_") and name not in _method_names:
            _method_names.add(name)
            _register(name, method)
    return cls


def _register(name: str, example: Callable[..., Any]) -> None:
    """All classes' methods of one name take the same arguments."""

    @overload_method(_TupleWithMethods, name, strict=False, jit_options=_INLINED)
    @wraps(example)
    def implementation(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, name, None)
