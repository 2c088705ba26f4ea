"""Working out a text table's delimiter, header and decimal mark from its first lines."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from emtool.datasets.cells import (
    PADDING,
    decimal_evidence,
    is_integer,
    is_missing,
    is_number,
    looks_numeric,
)
from emtool.datasets.dataset import ReadOptions
from emtool.errors import InputError

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""
_SNIFF_ROWS = 200
_SAMPLE_CELLS = 50_000


class Record(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str
    names: list[str] | None
    width: int
    sample: list[Record]  # the first data rows


def squeeze_spaces(text: str) -> str:
    text = re.sub(r"[ \t]{2,}|\t", " ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def records(path: Path, text: str, delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """The rows that are not blank, with the lines on which they start."""
    text = squeeze_spaces(text) if delimiter == SPACES else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            # A lone "" is how pandas writes a missing value in a table of one column.
            if any(cell.strip() for cell in cells) or (cells == [""] and '""' in text):
                yield Record(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {line}: a quote is never closed; correct it") from None


def sniff(path: Path, text: str, options: ReadOptions) -> Dialect:
    # Lines are emptied rather than removed, to keep their numbers.
    lines = text.split("\n", options.skip_lines or 0)
    text = "\n" * (len(lines) - 1) + lines[-1] if len(lines) > (options.skip_lines or 0) else ""
    delimiter = options.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):  # Excel's own convention
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(path, text)
    rows = list(islice(records(path, text, delimiter), _SNIFF_ROWS))
    if not rows:
        raise InputError(f"{path} is empty; it needs rows of numbers")
    width = _usual_width(rows)
    names, first = _header(path, rows, width, options)
    sample = list(islice(records(path, text, delimiter), first, first + _sample_rows(width)))
    if not sample:
        raise InputError(f"{path} has a header and no rows; it needs rows of numbers")
    if delimiter == "," and width == 2 and names is None and not options.delimiter:
        _refuse_split_decimals(path, sample)
    decimal = options.decimal or _decimal(path, sample, delimiter)
    return Dialect(delimiter, decimal, names, width, sample)


def _sample_rows(width: int) -> int:
    return max(_SNIFF_ROWS, _SAMPLE_CELLS // width)


def _usual_width(rows: list[Record]) -> int:
    with_numbers = [row for row in rows if any(map(is_number, row.cells))] or rows
    return Counter(len(row.cells) for row in reversed(with_numbers)).most_common(1)[0][0]


def _delimiter(path: Path, text: str) -> str:
    """The mark that cuts most lines into equally many cells, with numbers among them."""
    scores = {}
    for mark in ("\t", ";", "|", ",", SPACES):
        try:
            rows = list(islice(records(path, text, mark), _SNIFF_ROWS))
        except InputError:
            continue
        width = _usual_width(rows) if rows else 0
        regular = [row for row in rows if len(row.cells) == width]
        cells = [cell for row in regular for cell in row.cells[:_SNIFF_ROWS] if cell.strip()]
        numeric_rows = sum(any(map(is_number, row.cells)) for row in rows)
        if width > 1 and 2 * len(regular) >= numeric_rows > 0:
            scores[mark] = sum(map(is_number, cells)) / len(cells)
            if mark in "\t;|" and not any(
                len(cell.split()) > 1 and all(map(is_number, cell.split())) and not is_number(cell)
                for cell in cells
            ):
                return mark  # unlike commas and spaces, these never occur inside a number
    return max(scores, key=scores.__getitem__, default="\t")


def _header(
    path: Path, rows: list[Record], width: int, options: ReadOptions
) -> tuple[list[str] | None, int]:
    """The column names if there are any, and the index of the first data row."""
    regular = [row.cells for row in rows if len(row.cells) == width]
    numeric = [k for k in range(width) if _is_numeric_column([cells[k] for cells in regular])]
    if not numeric:
        return (None, 0) if options.header is False else (_names(path, rows[0], rows[1:], width), 1)
    if options.skip_lines is not None and options.header is not None:
        return (_names(path, rows[0], rows[1:], width), 1) if options.header else (None, 0)

    def has_numbers(row: Record) -> bool:
        return len(row.cells) == width and any(looks_numeric(row.cells[k]) for k in numeric)

    def is_wordy(row: Record) -> bool:
        words = sum(not (is_missing(cell) or looks_numeric(cell)) for cell in row.cells)
        return words > 0 or (len(row.cells) < width and row.cells[0].startswith("#"))

    def could_name(row: Record) -> bool:
        filled = sum(bool(cell.strip()) for cell in row.cells if cell != "#")
        cells = len(row.cells) - (row.cells[0] == "#" and len(row.cells) > width)
        sized = width - 1 <= cells and filled <= width
        return sized and (filled > 1 or width == 1 or (filled == 1 and not row.cells[0].strip()))

    first = next(k for k, row in enumerate(rows) if has_numbers(row))
    # Rows with words in no numeric column are data, however empty or short they are.
    while first and (
        not is_wordy(rows[first - 1])
        or (len(rows[first - 1].cells) == width
        and any(could_name(row) and is_wordy(row) for row in rows[: first - 1])
        and all(is_missing(rows[first - 1].cells[k]) for k in numeric))
    ):
        first -= 1
    candidates = [k for k in range(first) if could_name(rows[k])]
    if options.header is False:
        return None, first
    if candidates:
        header = candidates[-1]
        above = [k for k in candidates[:-1] if rows[k].line + 1 == rows[k + 1].line]
        if header < first - 1 or (
            header - 1 in above and not rows[header - 1].cells[0].startswith("#")
        ):
            doubt = rows[header + (header < first - 1)]
            raise InputError(
                f"{path}, line {doubt.line}: {', '.join(doubt.cells)[:60]!r} is not a row of numbers, "
                "and another line could be the header; correct it, or count the lines above the "
                "header with --skip-lines"
            )
        return _names(path, rows[header], rows[first:], width), first
    if options.header or _first_row_names_columns(path, rows[first:], numeric):
        return _names(path, rows[first], rows[first + 1 :], width), first + 1
    if first and width == 2 and len(rows[first - 1].cells) == 1:
        if all(is_integer(cell) for row in rows[first:] for cell in row.cells):
            _ask_about_commas(path, rows[first])
    return None, first


def _is_numeric_column(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    # The later half, so that titles and headers do not outvote a short table.
    later = filled[len(filled) // 2 :]
    return bool(later) and 2 * sum(map(looks_numeric, later)) >= len(later)


def _first_row_names_columns(path: Path, rows: list[Record], numeric: list[int]) -> bool:
    """Judge a first row that has numbers in it: pandas' 0, 1, 2, …, a row of years, or data."""
    top, rest = rows[0], [row.cells for row in rows[1:] if len(row.cells) == len(rows[0].cells)]
    if not rest:
        return False
    cells = [cell.strip() for cell in top.cells]
    indexed = cells[0] == ""
    counting = cells[indexed:] == [str(k) for k in range(len(cells) - indexed)]
    below = [row[k] for row in rest for k in numeric[indexed:]]
    stands_out = (
        all(is_integer(top.cells[k]) for k in numeric[indexed:])
        and len(rest) > 2
        and sum(map(is_integer, below)) <= len(below) / 50
    )
    if counting and (indexed or len(cells) > 2 or (stands_out and len(cells) > 1)):
        if indexed or stands_out or not all(map(is_integer, below)):
            return True
        stands_out = True
    if stands_out and len({cells[k] for k in numeric}) < max(2, len(numeric)):
        stands_out = False  # names differ from one another
    words = [k for k in numeric if not (is_missing(cells[k]) or looks_numeric(cells[k]))]
    if words or stands_out:
        cause = (
            f"has {cells[words[0]]!r} among numbers in column {words[0]} (counting from 0)"
            if words
            else "is all whole numbers"
        )
        raise InputError(
            f"{path}, line {top.line} {cause}, so it may be a header or data; "
            "say which with --header or --no-header"
        )
    return False


