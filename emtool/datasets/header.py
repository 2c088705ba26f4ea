"""Telling a text table's title, header and data apart."""

import logging
import unicodedata
from pathlib import Path
from typing import NamedTuple

from emtool.datasets.cells import PADDING, is_integer, is_missing, is_number, looks_numeric
from emtool.datasets.records import Record, without_doubled_tabs
from emtool.datasets.units import are_units
from emtool.errors import InputError

log = logging.getLogger("emtool")

_RARE_INTEGERS = 0.02
"""If less than this share of the later cells is whole, a first row of whole numbers stands out."""


class Header(NamedTuple):
    """The columns' names, if the table has any, and where its data begin."""

    names: list[str] | None
    first_data: int  # an index into the rows


class HeaderFinder:
    """Finds the header among the first rows of a table whose data rows have `width` cells."""

    def __init__(self, path: Path, rows: list[Record], width: int) -> None:
        self._path = path
        self._rows = rows
        self._width = width
        regular_rows = [row.cells for row in rows if len(row.cells) == width]
        columns = zip(*regular_rows, strict=True)
        self._numeric_columns = [k for k, cells in enumerate(columns) if _is_numeric_column(cells)]

    def starting_at(self, index: int, is_header: bool) -> Header:
        """Let the table start at this row, which is either its header or its first data."""
        if is_header:
            return Header(self._names_in(index), first_data=index + 1)
        return Header(None, first_data=index)

    def find(self, has_header: bool | None) -> Header:
        """Find the header and the first data row, or raise if the user must decide.

        `has_header` is True for --header, False for --no-header, and otherwise None.
        """
        if not self._numeric_columns:
            return self._find_among_words(has_header)
        rows = self._rows
        first_data = self._first_data_row()
        if has_header is False:
            return self.starting_at(first_data, is_header=False)

        candidates = [k for k in range(first_data) if self._could_be_header(rows[k])]
        if not candidates:
            is_header = has_header or self._numbers_are_names(rows[first_data:])
            return self.starting_at(first_data, is_header)

        just_above = first_data - 1
        two_above = first_data - 2
        if two_above in candidates and are_units(rows[just_above].cells, rows[two_above].cells):
            log.info("Skipped line %d, which gives the columns' units", rows[just_above].line)
            return Header(self._names_in(two_above), first_data)

        header = candidates[-1]
        if header < just_above:
            raise self._two_headers_error(rows[header + 1])
        if header - 1 in candidates and self._has_rival_above(header):
            raise self._two_headers_error(rows[header])
        return self.starting_at(header, is_header=True)

    def _find_among_words(self, has_header: bool | None) -> Header:
        """With no column of numbers, take the first full row as header unless its words recur."""
        first = next((k for k, row in enumerate(self._rows) if self._could_be_header(row)), 0)
        if has_header is not None:
            return self.starting_at(first, has_header)

        top_row = self._rows[first]
        cells_below: set[tuple[int, str]] = set()  # each with its column
        for row in self._rows[first + 1 :]:
            cells_below.update(enumerate(row.cells))
        all_recur = cells_below.issuperset(enumerate(top_row.cells))
        if all_recur and _are_distinct(top_row.cells):
            raise self._header_or_data_error(top_row, "has words that recur below it")
        return self.starting_at(first, is_header=not all_recur)

    def _first_data_row(self) -> int:
        """Find the first row with a number, or a short or empty data row just above that one."""
        first = next(k for k, row in enumerate(self._rows) if self._has_measurement(row))
        while first > 0 and self._is_data_without_numbers(first - 1):
            first -= 1
        return first

    def _has_measurement(self, row: Record) -> bool:
        return any(map(looks_numeric, self._numeric_cells(row)))

    def _is_data_without_numbers(self, index: int) -> bool:
        """Say whether a row that lies just above the data is part of them."""
        row = self._rows[index]
        is_under_header = any(map(self._could_be_header, self._rows[:index]))
        if is_under_header and self._dashes_are_units(index):
            return False
        if not any(map(_is_word, row.cells)):
            return True
        # The words may be the text cells of a data row whose measurements are all missing.
        is_regular = len(row.cells) == self._width
        return is_under_header and is_regular and all(map(is_missing, self._numeric_cells(row)))

    def _dashes_are_units(self, index: int) -> bool:
        """Say whether a row has dashes that mean "no unit". They do unless later rows have some."""
        later_rows = self._rows[index + 1 :]
        return self._has_dash(self._rows[index]) and not any(map(self._has_dash, later_rows))

    def _has_dash(self, row: Record) -> bool:
        return any(cell.strip() == "-" for cell in self._numeric_cells(row))

    def _numeric_cells(self, row: Record) -> list[str]:
        """Return a row's cells in the numeric columns, or none if the row is uneven."""
        if len(row.cells) != self._width:
            return []
        return [row.cells[k] for k in self._numeric_columns]

    def _could_be_header(self, row: Record) -> bool:
        """Say whether a row has a header's width, and is no title, which fills only one cell."""
        n_filled = sum(bool(cell.strip()) for cell in row.cells)
        is_title = n_filled == 1 and self._width > 1 and bool(row.cells[0].strip())
        is_long_enough = len(row.cells) >= self._width - 1  # R's headers are one cell short
        return is_long_enough and n_filled <= self._width and not is_title

    def _has_rival_above(self, header: int) -> bool:
        """Say whether the line above could be the header, and this row damaged data or units."""
        above = self._rows[header - 1]
        row = self._rows[header]
        return above.line + 1 == row.line and len(above.cells) >= self._width

    def _numbers_are_names(self, rows: list[Record]) -> bool:
        """Say whether a first row that has numbers in it is a header, as pandas' 0, 1, 2, … is.

        Raise if it could as well be a header as data, as a row of years above fractions could.
        """
        top = [cell.strip() for cell in rows[0].cells]
        rows_below = [row.cells for row in rows[1:] if len(row.cells) == self._width]
        if len(top) != self._width or not rows_below:
            return False
        for k in self._numeric_columns:
            if _is_word(top[k]):
                cause = f"has {top[k]!r} in column {k} (counting from 0)"
                raise self._header_or_data_error(rows[0], cause)

        has_index = top[0] == ""  # pandas gives its index no name
        first_column = 1 if has_index else 0
        columns = [k for k in self._numeric_columns if k >= first_column]
        labels = [top[k] for k in columns]
        cells_below = [cells[k] for cells in rows_below for k in columns]
        integer_share = sum(map(is_integer, cells_below)) / max(1, len(cells_below))
        could_be_names = len(labels) > 1 and _are_distinct(labels) and all(map(is_integer, labels))
        stands_out = could_be_names and len(rows_below) > 2 and integer_share < _RARE_INTEGERS

        pandas_names = [str(k) for k in range(self._width - first_column)]
        if top[first_column:] == pandas_names:
            is_long_count = self._width > 2  # a mere 0, 1 may well be data
            if has_index or stands_out or (is_long_count and integer_share < 1):
                return True
            is_doubtful = is_long_count
        else:
            is_doubtful = stands_out
        if is_doubtful:
            raise self._header_or_data_error(rows[0], "is all whole numbers")
        return False

    def _names_in(self, index: int) -> list[str]:
        """Read a row as the header, with a name for each column, or raise if it does not fit."""
        header = self._rows[index]
        rows_below = self._rows[index + 1 :]
        width = self._width
        names = [unicodedata.normalize("NFC", cell.strip(PADDING)) for cell in header.cells]
        names = without_doubled_tabs(names, width)
        while len(names) > width and not names[-1]:
            names.pop()

        if len(names) == width - 1:
            rows_end_in_delimiter = not any(row.cells[-1].strip() for row in rows_below)
            if rows_end_in_delimiter:
                names.append("")
            elif _are_row_names([row.cells[0] for row in rows_below]):
                names.insert(0, "")
        if len(names) != width:
            raise InputError(
                f"{self._path}, line {header.line}: the header has {len(names)} names and the "
                f"rows have {width} cells; correct it, or give --delimiter"
            )
        return names

    def _two_headers_error(self, row: Record) -> InputError:
        return InputError(
            f"{self._path}, line {row.line}: {', '.join(row.cells)[:60]!r} is not a row of "
            "numbers, and the line above may be the header; correct or delete it, or make it "
            f"the header with --skip-lines {row.line - 1}"
        )

    def _header_or_data_error(self, row: Record, cause: str) -> InputError:
        return InputError(
            f"{self._path}, line {row.line} {cause}, so it may be a header or data; "
            "say which with --header or --no-header"
        )


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or looks_numeric(cell))


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _is_numeric_column(cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    # Only the later half votes, so that titles and headers do not outvote a short table.
    voters = filled[len(filled) // 2 :]
    return bool(voters) and 2 * sum(map(looks_numeric, voters)) >= len(voters)


def _are_row_names(cells: list[str]) -> bool:
    """Say whether a first column could be R's row names: distinct words or whole numbers."""
    return _are_distinct(cells) and all(is_integer(cell) or not is_number(cell) for cell in cells)
