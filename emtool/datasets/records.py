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


class Record(NamedTuple):
    line: int
    cells: list[str]


def squeeze_spaces(text: str) -> str:
    text = re.sub(r"[ \t]{2,}|\t", " ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def records(path: Path, text: str, delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """The rows that are not blank, with the lines on which they start."""
    text = squeeze_spaces(text) if delimiter == SPACES else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    # A lone "" is how pandas writes a missing value in a table of one column.
    has_lone_quotes = '\n""\n' in f"\n{text}\n"
    line = first_line
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) or (has_lone_quotes and cells == [""]):
                yield Record(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {line}: a quote is never closed; correct it") from None
