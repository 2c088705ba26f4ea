"""A sheet of a workbook. It is read as a CSV file of its values, whatever their formats."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from emtool.datasets.cells import decimal_evidence
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.delimited import DelimitedTable
from emtool.datasets.error_cells import error_cells
from emtool.errors import InputError, unknown_name
from emtool.support.files import reading

log = logging.getLogger("emtool")

_SAMPLE_ROWS = 200
"""A sheet and its decimal mark are judged by this many rows."""


class SheetTable(DelimitedTable):
    """A sheet, written out in memory as tab-separated text, and then read as any text table is."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        rows = _read_sheet(path, options.sheet)
        # True numbers get the decimal mark of the numbers in text cells, so that both read alike.
        decimal = options.decimal or _decimal_of_text_cells(rows)
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in rows:
            writer.writerow([_cell_as_text(cell, decimal) for cell in row])
        self._text = text.getvalue()
        super().__init__(path, b"", replace(options, delimiter="\t", encoding="utf-8"))

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        yield io.StringIO(self._text)


def _decimal_of_text_cells(rows: list[list[Any]]) -> str:
    cells = chain.from_iterable(rows[:_SAMPLE_ROWS])
    texts = [cell for cell in cells if isinstance(cell, str)]
    return decimal_evidence(texts).mark or "."


def _cell_as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).splitlines())  # so that a line is a row of the sheet


def _read_sheet(path: Path, wanted: str | None) -> list[list[Any]]:
    """Read the rows of the wanted sheet, or of the first with numbers. Errors become text."""
    try:
        with reading(path), path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            name = _choose_sheet(book) if wanted is None else _find_sheet(path, book, wanted)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for (row, column), text in error_cells(path, name).items():
                rows[row][column] = text
            return rows
    except (CalamineError, LookupError, BadZipFile, ParseError):
        raise InputError(
            f"{path} is an archive, or a damaged or locked workbook; unpack it, or save the table "
            "again as .xlsx or CSV"
        ) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which has no class to import
            raise
        raise InputError(
            f"{path} has a cell that cannot be read, such as a date or a duration out of range; "
            "correct it, or save the sheet as CSV"
        ) from None


def _choose_sheet(book: CalamineWorkbook) -> str:
    """Name the first sheet with numbers, passing over sheets of notes. Hidden sheets come last."""
    sheets = book.sheets_metadata
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    names = visible + hidden
    # An empty sheet has no start.
    candidates = [name for name in names if book.get_sheet_by_name(name).start] or names
    with_numbers = (name for name in candidates if _has_numbers(book.get_sheet_by_name(name)))
    chosen = next(with_numbers, candidates[0])
    if len(candidates) > 1:
        others = ", ".join(name for name in candidates if name != chosen)
        log.warning("Reading the sheet %r; --sheet picks another: %s", chosen, others)
    return chosen


def _has_numbers(sheet: Any) -> bool:
    """Say whether more than one of a sheet's first rows has a number. Booleans do not count."""
    n_rows_with_numbers = 0
    for row in sheet.to_python(nrows=_SAMPLE_ROWS):
        if any(type(cell) in (int, float) for cell in row):
            n_rows_with_numbers += 1
    return n_rows_with_numbers > 1


def _find_sheet(path: Path, book: CalamineWorkbook, wanted: str) -> str:
    """Name the sheet that --sheet gives by its name or by its position from 0."""
    names = book.sheet_names
    if wanted in names:
        return wanted
    if wanted.isdecimal() and int(wanted) < len(names):
        return names[int(wanted)]
    raise InputError(f"{path}: {unknown_name('sheet', wanted, names)}")
