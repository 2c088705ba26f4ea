"""What a text cell means: a number in one of two notations, a missing value, or text."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.arrays import Floats

PADDING = ' \t\u00a0\u202f\u200b\ufeff"'
MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "?", "-", ".", "\\n")
_TRUTH = {"true": "1", "false": "0"}
_GROUP_SPACES = " '\u00a0\u202f\u2019"
_INTEGER = re.compile(r"[+-]?\d+")
# Amounts and percentages are numbers that we will not interpret, rather than text.
_DECORATED = re.compile(r"[(<>~]?[+-]?[$€£¥]? ?[+-]?\d[\d.,]*[ \u00a0]?[%$€£¥)-]?")


def _group_marks(decimal: str) -> str:
    return f"[{'.' if decimal == ',' else ','}{_GROUP_SPACES}]"


def _number_pattern(decimal: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}({_group_marks(decimal)}\d{{3}})+)"
    return rf"^[+-]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_NUMBER = {decimal: re.compile(_number_pattern(decimal)) for decimal in ".,"}


def _normal(cell: str) -> str:
    return cell.strip(PADDING).replace("−", "-").lower()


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
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting and (open_case is None or "," in cell):
                open_case = cell
    return max(votes, key=votes.__getitem__, default=None), open_case


def parse_numbers(cells: pa.ChunkedArray, decimal: str) -> tuple[Floats, np.ndarray]:
    """The values, with NaN for missing cells, and a mask of the cells that are not numbers."""
    if decimal == ".":
        try:
            return pc.cast(cells, pa.float64()).to_numpy(), np.zeros(len(cells), bool)
        except pa.ArrowInvalid:
            pass
    text = pc.ascii_lower(pc.utf8_trim(pc.fill_null(cells, ""), PADDING))
    for old, new in {"−": "-", **_TRUTH}.items():
        text = pc.replace_substring_regex(text, f"^{old}" + "$" * (old in _TRUTH), new)
    valid = pc.match_substring_regex(text, _number_pattern(decimal))
    bad = pc.invert(pc.or_(valid, pc.is_in(text, pa.array(MISSING))))
    text = pc.replace_substring_regex(pc.if_else(valid, text, None), _group_marks(decimal), "")
    text = pc.replace_substring(text, ",", ".")
    return pc.cast(text, pa.float64()).to_numpy(), bad.to_numpy()
