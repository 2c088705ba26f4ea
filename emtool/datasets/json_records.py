"""JSON: a list of records, a record on each line, or an object of columns."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emtool.datasets.arrow import ColumnsTable
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.table import open_bytes
from emtool.errors import InputError
from emtool.support.files import detect_encoding, printable

_SPACE = re.compile(r"[\s\x1a]*")
_SURELY_COLUMNS = 20  # too few to be the rows of a table to fit


def is_json(head: bytes) -> bool:
    """Also below a comment or a Markdown fence, which is then named as the fault."""
    text = head[:4096].decode(detect_encoding(head), errors="replace")
    text = re.sub(r"(?m)^\s*(//|#|```).*", "", text)
    return bool(re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*[\[\]]', text))


def json_table(path: Path, options: ReadOptions) -> ColumnsTable:
    with open_bytes(path) as stream:
        raw = stream.read()
    documents = list(
        _documents(path, raw.decode(options.encoding or detect_encoding(raw), "replace"))
    )
    records = _records(documents[0], path) if len(documents) == 1 else documents
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f'{path} is not a table; it needs records such as {{"a": 1, "b": 2}}')
    flat = [dict(_flattened(record, "")) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    columns = [[record.get(name) for record in flat] for name in names]
    return ColumnsTable(path, list(map(printable, names)), columns, options)


def _documents(path: Path, text: str) -> Iterator[Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            raise InputError(f"{path} has a record that gives a key twice; keep one")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats, strict=False)
    at = 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno} is not valid JSON: {error.msg}; correct it"
            ) from None
        yield document


def _records(document: Any, path: Path) -> list[Any]:
    if isinstance(document, list):
        return [dict(enumerate(row)) if isinstance(row, list) else row for row in document]
    values = list(document.values())
    wrapped = [x for x in values if isinstance(x, list) and x and isinstance(x[0], dict)]
    if (
        isinstance(document.get("columns"), list)
        and isinstance(document.get("data"), list)
        and document["data"] not in wrapped
    ):
        names = document["columns"]
        rows = document["data"]
        if not all(isinstance(row, list) and len(row) <= len(names) for row in rows):
            raise InputError(f'{path} has a row in "data" that does not fit "columns"; correct it')
        return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if len(wrapped) == 1:  # such as {"data": [records]}
        return wrapped[0]
    if values and all(isinstance(x, list) for x in values):
        if len(set(map(len, values))) > 1:
            raise InputError(f"{path} has columns of unequal length; fill their gaps with null")
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(x, dict) for x in values):
        return _from_nested(document, path)
    return [document]


def _from_nested(document: dict[str, dict[str, Any]], path: Path) -> list[Any]:
    """pandas writes columns of rows by default, and rows of columns if it is asked to."""
    inner = list(dict.fromkeys(key for each in document.values() for key in each))
    if not (all(map(str.isdecimal, document)) and not all(map(str.isdecimal, inner))):
        return [{name: column.get(key) for name, column in document.items()} for key in inner]
    first = next(iter(document.values())).values()
    if len({isinstance(x, str) for x in first}) > 1 or len(inner) <= _SURELY_COLUMNS:
        return list(document.values())
    raise InputError(
        f"{path} has {len(document):,} numbered objects of {len(inner):,} named cells, and either "
        'may be the rows; save it as records, with to_json(orient="records")'
    )


def _flattened(record: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
