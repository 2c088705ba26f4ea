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
    text = json.dumps(
        parts, sort_keys=True, default=lambda x: x.tolist() if hasattr(x, "tolist") else repr(x)
    )
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def identity_of(thing: Any) -> str:
    """Changes with the code and with the values that it refers to. If in doubt, it is unique."""
    try:
        return fingerprint(_described(thing, []))
    except (ValueError, TypeError, RecursionError):
        return uuid.uuid4().hex


def _described(thing: Any, above: list[Any]) -> Any:
    if any(thing is other for other in above):
        return "itself"

    def each(*parts: Any) -> list[Any]:
        return [_described(part, [*above, thing]) for part in parts]

    if isinstance(thing, FunctionType | type) and _is_installed(thing):
        return f"{thing.__module__}.{thing.__qualname__}"
    match thing:
        case FunctionType():
            used = {k: v for k, v in thing.__globals__.items() if k in _names_in(thing.__code__)}
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = thing.__defaults__, thing.__kwdefaults__
            return each(thing.__code__, defaults, cells, used, vars(thing))
        case CodeType():
            return [thing.co_code.hex(), thing.co_names, each(*thing.co_consts)]
        case type():
            own = vars(thing).items()
            return each(thing.__bases__, {k: v for k, v in own if callable(v) or k[:1] != "_"})
        case partial():
            return each(thing.func, thing.args, thing.keywords)
        case staticmethod() | classmethod():
            return each(thing.__func__)
        case property():
            return each(thing.fget)
        case ModuleType():
            return thing.__name__
        case dict():
            return {repr(key): each(value) for key, value in thing.items()}
        case list() | tuple():
            return each(*thing)
    if hasattr(thing, "tolist"):
        return thing
    if hasattr(thing, "__dict__") and not callable(thing):
        return each(type(thing), vars(thing))
    return repr(thing)


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_installed(thing: Any) -> bool:
    """Libraries are known by name: their code does not change under the user's hands."""
    file = getattr(sys.modules.get(thing.__module__), "__file__", None) or ""
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    return file.startswith(libraries) or str(thing.__module__).split(".")[0] in (
        "builtins",
        "emtool",
    )
