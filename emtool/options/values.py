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
_LITERAL_WORDS = {"true": True, "false": False, "none": None}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# NumPy, Arrow and SciPy's sparse matrices each have a method by which their data is recognised.
_ARRAY_METHODS = ("__array__", "__arrow_c_stream__", "tocoo")
_LARGEST_COUNT = 2**62  # safely within int64
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}


def _real(value: Any) -> float:
    """Convert a number or its text, which may be hexadecimal. Anything else gives NaN."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    try:
        if str(value).startswith("0x"):
            return float(int(str(value), 16))
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def number(description: str, accepts: Callable[[float], bool]) -> Parser:
    """Make a parser of the finite numbers that `accepts` allows and `description` names."""

    def parse(value: Any) -> float:
        real = _real(value)
        if not (math.isfinite(real) and accepts(real)):
            raise ValueError(description)
        return real

    return parse


def integer(least: int) -> Parser:
    """Make a parser of whole numbers from `least` (0 or 1) up. It also takes forms such as 1e6."""

    def parse(value: Any) -> int:
        real = _real(value)
        if not (real.is_integer() and least <= real < _LARGEST_COUNT):
            raise ValueError("a positive whole number" if least else "a whole number, 0 or more")
        # Plain digits are converted directly, as a float would round those beyond 2⁵³.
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
    """Parse a name or a path, in which a leading ~ is the home folder."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("a name or a path")
    name = os.fspath(value).strip()
    return str(user_path(name)) if name.startswith("~") else name


def split_list(value: str) -> list[str]:
    """Split text at the commas that are outside brackets and parentheses."""
    items = [""]
    depth = 0
    for character in value:
        if character in "[(":
            depth += 1
        elif character in "])" and depth > 0:
            depth -= 1

        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _is_name(value: Any) -> bool:
    return isinstance(value, str | int) and str(value).strip() != ""


def names(value: Any) -> tuple[str, ...]:
    """Parse one name or several, given as comma-separated text or as a list."""
    items = split_list(value) if isinstance(value, str) else _as_list(value)
    if not items or not all(_is_name(item) for item in items):
        raise ValueError("a comma-separated list of names")
    return tuple(str(item).strip() for item in items)


def columns(value: Any) -> tuple[str, ...]:
    """Parse names of columns, cutting text at every comma, even within brackets.

    If a column's name has a comma, the reader of the file joins its pieces again.
    """
    return names(value.split(",") if isinstance(value, str) else value)


def cells(value: Any) -> tuple[str, ...]:
    """Parse spellings of a cell. A number, such as -999.0, stands for its text."""
    if isinstance(value, str):
        return columns(value)
    return columns([str(item) for item in _as_list(value)])


def word(value: Any) -> str:
    """Parse the name or the position of one column or sheet."""
    if not _is_name(value):
        raise ValueError("a name, or a position from 0")
    return str(value).strip()


def algorithms(value: Any) -> tuple[Any, ...]:
    """Parse a list of algorithms: names, and from Python also functions."""
    # An empty list is kept as one item, which `names` then refuses.
    items = _as_list(value) or [value]
    entries: list[Any] = []
    for item in items:
        if callable(item):
            entries.append(item)
        else:
            entries += names(item)
    return tuple(entries)


def name_or_class(value: Any) -> Any:
    return value if isinstance(value, type) else text(value)


def literal(value: Any) -> Any:
    """Read a value from brackets as a number, a truth value or None, or else as a word."""
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") else value  # NumPy's scalars have `item`
    typed = value.strip()
    for kind in (int, float):
        with suppress(ValueError):
            return kind(typed)
    if typed.lower() in _LITERAL_WORDS:
        return _LITERAL_WORDS[typed.lower()]
    return typed.strip("'\"")


def _split_assignment(assignment: str) -> tuple[str, str]:
    """Split KEY=VALUE at the first equals sign. Without one, the value is empty."""
    key, _, value = assignment.partition("=")
    return key, value


def bracketed(entry: str) -> tuple[str, dict[str, str]]:
    """Split NAME[KEY=VALUE,…] into the name and the values as typed, sorted by key."""
    match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", entry)
    if match is None:
        return entry, {}
    name, inside = match.groups()
    if not inside.strip():
        return name, {}

    pairs = []
    for assignment in split_list(inside):
        key, value = _split_assignment(assignment)
        pairs.append((key.strip(), value.strip()))
    typed = {key.replace("-", "_"): value for key, value in sorted(pairs)}
    has_repeats = len(typed) < len(pairs)
    has_blanks = not all(key and value for key, value in pairs)
    if has_repeats or has_blanks:
        raise InputError(f"{entry!r}: write each parameter once, as in {name}[NAME=VALUE]")
    return name, typed


