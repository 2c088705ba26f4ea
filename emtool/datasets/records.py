"""A text table line by line. That is slow, so it serves for sniffing and for irregular rows."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emtool.errors import InputError

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""
_END_MARK = "\x04"
"""This follows the text as a line of its own. If it ends up within a cell, a quote is open."""
# Any run of spaces and tabs other than one plain space, such as "   " or "\t".
_WIDE_SPACE = re.compile(r"[ \t]{2,}|\t")


class Record(NamedTuple):
    """A row's cells, and the line on which it starts, counting from 1."""

    line: int
    cells: list[str]


def squeeze_spaces(text: str) -> str:
    """Make each run of spaces and tabs one space, and drop those at the ends of lines."""
    text = _WIDE_SPACE.sub(" ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def without_doubled_tabs(cells: list[str], width: int) -> list[str]:
    """Drop a long row's empty cells if that leaves `width`: extra tabs only lined the row up."""
    filled = [cell for cell in cells if cell.strip()]
    if len(cells) > width and len(filled) == width:
        return filled
    return cells


def read_records(
    path: Path, text: str, delimiter: str, first_line: int = 1, with_blanks: bool = False
) -> Iterator[Record]:
    """Yield the rows of a text that starts on `first_line` of its file.

    Empty lines are skipped. So are blank rows, which have delimiters and nothing else, unless
    `with_blanks` is set.
    """
    if delimiter == SPACES:
        text = squeeze_spaces(text)
    marked_text = f"{text}\n{_END_MARK}"
    csv.field_size_limit(max(csv.field_size_limit(), len(marked_text)))
    reader = csv.reader(io.StringIO(marked_text), delimiter=delimiter, skipinitialspace=True)
    # A lone "" is how pandas writes a missing value in a table of one column.
    has_lone_quotes = '\n""\n' in f"\n{text}\n"

    line = first_line
    for cells in reader:
        if cells == [_END_MARK]:
            return
        if cells and cells[-1].endswith(_END_MARK):
            raise InputError(f"{path}, line {line}: a quote is never closed; correct it")
        is_filled = any(cell.strip() for cell in cells) or (has_lone_quotes and cells == [""])
        if is_filled or (with_blanks and len(cells) > 1):
            yield Record(line, cells)
        line = first_line + reader.line_num
