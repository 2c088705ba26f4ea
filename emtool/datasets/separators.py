"""Guessing the marks that a text table uses: its delimiter and its decimal mark."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

from emtool.datasets.cells import ambiguous_decimal_error, decimal_evidence, is_integer, is_number
from emtool.datasets.records import SPACES, Record, read_records
from emtool.errors import InputError

SNIFF_ROWS = 200
"""The delimiter, the width and the header are guessed from this many rows."""
_SNIFF_COLUMNS = 200
"""A delimiter is scored on this many cells of each row."""
_MIN_REGULAR_SHARE = 0.75
"""In a table of words, more than this share of the rows must have the usual width."""
_NEVER_IN_NUMBERS = ("\t", ";", "|")
# Digits with a leading zero, such as the 05 of 3,05.
_LEADING_ZERO = re.compile(r"0\d+")


def has_number(row: Record) -> bool:
    return any(map(is_number, row.cells))


def usual_width(rows: list[Record]) -> int:
    """Return the commonest number of cells, among the rows with a number if there are any."""
    voters = [row for row in rows if has_number(row)] or rows
    # Counting from the end lets the later rows win a tie.
    widths = Counter(len(row.cells) for row in reversed(voters))
    width, _ = widths.most_common(1)[0]
    return width


def guess_delimiter(path: Path, text: str) -> str:
    """Find the mark that cuts most lines into equally many cells, with most numbers among them."""
    share_of_numbers = {}
    for mark in (*_NEVER_IN_NUMBERS, ",", SPACES):
        try:
            rows = list(islice(read_records(path, text, mark), SNIFF_ROWS))
        except InputError:
            continue
        width = usual_width(rows) if rows else 0
        if width <= 1:
            continue
        regular_rows = [row for row in rows if len(row.cells) == width]
        n_rows_with_numbers = sum(map(has_number, rows))
        if n_rows_with_numbers > 0 and 2 * len(regular_rows) >= n_rows_with_numbers:
            cells = _filled_cells(regular_rows)
            share_of_numbers[mark] = sum(map(is_number, cells)) / len(cells)
            if mark in _NEVER_IN_NUMBERS and not any(map(_is_several_numbers, cells)):
                return mark
        elif mark != SPACES and len(regular_rows) > _MIN_REGULAR_SHARE * len(rows):
            share_of_numbers[mark] = 0.0  # a table of words

    # If another mark gives a table of words, the numbers that spaces would set apart stand within
    # levels, such as "2 rooms".
    other_shares = [share for mark, share in share_of_numbers.items() if mark != SPACES]
    if other_shares and max(other_shares) == 0:
        share_of_numbers.pop(SPACES, None)
    if not share_of_numbers:
        return "\t"  # the table has one column
    return max(share_of_numbers, key=lambda mark: share_of_numbers[mark])


def _filled_cells(rows: list[Record]) -> list[str]:
    return [cell for row in rows for cell in row.cells[:_SNIFF_COLUMNS] if cell.strip()]


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and all(map(is_number, cell.split()))


def refuse_split_decimals(path: Path, sample: list[Record], has_title: bool) -> None:
    """Raise if two columns of whole numbers may be one column with decimal commas.

    The signs are a title, which may be the one column's name, or a row such as -0,5 or 3,05.
    """
    if not all(is_integer(cell) for row in sample for cell in row.cells):
        return
    for line, cells in sample:
        if has_title or cells[0] == "-0" or _LEADING_ZERO.fullmatch(cells[-1]):
            raise InputError(
                f"{path}, line {line}: {','.join(cells)!r} may be two numbers or one with a "
                "decimal comma; say --delimiter , or --delimiter ';' --decimal ,"
            )


def guess_decimal(path: Path, sample: list[Record], delimiter: str) -> str:
    """Return the decimal mark that the sample proves, or else a point unless that is in doubt."""
    mark, ambiguous_cell = decimal_evidence(cell for row in sample for cell in row.cells)
    if mark is not None:
        return mark
    # A cell such as 1.234 is taken to have a decimal point, except between semicolons.
    if ambiguous_cell and ("," in ambiguous_cell or delimiter == ";"):
        line = next(row.line for row in sample if ambiguous_cell in row.cells)
        raise ambiguous_decimal_error(f"{path}, line {line}", ambiguous_cell)
    return "."
