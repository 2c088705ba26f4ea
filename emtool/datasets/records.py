"""A text table line by line. Slow, so only for sniffing and for naming the line of a fault."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emtool.errors import InputError

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""
_END = "\x04"


class Record(NamedTuple):
    line: int
    cells: list[str]


def squeeze_spaces(text: str) -> str:
    text = re.sub(r"[ \t]{2,}|\t", " ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def without_doubled_tabs(cells: list[str], width: int) -> list[str]:
    """A row that is too long, and whole without its empty cells, was lined up with extra tabs."""
    filled = [cell for cell in cells if cell.strip()]
    return filled if len(cells) > width == len(filled) else cells


def records(
    path: Path, text: str, delimiter: str, first_line: int = 1, with_blanks: bool = False
) -> Iterator[Record]:
    """The rows, with the lines on which they start. Blank ones have delimiters and nothing else."""
    text = squeeze_spaces(text) if delimiter == SPACES else text
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 2))
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    # A lone "" is how pandas writes a missing value in a table of one column.
    has_lone_quotes = '\n""\n' in f"\n{text}\n"
    line = first_line
    for cells in reader:
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise InputError(f"{path}, line {line}: a quote is never closed; correct it")
        filled = any(cell.strip() for cell in cells) or (has_lone_quotes and cells == [""])
        if filled or (with_blanks and len(cells) > 1):
            yield Record(line, cells)
        line = first_line + reader.line_num