def grids(value: Any) -> dict[str, tuple[Any, ...]]:
    """Parse the axes of a grid: NAME=V1,V2 once or more, or a mapping of names to values."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        pairs = [_split_assignment(str(item)) for item in _as_list(value)]

    axes = {}
    for key, listed in pairs:
        name = str(key).strip()
        axis = _axis(listed)
        has_blanks = not all(str(entry).strip() for entry in axis)
        if not name or not axis or has_blanks or name in axes:
            raise ValueError("NAME=V1,V2, such as step_size=0.01,0.1, with each name once")
        axes[name] = axis
    return axes


def _axis(listed: Any) -> tuple[Any, ...]:
    """Return the values of one axis, given as comma-separated text, a collection or one value."""
    if isinstance(listed, str):
        return tuple(split_list(listed))
    if isinstance(listed, Iterable):
        return tuple(listed)
    return (listed,)


def one_of(*choices: str) -> Parser:
    """Make a parser that takes only these words."""

    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return str(value)

    return parse


def delimiter(value: Any) -> str:
    mark = _DELIMITER_NAMES.get(str(value), str(value))
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise ValueError("one character, 'tab' or 'space'")
    return mark


def encoding(value: Any) -> str:
    """Parse the name of a text encoding, and return Python's standard spelling of it."""
    try:
        "".encode(str(value))  # unlike a look-up, this refuses codecs such as base64
    except LookupError:
        raise ValueError("the name of an encoding, such as cp1251") from None
    return codecs.lookup(str(value)).name


def path_or_mapping(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else text(value)


def path_or_array(value: Any) -> Any:
    in_memory = any(hasattr(value, name) for name in _ARRAY_METHODS)
    return value if in_memory else text(value)


def series(whole: bool) -> Parser:
    """Make a parser of lists such as 1e3,5e4, in which 1e3..1e6 means half-decade steps.

    The parser returns the distinct values in rising order, as integers if `whole`.
    """
    form = "a list such as 1e3,5e4 or a rising range such as 1e3..1e6, of positive "
    form += "whole numbers" if whole else "numbers"

    def is_allowed(end: float) -> bool:
        return 0 < end < _LARGEST_COUNT and (end.is_integer() or not whole)

    def expand(item: str) -> list[float]:
        ends = [_real(end) for end in item.split("..")]
        first = ends[0]
        last = ends[-1]  # a single number is both ends
        is_malformed = len(ends) > 2 or "..." in item
        if is_malformed or not all(map(is_allowed, ends)) or first > last:
            raise ValueError(form)
        return _half_decades(first, last)

    def parse(value: Any) -> tuple[float, ...]:
        items = value if isinstance(value, list | tuple) else str(value).split(",")
        numbers: list[float] = []
        for item in items:
            numbers += expand(str(item))
        if not numbers:
            raise ValueError(form)
        if whole:
            numbers = [round(real) for real in numbers]
        return tuple(sorted(set(numbers)))

    return parse


def _half_decades(first: float, last: float) -> list[float]:
    """Return first, first·√10, first·10 and so on while they are below `last`, and then `last`."""
    half_decades = 2 * (math.log10(last) - math.log10(first))
    n_steps = math.ceil(half_decades - 0.01)  # a step that all but reaches `last` is left out
    steps = [first * 10 ** (k / 2) for k in range(n_steps)]
    # Rounding to twelve digits removes floating-point error, so that decades are round numbers.
    rounded = [float(f"{step:.12g}") for step in steps]
    return [*rounded, last]


def count_range(value: Any) -> range:
    """Parse K, or FIRST..LAST with both ends included. A rising `range` is taken as it is."""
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
    """Arithmetic in n and b, such as sqrt(n)/20. Its text is never handed to `eval`."""

    source: str

    def __call__(self, n: float, b: float = 1) -> float:
        """Work the formula out, and refuse a result that is not a positive number."""
        try:
            tree = ast.parse(self.source, mode="eval")
            result = _evaluate(tree.body, n, b)
        except (ValueError, SyntaxError, ArithmeticError):
            result = math.nan
        if not 0 < result < _LARGEST_COUNT:
            raise InputError(f"{self.source!r} is not a positive number for n = {n}; correct it")
        return result


def _evaluate(node: ast.expr, n: float, b: float) -> float:
    """Compute a node of a formula. Anything but arithmetic, sqrt, min and max is a ValueError."""
    match node:
        case ast.Constant(value=int() | float() as constant):
            return float(constant)
        case ast.Name(id="n"):
            return float(n)
        case ast.Name(id="b"):
            return float(b)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, n, b), _evaluate(right, n, b))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, n, b))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument], keywords=[]):
            return math.sqrt(_evaluate(argument, n, b))
        case ast.Call(func=ast.Name(id="min"), args=arguments, keywords=[]) if len(arguments) > 1:
            return min(_evaluate(argument, n, b) for argument in arguments)
        case ast.Call(func=ast.Name(id="max"), args=arguments, keywords=[]) if len(arguments) > 1:
            return max(_evaluate(argument, n, b) for argument in arguments)
    raise ValueError


def or_formula(parser: Parser, variables: str = "nb") -> Parser:
    """Extend a parser of numbers so that it also takes a `Formula` in these variables."""

    def parse(value: Any) -> Any:
        try:
            return parser(value)
        except ValueError as error:
            formula = value if isinstance(value, Formula) else Formula(str(value).strip())
            used = set(re.findall(r"\b[nb]\b", formula.source))
            if used and used <= set(variables):
                with suppress(InputError):
                    formula(n=1e6, b=10)  # the real sizes are not known yet, so try typical ones
                    return formula
            raise ValueError(f"{error} (or a formula in {' and '.join(variables)})") from None

    return parse


def at_size(value: Any, n: int, b: int = 1) -> float:
    """Work out a `Formula` for n rows and batches of b. A plain number is returned as it is."""
    return value(n, b) if isinstance(value, Formula) else value


def whole_at_size(value: Any, n: int, b: int = 1) -> int:
    """Round `at_size` up to a count of at least 1. A mere rounding error does not raise it."""
    return max(1, math.ceil(at_size(value, n, b) - 1e-9))
