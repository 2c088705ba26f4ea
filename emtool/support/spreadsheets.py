"""Keeping users' text from running as a formula when a CSV file is opened in a spreadsheet."""

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"^([\t\r]|\s*[=+\-@])"
_NUMBER = r"^\s*[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s*$"


def inert(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Puts an apostrophe before such text, as spreadsheets themselves do. Numbers are left."""
    risky = pc.and_not(
        pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _NUMBER)
    )
    return pc.if_else(risky, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)


def inert_texts(texts: list[str]) -> list[str]:
    return inert(pa.array(texts, pa.string())).to_pylist()