def _names(path: Path, header: Record, rows: list[Record], width: int) -> list[str]:
    names = [unicodedata.normalize("NFC", cell.strip(PADDING)) for cell in header.cells]
    if names[0] == "#" and len(names) > width:  # numpy.savetxt
        names = names[1:]
    names[0] = names[0].removeprefix("# ")
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1:
        if all(not row.cells[-1].strip() for row in rows):  # rows end in a delimiter
            names.append("")
        elif all(is_integer(row.cells[0]) or not is_number(row.cells[0]) for row in rows):
            if len({row.cells[0] for row in rows}) == len(rows):  # R's row names
                names.insert(0, "")
    if len(names) != width:
        raise InputError(
            f"{path}, line {header.line}: the header has {len(names)} names and the rows have "
            f"{width} cells; correct it, or give --delimiter"
        )
    return names


def _refuse_split_decimals(path: Path, sample: list[Record]) -> None:
    if all(is_integer(cell) for row in sample for cell in row.cells):
        for row in sample:
            if row.cells[0] == "-0" or re.fullmatch(r"0\d+", row.cells[-1]):
                _ask_about_commas(path, row)


def _ask_about_commas(path: Path, row: Record) -> None:
    raise InputError(
        f"{path}, line {row.line}: {','.join(row.cells)!r} may be two numbers or one with a decimal "
        "comma; say --delimiter , or --delimiter ';' --decimal ,"
    )


def _decimal(path: Path, sample: list[Record], delimiter: str) -> str:
    proven, open_case = decimal_evidence(cell for row in sample for cell in row.cells)
    if proven is None and open_case and ("," in open_case or delimiter == ";"):
        line = next(row.line for row in sample if open_case in row.cells)
        raise InputError(
            f"{path}, line {line}: the mark in {open_case!r} may be a decimal or a thousands "
            "separator; say which is the decimal mark with --decimal . or --decimal ,"
        )
    return proven or "."
