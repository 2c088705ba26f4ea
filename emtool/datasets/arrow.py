"""Tables whose columns have types: Parquet, JSON and DataFrames."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.datasets import vectors
from emtool.datasets.cells import (
    decimal_doubt,
    decimal_evidence,
    is_number,
    parse_numbers,
    unless_missing,
)
from emtool.datasets.columns import EMPTY, IDENTIFIER, classify
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.table import Chunk, Table, numbered_rows
from emtool.errors import InputError
from emtool.support.arrays import CHUNK_CELLS
from emtool.support.files import printable

_SAMPLE_ROWS = 200
_SCANNED_ROWS = 1 << 16
_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def _is_numeric(kind: pa.DataType) -> bool:
    return any(test(kind) for test in _NUMERIC) or pa.types.is_null(kind)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view()) or pa.types.is_dictionary(
        kind
    )


class ArrowTable(Table):
    """After the stored columns come the entries of those that hold vectors."""

    mixed: Collection[int] = ()
    """Columns that mix numbers as text with true floats, which are written with a point."""
    pointed: Collection[int] = ()
    """Columns of true floats and of text that is no number."""
    first_row = 0

    def __init__(
        self,
        path: Path,
        schema: pa.Schema,
        rows: int,
        options: ReadOptions,
        index: Collection[str] = (),
    ) -> None:
        super().__init__(path, schema.names, len(schema))
        self._options = options
        self.rows = rows
        self._types = schema.types
        self._texts: dict[int, list[str]] = {}
        self._entries: dict[int, int] = {}  # the vector column that each entry comes from
        first = self._first_rows(len(schema))
        for position, column in enumerate(schema):
            if column.name in index:
                self.left_out[position] = IDENTIFIER
            elif vectors.is_vector(column.type) and rows:
                self._add_entries(position, first[position])
            elif not (_is_numeric(column.type) or _is_text(column.type)):
                self.left_out[position] = str(column.type)
            elif rows:
                self._classify(position, first[position])

    @abstractmethod
    def _stored(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        """These columns, at most `size` rows at a time and never none."""

    def type_of(self, position: int) -> pa.DataType:
        return self._types[position] if position < len(self._types) else pa.float64()

    def _first_rows(self, width: int) -> list[pa.ChunkedArray]:
        """The same ones however the table is cut into parts."""
        batches = []
        rows = 0
        for batch in self._stored(list(range(width)), _SAMPLE_ROWS) if width else ():
            batches.append(batch)
            if (rows := rows + len(batch[0])) >= _SAMPLE_ROWS:
                break
        return [pa.chunked_array(each)[:_SAMPLE_ROWS] for each in zip(*batches, strict=True)]

    def _first_filled(self, position: int) -> pa.Array | None:
        for (cells,) in self._stored([position], _SCANNED_ROWS):
            if len(filled := cells.filter(pc.invert(cells.is_null(nan_is_null=True)))):
                return filled[:_SAMPLE_ROWS]
        return None

    def _classify(self, position: int, first: pa.ChunkedArray) -> None:
        def judge(cells: Any) -> list[str]:
            texts = ["" if x is None else str(x) for x in cells.to_pylist()]
            classify(self, position, texts := unless_missing(texts, self._options.na_values))
            return texts

        texts = judge(first)
        if self.left_out.get(position) == EMPTY and (later := self._first_filled(position)):
            del self.left_out[position]
            texts = judge(later)
        if pa.types.is_dictionary(first.type) and position not in self.left_out:
            self.looks_categorical.add(position)
        if _is_text(first.type) and position not in self.pointed:
            self._texts[position] = texts

    def _add_entries(self, position: int, first: pa.ChunkedArray) -> None:
        cells = first.combine_chunks() if first.null_count < len(first) else None
        cells = self._first_filled(position) if cells is None else cells
        widths = set() if cells is None else set(vectors.lengths(cells).tolist()) - {-1}
        if len(widths) != 1 or not (width := widths.pop()):
            self.left_out[position] = EMPTY if cells is None else "lists of unequal length"
            return
        self.vectors[position] = entries = range(len(self.names), len(self.names) + width)
        self._entries |= dict.fromkeys(entries, position)
        self.names += [f"{self.names[position]}[{k}]" for k in range(width)]

    def originals(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        stored = list(dict.fromkeys(self._entries.get(k, k) for k in columns))
        wanted = {self._entries[k] for k in columns if k in self._entries}
        width = len(stored) + sum(len(self.vectors[k]) for k in wanted)
        rows = 0
        for batch in self._stored(stored, CHUNK_CELLS // width + 1):
            found = dict(zip(stored, batch, strict=True))
            for position in wanted:
                found |= self._entries_of(position, found[position], rows)
            rows += len(batch[0])
            yield [found[k] for k in columns]
        if rows != self.rows:
            raise InputError(
                f"{self.path} gave {rows:,} of its {self.rows:,} rows; it is damaged, or changed "
                "while it was read"
            )

    def _entries_of(self, position: int, cells: pa.Array, first: int) -> dict[int, pa.Array]:
        entries = self.vectors[position]
        lengths = vectors.lengths(cells)
        for row in np.flatnonzero((lengths != len(entries)) & (lengths >= 0))[:1]:
            raise InputError(
                f"{self.path}, {numbered_rows(self.first_row + first)(row)}, "
                f"{self.column_label(position)}: the list has {lengths[row]} numbers, and the "
                f"first ones have {len(entries)}; correct it, or leave it out with "
                + self.exclusion(position)
            )
        columns = np.ascontiguousarray(vectors.as_matrix(cells, len(entries)).T)
        return dict(zip(entries, map(pa.array, columns), strict=True))

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        first = self.first_row
        decimal = self.decimal(columns)
        for batch in self.originals(columns or [0]):  # with no columns, it still counts the rows
            numbers = [self._numbers(*x, first, decimal) for x in zip(batch, columns, strict=False)]
            values = np.column_stack(numbers) if numbers else np.empty((len(batch[0]), 0))
            yield Chunk(values, numbered_rows(first))
            first += len(values)

    def decimal(self, columns: list[int]) -> str:
        """The mark in these columns' text."""
        proven, open_case = decimal_evidence(x for k in columns for x in self._texts.get(k, ()))
        if (proven := self._options.decimal or proven) is None and "," in (open_case or ""):
            raise decimal_doubt(str(self.path), str(open_case))
        for position in (k for k in columns if k in self.mixed):
            if proven == ",":
                raise InputError(
                    f"{self.path}: {self.column_label(position)} mixes true numbers with text that "
                    "has decimal commas; save it all as numbers, or all as text"
                )
        return proven or "."

    def _numbers(self, column: pa.Array, position: int, first: int, decimal: str) -> np.ndarray:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if _is_numeric(column.type):
            kind = pa.float32() if column.type == pa.float32() else pa.float64()
            return pc.cast(column, kind, safe=False).to_numpy(zero_copy_only=False)
        bad = np.ones(len(column), bool)
        if _is_text(column.type):
            text = pa.chunked_array([pc.cast(column, pa.string())])
            mark = "." if position in self.pointed else decimal
            values, bad = parse_numbers(text, mark, self._options.na_values)
            if not bad.any():
                return values
        row = int(bad.argmax())
        raise self.not_a_number(numbered_rows(first)(row), position, column[row])


