"""Short names for settings, functions and classes, by which finished work is found again."""

import hashlib
import json
import sys
import sysconfig
import uuid
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any


def fingerprint(*parts: Any) -> str:
    """Hash the parts to twelve hexadecimal digits, which are the same in every process."""
    text = json.dumps(parts, sort_keys=True, default=_for_json)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _for_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def identity_of(thing: Any) -> str:
    """Return a fingerprint of a function or class, from its code and the values that it refers to.

    What cannot be described gets a unique name, so that no stored work is reused by mistake.
    """
    try:
        return fingerprint(_describe(thing, []))
    except (ValueError, TypeError, RecursionError):
        return uuid.uuid4().hex


def _describe(thing: Any, ancestors: list[Any]) -> Any:
    """Reduce an object, recursively, to values that `fingerprint` can hash.

    `ancestors` are the objects through which this one was reached, and serve to cut cycles.
    """
    if any(thing is ancestor for ancestor in ancestors):
        return "itself"

    def describe_parts(*parts: Any) -> list[Any]:
        return [_describe(part, [*ancestors, thing]) for part in parts]

    if isinstance(thing, FunctionType | type) and _is_installed(thing):
        return f"{thing.__module__}.{thing.__qualname__}"
    match thing:
        case FunctionType():
            names = _names_in(thing.__code__)
            used_globals = {key: value for key, value in thing.__globals__.items() if key in names}
            closure = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = (thing.__defaults__, thing.__kwdefaults__)
            return describe_parts(thing.__code__, defaults, closure, used_globals, vars(thing))
        case CodeType():
            return [thing.co_code.hex(), thing.co_names, describe_parts(*thing.co_consts)]
        case type():
            members = {
                name: member
                for name, member in vars(thing).items()
                if callable(member) or not name.startswith("_")
            }
            return describe_parts(thing.__bases__, members)
        case partial():
            return describe_parts(thing.func, thing.args, thing.keywords)
        case staticmethod() | classmethod():
            return describe_parts(thing.__func__)
        case property():
            return describe_parts(thing.fget)
        case ModuleType():
            return thing.__name__
        case dict():
            return {repr(key): describe_parts(value) for key, value in thing.items()}
        case list() | tuple():
            return describe_parts(*thing)
    if hasattr(thing, "tolist"):  # an array, which `fingerprint` hashes by its values
        return thing
    if hasattr(thing, "__dict__") and not callable(thing):
        return describe_parts(type(thing), vars(thing))
    return repr(thing)


def _names_in(code: CodeType) -> set[str]:
    """Collect the global names and attributes that the code or its nested functions use."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def _is_installed(thing: Any) -> bool:
    """Tell whether a function or class belongs to Python, a library or emtool.

    Its name is then enough to identify it, since users do not edit that code.
    """
    module = sys.modules.get(thing.__module__)
    file = getattr(module, "__file__", None) or ""
    library_folders = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    package = str(thing.__module__).split(".")[0]
    return file.startswith(library_folders) or package in ("builtins", "emtool")
