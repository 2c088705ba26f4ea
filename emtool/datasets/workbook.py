"""A sheet of a workbook. It is read as the CSV file that a spreadsheet would save from it."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.delimited import DelimitedTable
from emtool.errors import InputError, unknown_name
from emtool.support.files import reading

log = logging.getLogger("emtool")


class SheetTable(DelimitedTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        mark = options.decimal or "."
        writer.writerows([_text(x, mark) for x in row] for row in _rows(path, options.sheet))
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
    return sum(any(type(x) in (int, float) for x in row) for row in sheet.to_python(nrows=200)) > 1


def _rows(path: Path, wanted: str | None) -> list[list[Any]]:
    try:
        with reading(path), path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            names = book.sheet_names
            if wanted is None:
                filled = [name for name in names if book.get_sheet_by_name(name).start] or names
                numeric = (x for x in filled if _has_numbers(book.get_sheet_by_name(x)))
                wanted = next(numeric, filled[0])  # past a sheet of notes
                if len(filled) > 1:
                    others = ", ".join(name for name in filled if name != wanted)
                    log.warning("Reading the sheet %r; --sheet picks another: %s", wanted, others)
            elif wanted not in names:
                if not (wanted.isdecimal() and int(wanted) < len(names)):
                    raise InputError(f"{path}: {unknown_name('sheet', wanted, names)}")
                wanted = names[int(wanted)]
            return book.get_sheet_by_name(wanted).to_python(skip_empty_area=False)
    except (CalamineError, IndexError):
        raise InputError(
            f"{path} is an archive, or a damaged or locked workbook; unpack it, or save the table "
            "again as .xlsx or CSV"
        ) from None
