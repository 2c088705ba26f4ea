"""What a text cell means: a number in one of two notations, a missing value, or text.

The notations are 1,234.5 and 1.234,5. The functions on one cell serve for judging a sample, and
`parse_numbers` applies the same patterns to a whole column with pyarrow.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.errors import InputError
from emtool.support.arrays import Floats

PADDING = ' \t\u00a0\u202f\u200b\ufeff"'
"""What is stripped from a cell's ends: visible and invisible spaces, byte-order marks, quotes."""
MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "?", "-", ".", "\\n")
"""The usual spellings of a missing cell, in lower case."""

_TRUTH_AS_DIGIT = {"true": "1", "false": "0"}
_UNICODE_MINUS = "−"
# Spaces and apostrophes separate thousands in either notation, as in 1 234 and 1'234.
_THOUSANDS_SPACES = " '\u00a0\u202f\u2019"
_CURRENCY = "[$€£¥₹]"
_SPACE = "[ \u00a0\u202f]"

# A whole number in plain digits, such as -12.
_INTEGER = re.compile(r"[+-]?\d+")

# A percent or currency sign, such as the € of "5 €".
_UNIT_SIGN = f"%|{_CURRENCY}"
# A hint that a cell is an amount: a unit's sign, or an ending as in (1.37) or 1.37-.
_AMOUNT_HINT = re.compile(rf"{_UNIT_SIGN}|\)$|\d{_SPACE}?-$")
# An accountant's negative in brackets, such as (1.37), $(1.37) or (1.37 €).
_BRACKETED_NEGATIVE = rf"^({_CURRENCY}?)\s*\(\s*({_CURRENCY}?)\s*([\d.,][^()]*?)\s*\)$"
# An accountant's negative with the minus behind, such as 1.37- or 1.37- €.
_TRAILING_MINUS = rf"^({_CURRENCY}?{_SPACE}?[\d.,][^-]*?){_SPACE}?-({_SPACE}?{_CURRENCY})?$"
# A currency before a number, such as $1.37, -$1.37 or $ -1.37.
_LEADING_CURRENCY = rf"^([+-]?){_CURRENCY}{_SPACE}?([+-]?[\d.,])"
# A unit's sign after a number, such as 54% or 1.37 €.
_TRAILING_UNIT = rf"(\d){_SPACE}?(?:{_UNIT_SIGN})$"
# In this order, these substitutions make an amount a plain number: $(1.37) → -$1.37 → -1.37.
_AMOUNT_SUBSTITUTIONS = (
    (_BRACKETED_NEGATIVE, r"-\1\2\3"),
    (_TRAILING_MINUS, r"-\1\2"),
    (_LEADING_CURRENCY, r"\1\2"),
    (_TRAILING_UNIT, r"\1"),
)
# A number with marks that emtool will not interpret, such as <0.5 or ~3. It is not text either.
_DECORATED_NUMBER = re.compile(rf"[(<>~]?[+-]?{_CURRENCY}? ?[+-]?\d[\d.,]*{_SPACE}?[%$€£¥)-]?")


def _thousands_pattern(decimal: str) -> str:
    """Return a pattern for one thousands separator that can go with this decimal mark."""
    other_mark = "." if decimal == "," else ","
    return f"[{other_mark}{_THOUSANDS_SPACES}]"


def _number_pattern(decimal: str) -> str:
    """Return a pattern for a number in lower case, such as -1,234.5, .5e-3 or inf for a point."""
    grouped_digits = rf"[1-9]\d{{0,2}}({_thousands_pattern(decimal)}\d{{3}})+"
    whole_part = rf"(\d+|{grouped_digits})"
    mantissa = rf"({whole_part}([{decimal}]\d*)?|[{decimal}]\d+)"
    exponent = r"(e[+-]?\d+)"
    return rf"^[+-]?({mantissa}{exponent}?|inf|infinity)$"


_NUMBER_BY_DECIMAL = {decimal: re.compile(_number_pattern(decimal)) for decimal in ".,"}


def _normalize(cell: str) -> str:
    """Strip a cell, put it in lower case, and write an amount as a plain number."""
    text = cell.strip(PADDING).replace(_UNICODE_MINUS, "-").lower()
    if _AMOUNT_HINT.search(text):
        for pattern, replacement in _AMOUNT_SUBSTITUTIONS:
            text = re.sub(pattern, replacement, text)
    return text


def _spellings_of_missing(na_values: Iterable[str]) -> tuple[str, ...]:
    users_spellings = [value.strip(PADDING).lower() for value in na_values]
    return (*MISSING, *users_spellings)


def empty_missing_words(cells: Iterable[str], na_values: Sequence[str]) -> list[str]:
    """Empty the cells that hold a word of --na-values. Its numbers are matched after parsing."""
    words = {value.strip(PADDING).lower() for value in na_values if not is_number(value)}
    if not words:
        return list(cells)
    return ["" if cell.strip(PADDING).lower() in words else cell for cell in cells]


