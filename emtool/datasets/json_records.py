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


def is_json(head: bytes) -> bool:
    text = head[:4096].decode(detect_encoding(head), errors="replace")
    return bool(re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*[\[\]]', text))


def json_table(path: Path, options: ReadOptions) -> ColumnsTable:
    with open_bytes(path) as stream:
        raw = stream.read()
    documents = list(
        _documents(path, raw.decode(options.encoding or detect_encoding(raw), "replace"))
    )
    records = _records(documents[0]) if len(documents) == 1 else documents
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

    decoder, at = json.JSONDecoder(object_pairs_hook=without_repeats, strict=False), 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno} is not valid JSON: {error.msg}; correct it"
            ) from None
        yield document


def _records(document: Any) -> list[Any]:
    if isinstance(document, list):
        return [dict(enumerate(row)) if isinstance(row, list) else row for row in document]
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [
            dict(zip(document["columns"], row, strict=False))
            for row in document["data"]
            if isinstance(row, list)
        ]
    wrapped = [x for x in values if isinstance(x, list) and x and isinstance(x[0], dict)]
    if len(wrapped) == 1:  # such as {"data": [records]}
        return wrapped[0]
    if all(isinstance(x, list) for x in values) and len(set(map(len, values))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(x, dict) for x in values):  # pandas: by column, or by index
        if all(key.isdecimal() for key in document) and not all(k.isdecimal() for k in values[0]):
            return values
        return [{name: column.get(key) for name, column in document.items()} for key in values[0]]
    return [document]


def _flattened(record: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