class ColumnsTable(ArrowTable):
    """Columns that are already in memory."""

    def __init__(
        self, path: Path, names: Sequence[Any], columns: Sequence[Any], options: ReadOptions
    ) -> None:
        self._columns = list[pa.Array]()
        mixed = set[int]()
        pointed = set[int]()
        for position, cells in enumerate(columns):
            if (array := _array(cells)) is None:
                array = pa.array(
                    [None if x is None else printable(str(x)) for x in cells], "string"
                )
                if any(isinstance(x, float) and x == x for x in cells):
                    has_both = any(isinstance(x, str) and is_number(x) for x in cells)
                    (mixed if has_both else pointed).add(position)
            self._columns.append(array)
        self.mixed = mixed
        self.pointed = pointed
        kinds = [(str(name).strip(), x.type) for name, x in zip(names, self._columns, strict=True)]
        super().__init__(path, pa.schema(kinds), len(self._columns[0]) if kinds else 0, options)

    def _stored(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        for start in range(0, self.rows, size):
            yield [self._columns[k][start : start + size] for k in columns]


def _array(cells: Any) -> pa.Array | None:
    """None for cells of mixed types, which become text as they would in a file."""
    try:
        array = cells if isinstance(cells, pa.ChunkedArray) else pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return None
    chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
    chunks = list(map(_without_views, chunks)) or [pa.array([], array.type)]
    return chunks[0] if len(chunks) == 1 else pa.chunked_array(chunks).combine_chunks()


def _without_views(cells: pa.Array) -> pa.Array:
    """Polars keeps text as views, which few of pyarrow's functions take."""
    if pa.types.is_dictionary(cells.type) and cells.type.value_type == pa.string_view():
        return pa.DictionaryArray.from_arrays(cells.indices, _without_views(cells.dictionary))
    return pa.array(cells.to_pylist(), pa.string()) if cells.type == pa.string_view() else cells
