"""The cells of an .xlsx sheet that hold errors such as #DIV/0!, which calamine gives as empty.

An .xlsx file is a zip archive with an XML file for each sheet, in which such a cell reads
<c r="B3" t="e"><v>#DIV/0!</v></c>.
"""

import io
import re
from pathlib import Path
from posixpath import normpath
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

# The attribute that marks an error cell: t="e", in either kind of quotes.
_ERROR_ATTRIBUTE = re.compile(rb"""\st=["']e["']""")
_WORKBOOK = "xl/workbook.xml"
_WORKBOOK_LINKS = "xl/_rels/workbook.xml.rels"


def error_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Return a sheet's errors by (row, column), from 0. Other kinds of workbook give none."""
    if not is_zipfile(path):
        return {}
    with ZipFile(path) as archive:
        member = _member_of_sheet(archive, sheet)
        if not member:
            return {}
        xml = archive.read(member)
    if not _ERROR_ATTRIBUTE.search(xml):  # most sheets need no parsing
        return {}
    return _parse_errors(xml)


def _parse_errors(xml: bytes) -> dict[tuple[int, int], str]:
    """Walk a sheet's cells. A row or cell without a reference "r" follows the one before."""
    errors = {}
    row = -1
    column = -1
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        _, _, tag = element.tag.rpartition("}")  # without its namespace
        match event, tag:
            case "start", "row":
                reference = element.get("r")
                row = row + 1 if reference is None else int(reference) - 1
                column = -1
            case "end", "row":
                element.clear()
            case "end", "c":
                number = _column_number(element.get("r", ""))
                column = number - 1 if number else column + 1
                if element.get("t") == "e":
                    errors[row, column] = element.findtext("{*}v") or "#VALUE!"
    return errors


def _column_number(reference: str) -> int:
    """Return the column of a reference, from 1: B3 gives 2, AA3 gives 27, and none gives 0."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _member_of_sheet(archive: ZipFile, sheet: str) -> str | None:
    """Find a sheet's file in the archive: the workbook gives a link's id, and the link a path."""
    if not {_WORKBOOK, _WORKBOOK_LINKS}.issubset(archive.namelist()):
        return None
    workbook = ElementTree.fromstring(archive.read(_WORKBOOK))
    links = ElementTree.fromstring(archive.read(_WORKBOOK_LINKS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in workbook.iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            link_id = next(value for key, value in entry.items() if key.endswith("}id"))
            target = targets[link_id]
            if target.startswith("/"):
                return target.removeprefix("/")
            return normpath(f"xl/{target}")
    return None
