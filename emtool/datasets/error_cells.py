"""The cells of an .xlsx sheet that hold errors such as #DIV/0!, which calamine gives as empty."""

import io
import re
from functools import reduce
from pathlib import Path
from posixpath import normpath
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

_ERROR = re.compile(rb"""\st=["']e["']""")


def error_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """By row and column, from 0. There are none in other kinds of workbook."""
    if not is_zipfile(path):
        return {}
    with ZipFile(path) as archive:
        text = archive.read(member) if (member := _member(archive, sheet)) else b""
    found = {}
    row = -1
    column = -1
    events = (
        ElementTree.iterparse(io.BytesIO(text), ("start", "end")) if _ERROR.search(text) else ()
    )
    for event, element in events:
        match event, element.tag.rpartition("}")[2]:
            case "start", "row":
                row = int(element.get("r", row + 2)) - 1
                column = -1
            case "end", "row":
                element.clear()
            case "end", "c":
                letters = element.get("r", "").rstrip("0123456789").upper()
                column = (reduce(lambda n, x: 26 * n + ord(x) - 64, letters, 0) or column + 2) - 1
                if element.get("t") == "e":
                    found[row, column] = element.findtext("{*}v") or "#VALUE!"
    return found


def _member(archive: ZipFile, sheet: str) -> str | None:
    names = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not {*names} <= {*archive.namelist()}:
        return None
    book, links = (ElementTree.fromstring(archive.read(name)) for name in names)
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in book.iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            target = next(targets[x] for key, x in entry.items() if key.endswith("}id"))
            return target[1:] if target.startswith("/") else normpath(f"xl/{target}")
    return None
