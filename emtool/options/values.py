"""Parsers for option values. Each takes what a flag, a YAML file or Python may supply.

A parser raises ValueError with the words that complete "must be …".
"""

import ast
import codecs
import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from emtool.errors import InputError
from emtool.support.files import user_path

Parser = Callable[[Any], Any]

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LARGEST_COUNT = 2**62
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}


def _real(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    try:
        return float(int(str(value), 16) if str(value).startswith("0x") else value)
    except (ValueError, OverflowError):
        return math.nan


def number(description: str, accepts: Callable[[float], bool]) -> Parser:
    def parse(value: Any) -> float:
        if not (math.isfinite(real := _real(value)) and accepts(real)):
            raise ValueError(description)
        return real

    return parse


def integer(least: int) -> Parser:
    def parse(value: Any) -> int:
        real = _real(value)
        if not (real.is_integer() and least <= real < _LARGEST_COUNT):
            raise ValueError("a positive whole number" if least else "a whole number, 0 or more")
        return int(value) if str(value).isdecimal() else int(real)

    return parse


positive = number("a positive number", lambda x: x > 0)
non_negative = number("a number, 0 or more", lambda x: x >= 0)
count = integer(1)
seed = integer(0)


def switch(value: Any) -> bool:
    typed = str(value).strip().lower()
    if typed not in _TRUTHS:
        raise ValueError("true or false")
    return _TRUTHS[typed]


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("a name or a path")
    name = os.fspath(value).strip()
    return str(user_path(name)) if name.startswith("~") else name


def split_list(value: str) -> list[str]:
    """At the commas that are outside brackets."""
    items = [""]
    depth = 0
    for character in value:
        depth += (character in "[(") - (depth > 0 and character in "])")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return items


def names(value: Any) -> tuple[str, ...]:
    items = split_list(value) if isinstance(value, str) else value
    items = items if isinstance(items, list | tuple) else [items]
    if not items or not all(isinstance(item, str | int) and str(item).strip() for item in items):
        raise ValueError("a comma-separated list of names")
    return tuple(str(item).strip() for item in items)


def columns(value: Any) -> tuple[str, ...]:
    """Cut at every comma. The reader joins the pieces of a name that has one."""
    return names(value.split(",") if isinstance(value, str) else value)


def cells(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, str | list | tuple) else [value]
    return columns(items if isinstance(items, str) else [str(item) for item in items])


def word(value: Any) -> str:
    if not isinstance(value, str | int) or not str(value).strip():
        raise ValueError("a name, or a position from 0")
    return str(value).strip()


def algorithms(value: Any) -> tuple[Any, ...]:
    """Names, and from Python also functions."""
    items = value if isinstance(value, list | tuple) and value else [value]
    return tuple(one for item in items for one in ([item] if callable(item) else names(item)))


def name_or_class(value: Any) -> Any:
    return value if isinstance(value, type) else text(value)


def literal(value: Any) -> Any:
    """What was typed for an algorithm's own parameter: a number, a truth value, or a word."""
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") else value
    typed = value.strip()
    for kind in (int, float):
        with suppress(ValueError):
            return kind(typed)
    return {"true": True, "false": False, "none": None}.get(typed.lower(), typed.strip("'\""))


def bracketed(entry: str) -> tuple[str, dict[str, str]]:
    """NAME[KEY=VALUE,…] as its name, and its values as typed, sorted by key."""
    found = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", entry)
    name, inside = found.groups() if found else (entry, "")
    items = split_list(inside) if inside.strip() else []
    pairs = [[part.strip() for part in item.partition("=")] for item in items]
    typed = {key.replace("-", "_"): value for key, _, value in sorted(pairs)}
    if len(typed) < len(pairs) or not all(map(all, pairs)):
        raise InputError(f"{entry!r}: write each parameter once, as in {name}[NAME=VALUE]")
    return name, typed


def grids(value: Any) -> dict[str, tuple[Any, ...]]:
    """NAME=V1,V2 once or more, or a mapping of names to values."""
    form = "NAME=V1,V2, such as step_size=0.01,0.1, with each name once"
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        items = value if isinstance(value, list | tuple) else [value]
        pairs = [str(item).partition("=")[::2] for item in items]
    result = {}
    for key, listed in pairs:
        name = str(key).strip()
        entries = split_list(listed) if isinstance(listed, str) else listed
        entries = tuple(entries) if isinstance(entries, Iterable) else (entries,)
        if not (name and entries and all(str(e).strip() for e in entries)) or name in result:
            raise ValueError(form)
        result[name] = entries
    return result


def one_of(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return str(value)

    return parse


def delimiter(value: Any) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), str(value))
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise ValueError("one character, 'tab' or 'space'")
    return mark


