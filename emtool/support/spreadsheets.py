"""Keeping users' text from running as a formula when a CSV file is opened in a spreadsheet."""

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"^([\t\r]|\s*[=+\-@])"
_NUMBER = r"^\s*[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s*$"


def escape_formulas(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Put an apostrophe before text that would run as a formula, as spreadsheets themselves do.

    Numbers, such as -1.5, are left as they are.
    """
    looks_like_formula = pc.match_substring_regex(cells, _FORMULA)
    is_number = pc.match_substring_regex(cells, _NUMBER)
    risky = pc.and_not(looks_like_formula, is_number)
    escaped = pc.utf8_replace_slice(cells, 0, 0, "'")
    return pc.if_else(risky, escaped, cells)


def escape_formula_texts(texts: list[str]) -> list[str]:
    return escape_formulas(pa.array(texts, pa.string())).to_pylist()
