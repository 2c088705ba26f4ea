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

# A line with a comment or a Markdown fence, such as "// exported" or "```json".
_COMMENT_LINE = re.compile(r"(?m)^\s*(//|#|```).*")
# How a table in JSON begins: with {" or [{" for objects, and with [[ or [] for lists.
_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*[\[\]]')
# The first character of a document, such as {: neither white space nor DOS's end-of-file mark.
_DOCUMENT_START = re.compile(r"[^\s\x1a]")

_SNIFF_BYTES = 4096
_SURELY_COLUMNS = 20
"""Up to this many keys are too few to be the rows of a table to fit."""


def is_json(head: bytes) -> bool:
    """Recognise JSON, also below a comment or a Markdown fence, which the parser then reports."""
    text = head[:_SNIFF_BYTES].decode(detect_encoding(head), errors="replace")
    text = _COMMENT_LINE.sub("", text)
    return bool(_JSON_START.match(text))


def read_json_table(path: Path, options: ReadOptions) -> ColumnsTable:
    """Read a whole JSON file. Nested objects give columns with names such as "size.height"."""
    with open_bytes(path) as stream:
        raw = stream.read()
    encoding = options.encoding or detect_encoding(raw)
    documents = list(_parse_documents(path, raw.decode(encoding, "replace")))
    records = _records_in(documents[0], path) if len(documents) == 1 else documents
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f'{path} is not a table; it needs records such as {{"a": 1, "b": 2}}')

    flat_records = [dict(_flatten(record, prefix="")) for record in records]
    names = list(dict.fromkeys(name for record in flat_records for name in record))
    columns = []
    for name in names:
        columns.append([record.get(name) for record in flat_records])
    return ColumnsTable(path, [printable(name) for name in names], columns, options)


def _parse_documents(path: Path, text: str) -> Iterator[Any]:
    """Yield the text's JSON values one after another, such as one for each line."""

    def refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            raise InputError(f"{path} has a record that gives a key twice; keep one")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=refuse_repeated_keys, strict=False)
    end = 0
    while first_character := _DOCUMENT_START.search(text, end):
        try:
            document, end = decoder.raw_decode(text, first_character.start())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno} is not valid JSON: {error.msg}; correct it"
            ) from None
        yield document


def _records_in(document: Any, path: Path) -> list[Any]:
    """Turn a file's only document into a list of records, whichever usual layout it has."""
    if isinstance(document, list):  # [{"a": 1, "b": 2}, …] or [[1, 2], …]
        return [dict(enumerate(row)) if isinstance(row, list) else row for row in document]

    names = document.get("columns")
    rows = document.get("data")
    if isinstance(names, list) and isinstance(rows, list) and not _is_list_of_records(rows):
        return _from_names_and_rows(names, rows, path)

    values = list(document.values())
    lists_of_records = [value for value in values if _is_list_of_records(value)]
    if len(lists_of_records) == 1:  # {"data": [{"a": 1, "b": 2}, …]}
        return lists_of_records[0]
    if values and all(isinstance(value, list) for value in values):
        return _from_columns(document, path)
    if values and all(isinstance(value, dict) for value in values):
        return _from_nested_objects(document, path)
    return [document]


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def _from_names_and_rows(names: list[Any], rows: list[Any], path: Path) -> list[Any]:
    """Make records of {"columns": ["a", "b"], "data": [[1, 2], …]}."""
    if not all(isinstance(row, list) and len(row) <= len(names) for row in rows):
        raise InputError(f'{path} has a row in "data" that does not fit "columns"; correct it')
    return [dict(zip(map(str, names), row, strict=False)) for row in rows]


def _from_columns(columns: dict[str, list[Any]], path: Path) -> list[Any]:
    """Make records of {"a": [1, …], "b": [2, …]}."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError(f"{path} has columns of unequal length; fill their gaps with null")
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _from_nested_objects(document: dict[str, dict[str, Any]], path: Path) -> list[Any]:
    """Make records of an object of objects, or raise if either level may be the rows.

    pandas writes columns of rows by default, as {"a": {"0": 1, …}, …}, and rows of columns if it
    is asked to, as {"0": {"a": 1, …}, …}.
    """
    inner_keys = list(dict.fromkeys(key for inner in document.values() for key in inner))
    outer_are_numbered = all(key.isdecimal() for key in document)
    inner_are_numbered = all(key.isdecimal() for key in inner_keys)
    if inner_are_numbered or not outer_are_numbered:
        records = []
        for row_key in inner_keys:
            records.append({name: column.get(row_key) for name, column in document.items()})
        return records

    # An object that mixes text with other values is a row rather than a column.
    first_object = next(iter(document.values()))
    is_text = [isinstance(cell, str) for cell in first_object.values()]
    mixes_types = any(is_text) and not all(is_text)
    if mixes_types or len(inner_keys) <= _SURELY_COLUMNS:
        return list(document.values())
    raise InputError(
        f"{path} has {len(document):,} numbered objects of {len(inner_keys):,} named cells, and "
        'either may be the rows; save it as records, with to_json(orient="records")'
    )


def _flatten(record: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
