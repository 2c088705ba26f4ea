"""Tables whose columns have types: Parquet, JSON and DataFrames."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.datasets import vectors
from emtool.datasets.cells import (
    ambiguous_decimal_error,
    decimal_evidence,
    empty_missing_words,
    is_number,
    parse_numbers,
)
from emtool.datasets.classification import classify
from emtool.datasets.columns import EMPTY, IDENTIFIER
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.table import Chunk, Table, numbered_rows
from emtool.errors import InputError
from emtool.support.arrays import CHUNK_CELLS
from emtool.support.files import printable

_SAMPLE_ROWS = 200
"""A column is classified by this many of its cells."""
_SCAN_BATCH_ROWS = 1 << 16
"""The search for a column's first values reads this many rows at a time."""


def _is_numeric(cell_type: pa.DataType) -> bool:
    return (
        pa.types.is_integer(cell_type)
        or pa.types.is_floating(cell_type)
        or pa.types.is_decimal(cell_type)
        or pa.types.is_boolean(cell_type)
        or pa.types.is_null(cell_type)
    )


def _is_text(cell_type: pa.DataType) -> bool:
    is_string = cell_type in (pa.string(), pa.large_string(), pa.string_view())
    return is_string or pa.types.is_dictionary(cell_type)


class ArrowTable(Table):
    """A table of typed columns, which a subclass supplies as Arrow arrays.

    The stored columns come first. Each stored column of vectors then adds a column for each of its
    entries, named such as "features[0]".
    """

    floats_with_text_numbers: Collection[int] = ()
    """Text columns that mix numbers written as text with floats, whose text has a decimal point."""
    floats_with_words: Collection[int] = ()
    """Text columns that mix floats with text that is no number."""
    first_row = 0
    """The number that messages give to the first row, which may lie within a file."""

    def __init__(
        self,
        path: Path,
        schema: pa.Schema,
        rows: int,
        options: ReadOptions,
        index: Collection[str] = (),
    ) -> None:
        """`index` names the columns that hold a pandas index, which are left out."""
        super().__init__(path, schema.names, len(schema))
        self.rows = rows
        self._options = options
        self._types = schema.types
        self._text_samples: dict[int, list[str]] = {}  # evidence for the decimal mark
        self._vector_of_entry: dict[int, int] = {}

        samples = self._first_rows(len(schema))
        for position, column in enumerate(schema):
            if column.name in index:
                self.left_out[position] = IDENTIFIER
            elif vectors.is_vector(column.type) and rows:
                self._add_entry_columns(position, samples[position])
            elif not (_is_numeric(column.type) or _is_text(column.type)):
                self.left_out[position] = str(column.type)
            elif rows:
                self._classify(position, samples[position])

    @abstractmethod
    def _stored_batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        """Yield an array for each given stored column, with between 1 and `size` rows at a time."""

    def type_of(self, position: int) -> pa.DataType:
        is_stored = position < len(self._types)
        return self._types[position] if is_stored else pa.float64()

    def _first_rows(self, width: int) -> list[pa.ChunkedArray]:
        """Return each stored column's first cells, the same however the table is cut into parts."""
        if not width:
            return []
        batches = []
        n_rows = 0
        for batch in self._stored_batches(list(range(width)), _SAMPLE_ROWS):
            batches.append(batch)
            n_rows += len(batch[0])
            if n_rows >= _SAMPLE_ROWS:
                break
        pieces_by_column = zip(*batches, strict=True)
        return [pa.chunked_array(pieces)[:_SAMPLE_ROWS] for pieces in pieces_by_column]

    def _first_filled(self, position: int) -> pa.Array | None:
        """Return a column's first cells that have a value, or None if it is empty throughout."""
        for (cells,) in self._stored_batches([position], _SCAN_BATCH_ROWS):
            is_filled = pc.invert(cells.is_null(nan_is_null=True))
            filled = cells.filter(is_filled)
            if len(filled):
                return filled[:_SAMPLE_ROWS]
        return None

    def _classify(self, position: int, sample: pa.ChunkedArray) -> None:
        """Classify a column by its first cells or, if those are empty, by its first filled ones."""
        texts = self._as_texts(sample)
        classify(self, position, texts)
        if self.left_out.get(position) == EMPTY:
            later_sample = self._first_filled(position)
            if later_sample is not None:
                del self.left_out[position]
                texts = self._as_texts(later_sample)
                classify(self, position, texts)
        if pa.types.is_dictionary(sample.type) and position not in self.left_out:
            self.looks_categorical.add(position)
        if _is_text(sample.type) and position not in self.floats_with_words:
            self._text_samples[position] = texts

    def _as_texts(self, cells: pa.Array | pa.ChunkedArray) -> list[str]:
        texts = ["" if cell is None else str(cell) for cell in cells.to_pylist()]
        return empty_missing_words(texts, self._options.na_values)

    def _add_entry_columns(self, position: int, sample: pa.ChunkedArray) -> None:
        """Add a column for each entry of a column of vectors, if its first ones have one length."""
        has_values = sample.null_count < len(sample)
        cells = sample.combine_chunks() if has_values else self._first_filled(position)
        if cells is None:
            self.left_out[position] = EMPTY
            return
        lengths = set(vectors.lengths(cells).tolist()) - {vectors.MISSING_LENGTH}
        if len(lengths) != 1 or 0 in lengths:
            self.left_out[position] = "lists of unequal length"
            return

        length = lengths.pop()
        entries = range(len(self.names), len(self.names) + length)
        self.vectors[position] = entries
        self._vector_of_entry |= dict.fromkeys(entries, position)
        self.names += [f"{self.names[position]}[{k}]" for k in range(length)]

    def originals(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        """Yield the given columns in batches, taking vectors apart where entries are asked for."""
        vector_of = self._vector_of_entry
        stored_columns = list(dict.fromkeys(vector_of.get(k, k) for k in columns))
        vector_columns = {vector_of[k] for k in columns if k in vector_of}
        n_entries = sum(len(self.vectors[k]) for k in vector_columns)
        batch_size = CHUNK_CELLS // (len(stored_columns) + n_entries) + 1

        rows_read = 0
        for batch in self._stored_batches(stored_columns, batch_size):
            cells_at = dict(zip(stored_columns, batch, strict=True))
            for position in vector_columns:
                cells_at |= self._split_vectors(position, cells_at[position], rows_read)
            rows_read += len(batch[0])
            yield [cells_at[k] for k in columns]
        if rows_read != self.rows:
            raise InputError(
                f"{self.path} gave {rows_read:,} of its {self.rows:,} rows; it is damaged, or "
                "changed while it was read"
            )

    def _split_vectors(
        self, position: int, cells: pa.Array, rows_before: int
    ) -> dict[int, pa.Array]:
        """Split a batch of vectors into an array for each entry, keyed by the entry's column."""
        entries = self.vectors[position]
        lengths = vectors.lengths(cells)
        has_wrong_length = (lengths != len(entries)) & (lengths >= 0)
        if has_wrong_length.any():
            row = int(has_wrong_length.argmax())
            place = numbered_rows(self.first_row + rows_before)
            raise InputError(
                f"{self.path}, {place(row)}, {self.column_label(position)}: the list has "
                f"{lengths[row]} numbers, and the first ones have {len(entries)}; correct it, or "
                f"leave it out with {self.exclude_option(position)}"
            )
        columns = np.ascontiguousarray(vectors.as_matrix(cells, len(entries)).T)
        return dict(zip(entries, map(pa.array, columns), strict=True))

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        """Yield the given columns as numbers, parsing those that are stored as text."""
        first_row = self.first_row
        decimal = self.decimal(columns)
        # If no column is asked for, the first is read to count the rows.
        for batch in self.originals(columns or [0]):
            numbers = [
                self._to_numbers(cells, position, first_row, decimal)
                for cells, position in zip(batch, columns, strict=False)
            ]
            values = np.column_stack(numbers) if numbers else np.empty((len(batch[0]), 0))
            yield Chunk(values, numbered_rows(first_row))
            first_row += len(values)

    def decimal(self, columns: list[int]) -> str:
        """Return the decimal mark of the given columns' text, or raise if that is in doubt."""
        texts = (text for k in columns for text in self._text_samples.get(k, ()))
        evidence = decimal_evidence(texts)
        mark = self._options.decimal or evidence.mark
        ambiguous_cell = evidence.ambiguous_cell
        if mark is None and ambiguous_cell and "," in ambiguous_cell:
            raise ambiguous_decimal_error(str(self.path), ambiguous_cell)

        with_floats = [k for k in columns if k in self.floats_with_text_numbers]
        if mark == "," and with_floats:
            raise InputError(
                f"{self.path}: {self.column_label(with_floats[0])} mixes true numbers with text "
                "that has decimal commas; save it all as numbers, or all as text"
            )
        return mark or "."

    def _to_numbers(
        self, cells: pa.Array, position: int, first_row: int, decimal: str
    ) -> np.ndarray:
        """Convert a batch of one column to floats, or raise for the first bad cell."""
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if _is_numeric(cells.type):
            float_type = pa.float32() if cells.type == pa.float32() else pa.float64()
            return pc.cast(cells, float_type, safe=False).to_numpy(zero_copy_only=False)

        bad_row = 0  # no cell of any other type, such as a date, is a number
        if _is_text(cells.type):
            texts = pa.chunked_array([pc.cast(cells, pa.string())])
            mark = "." if position in self.floats_with_words else decimal
            values, is_bad = parse_numbers(texts, mark, self._options.na_values)
            if not is_bad.any():
                return values
            bad_row = int(is_bad.argmax())
        place = numbered_rows(first_row)
        raise self.not_a_number(place(bad_row), position, cells[bad_row])


class ColumnsTable(ArrowTable):
    """A table whose columns are already in memory, as lists, pandas Series or Arrow arrays."""

    def __init__(
        self, path: Path, names: Sequence[Any], columns: Sequence[Any], options: ReadOptions
    ) -> None:
        """A column of mixed types becomes text, as it would be in a file."""
        self._columns: list[pa.Array] = []
        self.floats_with_text_numbers = set[int]()
        self.floats_with_words = set[int]()
        for position, cells in enumerate(columns):
            array = _typed_array(cells)
            if array is None:
                array = _text_array(cells)
                if _has_float(cells):
                    if _has_text_number(cells):
                        self.floats_with_text_numbers.add(position)
                    else:
                        self.floats_with_words.add(position)
            self._columns.append(array)

        fields = [
            (str(name).strip(), array.type)
            for name, array in zip(names, self._columns, strict=True)
        ]
        n_rows = len(self._columns[0]) if fields else 0
        super().__init__(path, pa.schema(fields), n_rows, options)

    def _stored_batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        for start in range(0, self.rows, size):
            yield [self._columns[k][start : start + size] for k in columns]


def _has_float(cells: Any) -> bool:
    return any(isinstance(cell, float) and not isnan(cell) for cell in cells)


def _has_text_number(cells: Any) -> bool:
    return any(isinstance(cell, str) and is_number(cell) for cell in cells)


def _text_array(cells: Any) -> pa.Array:
    texts = [None if cell is None else printable(str(cell)) for cell in cells]
    return pa.array(texts, "string")


def _typed_array(cells: Any) -> pa.Array | None:
    """Convert a column to one Arrow array, or return None if no single type fits its cells."""
    try:
        array = cells if isinstance(cells, pa.ChunkedArray) else pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return None
    chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
    if not chunks:
        return pa.array([], array.type)
    chunks = [_without_views(chunk) for chunk in chunks]
    if len(chunks) == 1:
        return chunks[0]
    return pa.chunked_array(chunks).combine_chunks()


def _without_views(cells: pa.Array) -> pa.Array:
    """Replace Polars' string views, which few of pyarrow's functions take, by plain strings."""
    if pa.types.is_dictionary(cells.type) and cells.type.value_type == pa.string_view():
        return pa.DictionaryArray.from_arrays(cells.indices, _without_views(cells.dictionary))
    if cells.type == pa.string_view():
        return pa.array(cells.to_pylist(), pa.string())
    return cells