def is_missing(cell: str) -> bool:
    return _normalize(cell) in MISSING


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(_normalize(cell)))


def is_number(cell: str) -> bool:
    """Say whether a cell reads as a number in either notation. True and false count as numbers."""
    text = _normalize(cell)
    if text in _TRUTH_AS_DIGIT:
        return True
    return any(pattern.match(text) for pattern in _NUMBER_BY_DECIMAL.values())


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is meant as a number, even one that cannot be read, such as <0.5."""
    if is_number(cell):
        return True
    text = _normalize(cell)
    if not _DECORATED_NUMBER.fullmatch(text):
        return False
    looks_like_date = text.count(".") >= 2 and "," not in text  # such as 1.2.2024
    return not looks_like_date


class DecimalEvidence(NamedTuple):
    """What a sample of cells shows about its decimal mark."""

    mark: str | None  # the mark that most cells prove, if any cell proves one
    ambiguous_cell: str | None  # a cell that fits both marks, by preference one like 1,234


def decimal_evidence(cells: Iterable[str]) -> DecimalEvidence:
    """Let each cell that is a number in only one notation vote for its decimal mark."""
    votes: Counter[str] = Counter()
    ambiguous_cell = None
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        text = _normalize(cell)
        fitting_marks = [mark for mark, number in _NUMBER_BY_DECIMAL.items() if number.match(text)]
        if len(fitting_marks) == 1:
            votes[fitting_marks[0]] += 1
        elif fitting_marks:
            if _is_in_dollars_or_pounds(cell):
                votes["."] += 1
            elif ambiguous_cell is None or "," in cell:
                ambiguous_cell = cell
    return DecimalEvidence(_most_common(votes), ambiguous_cell)


def _is_in_dollars_or_pounds(cell: str) -> bool:
    return cell.lstrip(PADDING + "(-").startswith(("$", "£"))


def _most_common(counts: Counter[str]) -> str | None:
    return max(counts, key=lambda key: counts[key], default=None)


def ambiguous_decimal_error(where: str, cell: str) -> InputError:
    return InputError(
        f"{where}: the mark in {cell!r} may be a decimal or a thousands separator; say which is "
        "the decimal mark with --decimal . or --decimal ,"
    )


def parse_plain_numbers(cells: pa.ChunkedArray, decimal: str) -> Floats | None:
    """Parse by a fast cast, which serves most files. Return None if the cells need more."""
    if decimal != ".":
        return None
    try:
        return pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def parse_numbers(
    cells: pa.ChunkedArray, decimal: str, na_values: Sequence[str] = ()
) -> tuple[Floats, np.ndarray]:
    """Parse a column of n text cells.

    Return the values, (n,), with NaN for missing cells, and a mask, (n,), of the cells that cannot
    be taken as numbers.
    """
    values = parse_plain_numbers(cells, decimal)
    if values is not None:
        return values, np.zeros(len(cells), bool)

    text = pc.utf8_lower(pc.utf8_trim(pc.fill_null(cells, ""), PADDING))
    missing = pc.is_in(text, pa.array(_spellings_of_missing(na_values)))
    text = pc.replace_substring_regex(text, f"^{_UNICODE_MINUS}", "-")
    for word, digit in _TRUTH_AS_DIGIT.items():
        text = pc.replace_substring_regex(text, f"^{word}$", digit)

    unit_signs = pc.struct_field(pc.extract_regex(text, f"(?P<sign>{_UNIT_SIGN})"), "sign")
    has_amounts = pc.any(pc.match_substring_regex(text, _AMOUNT_HINT.pattern)).as_py()
    if has_amounts:
        for pattern, replacement in _AMOUNT_SUBSTITUTIONS:
            text = pc.replace_substring_regex(text, pattern, replacement)

    valid = pc.and_not(pc.match_substring_regex(text, _number_pattern(decimal)), missing)
    text = pc.if_else(valid, text, None)
    text = pc.replace_substring_regex(text, _thousands_pattern(decimal), "")
    text = pc.replace_substring(text, ",", ".")
    values = pc.cast(text, pa.float64()).to_numpy()

    is_bad = pc.invert(pc.or_(valid, missing)).to_numpy()
    has_units = unit_signs.null_count < len(unit_signs)
    if has_units:
        is_bad = is_bad | _is_in_another_unit(unit_signs, values)
    return values, is_bad


def _is_in_another_unit(unit_signs: pa.ChunkedArray, values: Floats) -> np.ndarray:
    """Mark the cells whose unit is not the column's usual one, as a mask of shape (n,).

    Euros among dollars, or 54 % among fractions, cannot be taken as written.
    """
    units = pc.fill_null(unit_signs, "").to_numpy()
    unit_matters = np.abs(values) > 0  # not for zeros and missing cells
    unit_counts = Counter(units[unit_matters])
    if "%" not in unit_counts:  # an amount may lack its currency
        unit_matters &= units != ""
        del unit_counts[""]
    usual_unit = _most_common(unit_counts) or ""
    return unit_matters & (units != usual_unit)
