"""Whether the private parts of Numba that make compiling quick are as we know them.

`cache.py`, `linking.py` and `pipelines.py` are imported only if they are. Otherwise kernels are
compiled through Numba's public interface, which gives the same results after a longer first wait.
"""

from inspect import isfunction
from pkgutil import resolve_name

import numba

TESTED_VERSION = (0, 68)
# What those three files read, set or override.
_USED = {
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
    """For a class, an attribute that only its methods name counts too."""
    try:
        found = resolve_name(owner)
    except (ImportError, AttributeError):
        return False
    members = (x for base in getattr(found, "__mro__", ()) for x in vars(base).values())
    codes = (member.__code__ for member in members if isfunction(member))
    return hasattr(found, name) or any(name in (*x.co_names, *x.co_consts) for x in codes)


AS_TESTED = numba.version_info.short == TESTED_VERSION and all(
    numba_has(owner, name) for owner, names in _USED.items() for name in names.split()
)
