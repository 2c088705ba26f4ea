"""Whether the private parts of Numba that make compiling quick are as we know them.

`cache.py`, `linking.py` and `pipelines.py` are imported only if they are. Otherwise kernels are
compiled through Numba's public interface, which gives the same results after a longer first wait.
"""

from inspect import isfunction
from pkgutil import resolve_name

import numba

TESTED_VERSION = (0, 68)

# The names that those three files read, set or override, by the module or class that has them.
_USED_NAMES = {
    "numba.core.caching:FunctionCache": (
        "_impl _cache_path _cache_file _index_key load_overload save_overload"
    ),
    "numba.core.caching:CacheImpl": "filename_base check_cachable locator reduce",
    "numba.core.serialize": "dumps",
    "numba.core.registry": "cpu_target",
    "numba.core.registry:CPUDispatcher": "_cache _numba_type_ compile overloads",
    "numba.core.compiler_lock": "global_compiler_lock",
    "numba.core.typing.templates:AbstractTemplate": "generic",
    "numba.core.callconv:CPUCallConv": "get_function_type call_function return_status_propagate",
    "numba.core.funcdesc:FunctionDescriptor": "llvm_func_name",
    "numba.core.compiler:Compiler": "compile_extra state",
    "numba.core.codegen:JITCPUCodegen": "_data_layout _tm magic_tuple set_env",
    "numba.core.codegen:JITCodeLibrary": (
        "_codegen _final_module _finalized _ensure_finalized _finalize_final_module "
        "_optimize_functions _optimize_final_module enable_object_caching get_pointer_to_function"
    ),
    "numba.core.cpu:CPUTargetOptions": "no_cfunc_wrapper no_cpython_wrapper",
    "llvmlite.binding": "add_symbol create_pass_builder create_pipeline_tuning_options",
}


def numba_has(owner: str, name: str) -> bool:
    """Whether a module or class, written as "module" or "module:Class", has this attribute.

    An instance's attributes cannot be seen on its class, so it is enough that a method names one.
    """
    try:
        found = resolve_name(owner)
    except (ImportError, AttributeError):
        return False
    return hasattr(found, name) or _is_named_by_a_method(found, name)


def _is_named_by_a_method(owner: object, name: str) -> bool:
    """Whether the code of a class's methods, or of its bases', has this name or this string."""
    for base in getattr(owner, "__mro__", ()):
        for method in filter(isfunction, vars(base).values()):
            code = method.__code__
            if name in code.co_names or name in code.co_consts:
                return True
    return False


def _has_all_used_names() -> bool:
    for owner, names in _USED_NAMES.items():
        if not all(numba_has(owner, name) for name in names.split()):
            return False
    return True


AS_TESTED = numba.version_info.short == TESTED_VERSION and _has_all_used_names()
