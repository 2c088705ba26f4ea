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


class Header(NamedTuple):
    names: list[str] | None
    first_data: int  # an index into the rows


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or looks_numeric(cell))


class HeaderFinder:
    """Works on the first rows of a table whose data rows have `width` cells."""

    def __init__(self, path: Path, rows: list[Record], width: int) -> None:
        self._path = path
        self._rows = rows
        self._width = width
        regular = [row.cells for row in rows if len(row.cells) == width]
        self._numeric = [k for k in range(width) if _is_numeric([cells[k] for cells in regular])]

    def at(self, index: int, is_header: bool) -> Header:
        return Header(self._names(index), index + 1) if is_header else Header(None, index)

    def find(self, expected: bool | None) -> Header:
        """`expected` is the user's word on whether there is a header, if they gave one."""
        if not self._numeric:
            return self._among_words(expected)
        rows = self._rows
        first = self._first_data_row()
        candidates = [k for k in range(first) if self._could_be_header(rows[k])]
        if expected is False:
            return self.at(first, False)
        if not candidates:
            return self.at(first, expected or self._numbers_are_names(rows[first:]))
        header = candidates[-1]
        for named in candidates[-2:]:
            if named == first - 2 and are_units(rows[first - 1].cells, rows[named].cells):
                log.info("Skipped line %d, which gives the columns' units", rows[first - 1].line)
                return Header(self._names(named), first)
        if header < first - 1:
            raise self._two_headers(rows[header + 1])
        if header - 1 in candidates and self._rival_above(header):
            raise self._two_headers(rows[header])
        return self.at(header, True)

    def _among_words(self, expected: bool | None) -> Header:
        """With no column of numbers, the first full row is the header unless its words recur."""
        first = next((k for k, row in enumerate(self._rows) if self._could_be_header(row)), 0)
        top, *rest = (row.cells for row in self._rows[first:])
        below = {(k, cell) for cells in rest for k, cell in enumerate(cells)}
        if expected is None and below >= {*enumerate(top)}:
            if len(set(top)) == len(top):
                raise self._header_or_data(self._rows[first], "has words that recur below it")
            return self.at(first, False)
        return self.at(first, expected is not False)

    def _first_data_row(self) -> int:
        """The first row with a number, or a short or empty data row just above that one."""
        first = next(
            k for k, row in enumerate(self._rows) if any(map(looks_numeric, self._measured(row)))
        )
        while first:
            row = self._rows[first - 1]
            under_header = any(map(self._could_be_header, self._rows[: first - 1]))
            unmeasured = len(row.cells) == self._width and all(map(is_missing, self._measured(row)))
            if under_header and self._is_dashes(first - 1):
                break
            if any(map(_is_word, row.cells)) and not (under_header and unmeasured):
                break
            first -= 1
        return first

    def _is_dashes(self, index: int) -> bool:
        """They stand for no unit, unless the table also marks missing cells so."""
        own, *later = ({x.strip() for x in self._measured(row)} for row in self._rows[index:])
        return "-" in own and not any("-" in cells for cells in later)

    def _measured(self, row: Record) -> list[str]:
        return [row.cells[k] for k in self._numeric] if len(row.cells) == self._width else []

    def _could_be_header(self, row: Record) -> bool:
        """A title fills the first cell only. R's headers are one cell short."""
        filled = sum(bool(cell.strip()) for cell in row.cells)
        is_title = filled == 1 and self._width > 1 and bool(row.cells[0].strip())
        return len(row.cells) >= self._width - 1 and filled <= self._width and not is_title

    def _rival_above(self, header: int) -> bool:
        """The row above could be the header, and this one a damaged data row or the units."""
        above = self._rows[header - 1]
        row = self._rows[header]
        return above.line + 1 == row.line and len(above.cells) >= self._width

    def _two_headers(self, row: Record) -> InputError:
        return InputError(
            f"{self._path}, line {row.line}: {', '.join(row.cells)[:60]!r} is not a row of "
            "numbers, and the line above may be the header; correct or delete it, or make it "
            f"the header with --skip-lines {row.line - 1}"
        )

    def _numbers_are_names(self, rows: list[Record]) -> bool:
        """Judge a first row that has numbers in it: pandas' 0, 1, 2, …, years, or data."""
        top = [cell.strip() for cell in rows[0].cells]
        rest = [row.cells for row in rows[1:] if len(row.cells) == self._width]
        if len(top) != self._width or not rest:
            return False
        for k in self._numeric:
            if _is_word(top[k]):
                raise self._header_or_data(
                    rows[0], f"has {top[k]!r} in column {k} (counting from 0)"
                )
        indexed = top[0] == ""
        labels = [top[k] for k in self._numeric if k >= indexed]
        below = [cells[k] for cells in rest for k in self._numeric if k >= indexed]
        whole_share = sum(map(is_integer, below)) / max(1, len(below))
        could_be_names = len(set(labels)) == len(labels) > 1 and all(map(is_integer, labels))
        stands_out = could_be_names and len(rest) > 2 and whole_share < 0.02
        if top[indexed:] == [str(k) for k in range(len(top) - indexed)]:
            if indexed or stands_out or (len(top) > 2 and whole_share < 1):
                return True
            stands_out = len(top) > 2
        if stands_out:
            raise self._header_or_data(rows[0], "is all whole numbers")
        return False

    def _header_or_data(self, row: Record, cause: str) -> InputError:
        return InputError(
            f"{self._path}, line {row.line} {cause}, so it may be a header or data; "
            "say which with --header or --no-header"
        )

    def _names(self, index: int) -> list[str]:
        header = self._rows[index]
        rows = self._rows[index + 1 :]
        width = self._width
        names = [unicodedata.normalize("NFC", cell.strip(PADDING)) for cell in header.cells]
        names = without_doubled_tabs(names, width)
        while len(names) > width and not names[-1]:
            names.pop()
        if len(names) == width - 1:
            if not any(row.cells[-1].strip() for row in rows):  # the rows end in a delimiter
                names.append("")
            elif _are_row_names([row.cells[0] for row in rows]):
                names.insert(0, "")
        if len(names) != width:
            raise InputError(
                f"{self._path}, line {header.line}: the header has {len(names)} names and the "
                f"rows have {width} cells; correct it, or give --delimiter"
            )
        return names


def _is_numeric(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    later = filled[len(filled) // 2 :]  # so that titles and headers do not outvote a short table
    return bool(later) and 2 * sum(map(looks_numeric, later)) >= len(later)


def _are_row_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(is_integer(c) or not is_number(c) for c in cells)
