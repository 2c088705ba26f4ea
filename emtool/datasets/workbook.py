"""A sheet of a workbook. It is read as a CSV file of its values, whatever their formats."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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


class SheetTable(DelimitedTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        rows = _rows(path, options.sheet)
        texts = (x for row in rows[:_SAMPLE_ROWS] for x in row if isinstance(x, str))
        # True numbers are written as the text cells write theirs, so that both read alike.
        mark = options.decimal or decimal_evidence(texts)[0] or "."
        writer.writerows([_text(x, mark) for x in row] for row in rows)
        self._text = text.getvalue()
        super().__init__(path, b"", replace(options, delimiter="\t", encoding="utf-8"))

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        yield io.StringIO(self._text)


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).splitlines())  # so that a line is a row of the sheet


def _has_numbers(sheet: Any) -> bool:
    return (
        sum(
            any(type(x) in (int, float) for x in row) for row in sheet.to_python(nrows=_SAMPLE_ROWS)
        )
        > 1
    )


def _rows(path: Path, wanted: str | None) -> list[list[Any]]:
    try:
        with reading(path), path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            name = _first_with_numbers(book) if wanted is None else _named(path, book, wanted)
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


def _first_with_numbers(book: CalamineWorkbook) -> str:
    """Past sheets of notes, and hidden ones."""
    sheets = sorted(book.sheets_metadata, key=lambda x: x.visible != SheetVisibleEnum.Visible)
    names = [sheet.name for sheet in sheets]
    filled = [name for name in names if book.get_sheet_by_name(name).start] or names
    chosen = next((x for x in filled if _has_numbers(book.get_sheet_by_name(x))), filled[0])
    if len(filled) > 1:
        others = ", ".join(name for name in filled if name != chosen)
        log.warning("Reading the sheet %r; --sheet picks another: %s", chosen, others)
    return chosen


def _named(path: Path, book: CalamineWorkbook, wanted: str) -> str:
    names = book.sheet_names
    if wanted in names:
        return wanted
    if wanted.isdecimal() and int(wanted) < len(names):
        return names[int(wanted)]
    raise InputError(f"{path}: {unknown_name('sheet', wanted, names)}")
