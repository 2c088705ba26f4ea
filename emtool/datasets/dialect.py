"""Working out a text table's delimiter and decimal mark from its first lines."""

import csv
import logging
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unicodedata import normalize

from emtool.datasets.cells import (
    decimal_doubt,
    decimal_evidence,
    is_integer,
    is_number,
    looks_numeric,
    unless_missing,
)
from emtool.datasets.comments import comments_by_line, without_comments
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.header import HeaderFinder
from emtool.datasets.records import SPACES, Record, records, squeeze_spaces
from emtool.datasets.units import are_units
from emtool.errors import InputError

log = logging.getLogger("emtool")

_SNIFF_ROWS = 200
_SAMPLE_CELLS = 50_000
_MOSTLY = 0.75
_NEVER_IN_NUMBERS = ("\t", ";", "|")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str
    names: list[str] | None
    width: int
    sample: list[Record]  # the first data rows
    first_line: int  # of the data, which may begin with blank rows
    hashes_are_cells: bool  # the first column is text, in which # may begin a cell

    def is_row(self, line: str) -> bool:
        """Of a line that begins with #."""
        if not self.hashes_are_cells or re.match(r"\s*#+(\s|$)", line):
            return False
        cells = _cells_of(line, self.delimiter)
        return len(cells) == self.width and any(map(is_number, cells[1:]))


def _cells_of(line: str, delimiter: str) -> list[str]:
    line = squeeze_spaces(line) if delimiter == SPACES else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]


def sniff(path: Path, text: str, options: ReadOptions) -> Dialect:
    # Skipped lines are emptied rather than removed, so that the others keep their numbers.
    skipped = min(options.skip_lines or 0, text.count("\n") + 1)
    text = "\n" * skipped + f"{text}\n".split("\n", skipped)[-1]
    delimiter = options.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):  # Excel's own convention
        delimiter = delimiter or declared[1]
        text = text[declared.end() :]
    comments = comments_by_line(text)
    plain = without_comments(text)
    # Where no other line has a number, as under a column of #1, #2, …, the lines are rows.
    all_marked = bool(comments) and not re.search(r"\d", "".join(plain.split("\n", 1)[1:]))
    if all_marked:
        comments, plain = {}, without_comments(text, lambda line: not line.startswith("# "))
    delimiter = delimiter or _delimiter(path, plain)

    def rows_from(first: int, count: int) -> list[Record]:
        rows = islice(records(path, plain, delimiter), first, first + count)
        return [Record(line, unless_missing(cells, options.na_values)) for line, cells in rows]

    rows = rows_from(0, _SNIFF_ROWS)
    if not rows:
        raise InputError(f"{path} is empty; it needs rows of numbers")
    width = _usual_width(rows)
    finder = HeaderFinder(path, rows, width)
    names = None
    first = 0
    if options.header and (last := comments.get(rows[0].line - 1)) and _is_data(rows[0]):
        names = _names_in(last, delimiter, width)
    if names is None:
        told = options.skip_lines is not None and options.header is not None
        names, first = finder.at(0, bool(options.header)) if told else finder.find(options.header)
    sample = rows_from(first, max(_SNIFF_ROWS, _SAMPLE_CELLS // width))
    if not sample:
        raise InputError(f"{path} has a header and no rows; it needs rows of numbers")
    if names is None and options.header is None:
        above = {line: comment for line, comment in comments.items() if line < sample[0].line}
        names = _commented_names(path, above, delimiter, width, options)
    if (delimiter, width, names, options.delimiter) == (",", 2, None, None):
        _refuse_split_decimals(path, sample, titled=first > 0)
    decimal = options.decimal or _decimal(path, sample, delimiter)
    first_line = sample[0].line
    if first and names:
        top = rows[first - 1]
        first_line = top.line + 1 + sum(cell.count("\n") for cell in top.cells)
    looks_categorical = 2 * sum(looks_numeric(row.cells[0]) for row in sample) < len(sample)
    return Dialect(delimiter, decimal, names, width, sample, first_line, looks_categorical)


def _is_data(row: Record) -> bool:
    return any(map(is_number, row.cells))


def _names_in(comment: str, delimiter: str, width: int) -> list[str] | None:
    """The comment's words, if there is one for each column. A lone # may name the first."""
    for line in (comment.lstrip("#"), comment):
        cells = [normalize("NFC", cell) for cell in _cells_of(line, delimiter)]
        if len(cells) == width and any(cells) and not any(map(is_number, cells)):
            return cells
    return None


def _commented_names(
    path: Path, comments: dict[int, str], delimiter: str, width: int, options: ReadOptions
) -> list[str] | None:
    """Names in the last comment above the data, as numpy.savetxt writes, or above its units."""
    lines = [(line, _names_in(comment, delimiter, width)) for line, comment in comments.items()]
    if not lines or not (names := lines[-1][1]):
        return None
    line = lines[-1][0]
    sure = len(lines) == 1 or (delimiter != SPACES and width > 1)
    if len(lines) > 1 and (upper := lines[-2][1]) and are_units(names, upper):
        log.info("Skipped line %d, which gives the columns' units", line)
        line = lines[-2][0]
        names = upper
        sure = True
    asked = {*(options.columns or ()), *options.exclude, options.target, options.weights}
    if sure or asked & set(names):
        log.info("The comment on line %d is taken as the header; --no-header ignores it", line)
        return names
    log.warning(
        "%s, line %d: the comment %r may be a header, and is ignored; --header takes it as one",
        path,
        line,
        comments[line][:60],
    )
    return None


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
        elif width > 1 and mark != SPACES and len(regular) > _MOSTLY * len(rows):
            scores[mark] = 0.0  # a table of words
    if scores.keys() - {SPACES} and not any(scores[mark] for mark in scores.keys() - {SPACES}):
        scores.pop(SPACES, None)  # those numbers stand within levels, such as "2 rooms"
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
        raise decimal_doubt(f"{path}, line {line}", open_case)
    return proven or "."
