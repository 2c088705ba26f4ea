"""Working out a text table's delimiter and decimal mark from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from emtool.datasets.cells import decimal_evidence, is_integer, is_number
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.header import HeaderFinder
from emtool.datasets.records import SPACES, Record, records
from emtool.errors import InputError

_SNIFF_ROWS = 200
_SAMPLE_CELLS = 50_000
_NEVER_IN_NUMBERS = ("\t", ";", "|")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str
    names: list[str] | None
    width: int
    sample: list[Record]  # the first data rows


def sniff(path: Path, text: str, options: ReadOptions) -> Dialect:
    # Skipped lines are emptied rather than removed, so that the others keep their numbers.
    skipped = min(options.skip_lines or 0, text.count("\n") + 1)
    text = "\n" * skipped + f"{text}\n".split("\n", skipped)[-1]
    delimiter = options.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):  # Excel's own convention
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(path, text)
    rows = list(islice(records(path, text, delimiter), _SNIFF_ROWS))
    if not rows:
        raise InputError(f"{path} is empty; it needs rows of numbers")
    width = _usual_width(rows)
    finder = HeaderFinder(path, rows, width)
    told = options.skip_lines is not None and options.header is not None
    names, first = finder.at(0, bool(options.header)) if told else finder.find(options.header)
    count = max(_SNIFF_ROWS, _SAMPLE_CELLS // width)
    sample = list(islice(records(path, text, delimiter), first, first + count))
    if not sample:
        raise InputError(f"{path} has a header and no rows; it needs rows of numbers")
    if (delimiter, width, names, options.delimiter) == (",", 2, None, None):
        _refuse_split_decimals(path, sample, titled=first > 0)
    decimal = options.decimal or _decimal(path, sample, delimiter)
    return Dialect(delimiter, decimal, names, width, sample)


def _usual_width(rows: list[Record]) -> int:
    with_numbers = [row for row in rows if any(map(is_number, row.cells))] or rows
    return Counter(len(row.cells) for row in reversed(with_numbers)).most_common(1)[0][0]


def _delimiter(path: Path, text: str) -> str:
    """The mark that cuts most lines into equally many cells, with most numbers among them."""
    scores = {}
    for mark in (*_NEVER_IN_NUMBERS, ",", SPACES):
        try:
            rows = list(islice(records(path, text, mark), _SNIFF_ROWS))
        except InputError:
            continue
        width = _usual_width(rows) if rows else 0
        regular = [row for row in rows if len(row.cells) == width]
        cells = [cell for row in regular for cell in row.cells[:_SNIFF_ROWS] if cell.strip()]
        rows_with_numbers = sum(any(map(is_number, row.cells)) for row in rows)
        if width > 1 and 2 * len(regular) >= rows_with_numbers > 0:
            scores[mark] = sum(map(is_number, cells)) / len(cells)
            if mark in _NEVER_IN_NUMBERS and not any(map(_is_several_numbers, cells)):
                return mark
    return max(scores, key=scores.__getitem__, default="\t")  # one column, if there is none


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and all(map(is_number, cell.split()))


def _refuse_split_decimals(path: Path, sample: list[Record], titled: bool) -> None:
    """Two columns of whole numbers may be one column with decimal commas."""
    if all(is_integer(cell) for row in sample for cell in row.cells):
        for line, cells in sample:
            if titled or cells[0] == "-0" or re.fullmatch(r"0\d+", cells[-1]):
                raise InputError(
                    f"{path}, line {line}: {','.join(cells)!r} may be two numbers or one with a "
                    "decimal comma; say --delimiter , or --delimiter ';' --decimal ,"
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