def encoding(value: Any) -> str:
    try:
        "".encode(str(value))
    except LookupError:
        raise ValueError("the name of an encoding, such as cp1251") from None
    return codecs.lookup(str(value)).name


def path_or_mapping(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else text(value)


def path_or_array(value: Any) -> Any:
    in_memory = any(hasattr(value, name) for name in ("__array__", "__arrow_c_stream__", "tocoo"))
    return value if in_memory else text(value)


def series(whole: bool) -> Parser:
    """A list such as 1e3,5e4, in which a range such as 1e3..1e6 means half-decade steps."""
    form = "a list such as 1e3,5e4 or a rising range such as 1e3..1e6, of positive "
    form += "whole numbers" if whole else "numbers"

    def parse(value: Any) -> tuple[float, ...]:
        items = value if isinstance(value, list | tuple) else str(value).split(",")
        found: list[float] = []
        for item in items:
            ends = [_real(end) for end in str(item).split("..")]
            valid = all(
                0 < end < _LARGEST_COUNT and (end.is_integer() or not whole) for end in ends
            )
            if not valid or len(ends) > 2 or ends[0] > ends[-1] or "..." in str(item):
                raise ValueError(form)
            steps = math.ceil(2 * (math.log10(ends[-1]) - math.log10(ends[0])) - 0.01)
            found += [float(f"{ends[0] * 10 ** (k / 2):.12g}") for k in range(steps)] + ends[-1:]
        if not found:
            raise ValueError(form)
        return tuple(sorted({round(x) if whole else x for x in found}))

    return parse


def count_range(value: Any) -> range:
    """K, or FIRST..LAST."""
    if isinstance(value, range) and value and value.step > 0 and value.start > 0:
        return value
    try:
        ends = [count(end) for end in str(value).split("..")]
        if len(ends) <= 2 and ends[0] <= ends[-1]:
            return range(ends[0], ends[-1] + 1)
    except ValueError:
        pass
    raise ValueError("a positive whole number or a rising range such as 2..20")


@dataclass(frozen=True)
class Formula:
    """Arithmetic in n and b, such as sqrt(n)/20. It is never handed to `eval`."""

    source: str

    def __call__(self, n: float, b: float = 1) -> float:
        def value(node: ast.expr) -> float:
            match node:
                case ast.Constant(value=int() | float() as constant):
                    return float(constant)
                case ast.Name(id="n" | "b" as name):
                    return float(n if name == "n" else b)
                case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](value(left), value(right))
                case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](value(operand))
                case ast.Call(ast.Name(id="sqrt"), [argument], []):
                    return math.sqrt(value(argument))
                case ast.Call(ast.Name(id="min" | "max" as name), [_, _, *_] as arguments, []):
                    return (min if name == "min" else max)(map(value, arguments))
            raise ValueError

        try:
            result = value(ast.parse(self.source, mode="eval").body)
        except (ValueError, SyntaxError, ArithmeticError):
            result = math.nan
        if not 0 < result < _LARGEST_COUNT:
            raise InputError(f"{self.source!r} is not a positive number for n = {n}; correct it")
        return result


def or_formula(parser: Parser, variables: str = "nb") -> Parser:
    def parse(value: Any) -> Any:
        try:
            return parser(value)
        except ValueError as error:
            formula = value if isinstance(value, Formula) else Formula(str(value).strip())
            used = set(re.findall(r"\b[nb]\b", formula.source))
            if used and used <= set(variables):
                with suppress(InputError):
                    formula(1e6, 10)
                    return formula
            raise ValueError(f"{error} (or a formula in {' and '.join(variables)})") from None

    return parse


def at_size(value: Any, n: int, b: int = 1) -> float:
    return value(n, b) if isinstance(value, Formula) else value


def whole_at_size(value: Any, n: int, b: int = 1) -> int:
    """Rounded up, though not for a rounding error."""
    return max(1, math.ceil(at_size(value, n, b) - 1e-9))
