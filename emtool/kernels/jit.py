"""How emtool compiles: one set of Numba options, a cache that cannot go stale, and methods.

There are four decorators. `kernel` and `subroutine` compile a function once, and cache it.
`inlined` makes a function part of each caller, and `compiled_methods` does so for the methods of
a NamedTuple.
"""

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
_INLINED_OPTIONS = _OPTIONS | {"forceinline": True}

if AS_TESTED:
    from emtool.kernels.cache import KernelCache
    from emtool.kernels.linking import Kernel, Subroutine
    from emtool.kernels.pipelines import InlinedCompiler, KernelCompiler

    # Leave out the wrappers that nothing calls: all those for C, and inlined code's for Python.
    _OPTIONS["no_cfunc_wrapper"] = True
    _INLINED_OPTIONS["no_cfunc_wrapper"] = True
    _INLINED_OPTIONS["no_cpython_wrapper"] = True
    _INLINED_OPTIONS["pipeline_class"] = InlinedCompiler

# All compiled code must live in these packages, as only their changes retire the cache.
_COMPILED_PACKAGES = ("kernels", "models", "algorithms")


def _sources_under(folder: Traversable) -> Iterator[bytes]:
    """The contents of each Python file in a package and its subpackages, in a fixed order."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _sources_under(entry)


@cache
def _digest_of_compiled_sources() -> bytes:
    """Hash the sources. They are read as resources, so a zip file serves as well as a folder."""
    digest = hashlib.sha256()
    for package in _COMPILED_PACKAGES:
        for source in _sources_under(files("emtool") / package):
            digest.update(source)
    return digest.digest()


@cache
def _digest_for(module: str) -> str | None:
    """Hash all that a kernel of this module may be compiled from. None if that cannot be read."""
    try:
        module_source = inspect.getsource(sys.modules[module]).encode()
        return hashlib.sha256(_digest_of_compiled_sources() + module_source).hexdigest()[:10]
    except (KeyError, OSError, TypeError, ValueError):  # frozen, or shipped without its source
        return None


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _compile(function, from_python=True)


def subroutine(function: Function) -> Function:
    """A kernel that only compiled code calls. It compiles faster, with no arguments to unbox."""
    return _compile(function, from_python=False)


def _compile(function: Function, from_python: bool) -> Function:
    """Wrap a function so that it is compiled on first use, and cached where that is possible."""
    # Numba misses edits to a callee in another file. It names cache files after the function,
    # so a digest of the sources in the name retires old entries. Without one, nothing is kept.
    digest = _digest_for(function.__module__)
    function.__qualname__ += f"_{digest}"

    options = {"nopython": True, "nogil": True, **_OPTIONS}
    if AS_TESTED:
        options["no_cpython_wrapper"] = not from_python
        dispatcher_class = Kernel if from_python else Subroutine
        compiled = dispatcher_class(function, targetoptions=options, pipeline_class=KernelCompiler)
    else:
        compiled = numba.jit(**options)(function)

    if digest:
        with suppress(RuntimeError, OSError):  # There may be no writable cache folder.
            if AS_TESTED:
                compiled._cache = KernelCache(function)
            else:
                compiled = numba.jit(cache=True, **options)(function)
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether this kernel has a place in our own cache, and nothing in it."""
    return AS_TESTED and isinstance(compiled._cache, KernelCache) and compiled._cache.is_empty()


def inlined(function: Function) -> Function:
    """Make a function part of each compiled caller. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_INLINED_OPTIONS)(function))


class _TupleWithMethods(types.NamedTuple):
    """The Numba type of a NamedTuple with `compiled_methods`.

    Methods added to Numba's own type would hide the fields of those names in users' named tuples.
    """

    def __bool__(self) -> bool:
        # Numba tests a method's receiver for truth, and would take an empty tuple for none.
        return True


register_model(_TupleWithMethods)(models.TupleModel)
_registered_methods: set[str] = set()


def compiled_methods(cls: Class) -> Class:
    """Let compiled code call the public methods of this NamedTuple."""

    @typeof_impl.register(cls)
    def numba_type(value: Any, context: Any) -> Any:
        return _TupleWithMethods([typeof_impl(field, context) for field in value], cls)

    for name, method in vars(cls).items():
        is_public_method = inspect.isfunction(method) and not name.startswith("_")
        if is_public_method and name not in _registered_methods:
            _registered_methods.add(name)
            _register_method(name, method)
    return cls


def _register_method(name: str, example: Callable[..., Any]) -> None:
    """Have Numba look up the method of this name on the class of whichever tuple it is called on.

    The signature is taken from `example`, so all methods of one name must take the same arguments.
    """

    @overload_method(_TupleWithMethods, name, strict=False, jit_options=_INLINED_OPTIONS)
    @wraps(example)
    def implementation(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, name, None)
