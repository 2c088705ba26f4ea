"""What a text cell means: a number in one of two notations, a missing value, or text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.errors import InputError
from emtool.support.arrays import Floats

PADDING = ' \t\u00a0\u202f\u200b\ufeff"'
MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "?", "-", ".", "\\n")
_TRUTH = {"true": "1", "false": "0"}
_GROUP_SPACES = " '\u00a0\u202f\u2019"
_INTEGER = re.compile(r"[+-]?\d+")
_CURRENCY = "[$€£¥₹]"
_SPACE = "[ \u00a0\u202f]"
_AMOUNT = (
    # An accountant's negatives: (1.37), $(1.37), (1.37 €) and 1.37-.
    (rf"^({_CURRENCY}?)\s*\(\s*({_CURRENCY}?)\s*([\d.,][^()]*?)\s*\)$", r"-\1\2\3"),
    (rf"^({_CURRENCY}?{_SPACE}?[\d.,][^-]*?){_SPACE}?-({_SPACE}?{_CURRENCY})?$", r"-\1\2"),
    (rf"^([+-]?){_CURRENCY}{_SPACE}?([+-]?[\d.,])", r"\1\2"),
    (rf"(\d){_SPACE}?(?:%|{_CURRENCY})$", r"\1"),
)
# Such as <0.5: numbers that we will not interpret, rather than text.
_DECORATED = re.compile(rf"[(<>~]?[+-]?{_CURRENCY}? ?[+-]?\d[\d.,]*{_SPACE}?[%$€£¥)-]?")
_SIGN = re.compile(f"%|{_CURRENCY}")
_IS_AMOUNT = re.compile(rf"%|{_CURRENCY}|\)$|\d{_SPACE}?-$")


def _group_marks(decimal: str) -> str:
    return f"[{'.' if decimal == ',' else ','}{_GROUP_SPACES}]"


def _number_pattern(decimal: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}({_group_marks(decimal)}\d{{3}})+)"
    return rf"^[+-]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_NUMBER = {decimal: re.compile(_number_pattern(decimal)) for decimal in ".,"}


def _normal(cell: str) -> str:
    text = cell.strip(PADDING).replace("−", "-").lower()
    for pattern, plain in _AMOUNT if _IS_AMOUNT.search(text) else ():
        text = re.sub(pattern, plain, text)
    return text


def spellings_of_missing(na_values: Iterable[str]) -> tuple[str, ...]:
    return (*MISSING, *(value.strip(PADDING).lower() for value in na_values))


def unless_missing(cells: Iterable[str], na_values: Sequence[str]) -> list[str]:
    """With the user's words for a missing cell emptied. Numbers among them are matched later."""
    words = {value.strip(PADDING).lower() for value in na_values if not is_number(value)}
    return ["" if words and cell.strip(PADDING).lower() in words else cell for cell in cells]


def is_missing(cell: str) -> bool:
    return _normal(cell) in MISSING


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(_normal(cell)))


def is_number(cell: str) -> bool:
    """In either notation."""
    text = _normal(cell)
    return text in _TRUTH or any(pattern.match(text) for pattern in _NUMBER.values())


def looks_numeric(cell: str) -> bool:
    return is_number(cell) or (
        bool(_DECORATED.fullmatch(text := _normal(cell)))
        and (
            text.count(".") < 2 or "," in text  # not a date such as 1.2.2024
        )
    )


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that the cells prove, and one cell such as 1,234 that fits both."""
    votes: Counter[str] = Counter()
    open_case = None
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.match(_normal(cell))]
            if len(fitting) == 1 or (
                fitting and cell.lstrip(PADDING + "(-").startswith(("$", "£"))
            ):
                votes[fitting[0]] += 1
            elif fitting and (open_case is None or "," in cell):
                open_case = cell
    return max(votes, key=votes.__getitem__, default=None), open_case


def decimal_doubt(where: str, cell: str) -> InputError:
    return InputError(
        f"{where}: the mark in {cell!r} may be a decimal or a thousands separator; say which is "
        "the decimal mark with --decimal . or --decimal ,"
    )


def plain_numbers(cells: pa.ChunkedArray, decimal: str) -> Floats | None:
    """The quick way, which most files allow."""
    try:
        return pc.cast(cells, pa.float64()).to_numpy() if decimal == "." else None
    except pa.ArrowInvalid:
        return None


def parse_numbers(
    cells: pa.ChunkedArray, decimal: str, na_values: Sequence[str] = ()
) -> tuple[Floats, np.ndarray]:
    """One column's values, with NaN for missing cells, and a mask of those that are not numbers."""
    if (values := plain_numbers(cells, decimal)) is not None:
        return values, np.zeros(len(cells), bool)
    text = pc.utf8_lower(pc.utf8_trim(pc.fill_null(cells, ""), PADDING))
    missing = pc.is_in(text, pa.array(spellings_of_missing(na_values)))
    for old, new in {"−": "-", **_TRUTH}.items():
        text = pc.replace_substring_regex(text, f"^{old}" + "$" * (old in _TRUTH), new)
    signs = pc.struct_field(pc.extract_regex(text, f"(?P<sign>{_SIGN.pattern})"), "sign")
    has_amounts = pc.any(pc.match_substring_regex(text, _IS_AMOUNT.pattern)).as_py()
    for pattern, plain in _AMOUNT if has_amounts else ():
        text = pc.replace_substring_regex(text, pattern, plain)
    valid = pc.and_not(pc.match_substring_regex(text, _number_pattern(decimal)), missing)
    text = pc.replace_substring_regex(pc.if_else(valid, text, None), _group_marks(decimal), "")
    values = pc.cast(pc.replace_substring(text, ",", "."), pa.float64()).to_numpy()
    bad = pc.invert(pc.or_(valid, missing)).to_numpy()
    return values, bad if signs.null_count == len(signs) else bad | _other_units(signs, values)


def _other_units(signs: pa.ChunkedArray, values: Floats) -> np.ndarray:
    """Euros among dollars, or 54 % among fractions, cannot be taken as written."""
    marks = pc.fill_null(signs, "").to_numpy()
    counted = np.abs(values) > 0
    found = Counter(marks[counted])
    if "%" not in found:  # an amount may lack its currency
        counted &= marks != ""
        del found[""]
    return counted & (marks != max(found, key=found.__getitem__, default=""))
