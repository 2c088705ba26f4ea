"""Tables whose columns have types: Parquet, JSON and DataFrames."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.datasets.cells import decimal_doubt, decimal_evidence, parse_numbers, unless_missing
from emtool.datasets.columns import EMPTY, IDENTIFIER, classify
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.table import Chunk, Table, numbered_rows
from emtool.support.arrays import CHUNK_CELLS

_SAMPLE_ROWS = 200
_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def _is_numeric(kind: pa.DataType) -> bool:
    return any(test(kind) for test in _NUMERIC) or pa.types.is_null(kind)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view()) or pa.types.is_dictionary(
        kind
    )


class ArrowTable(Table):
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
        sample = next(self._batches(list(range(len(schema))), _SAMPLE_ROWS), None)
        self._texts: dict[int, list[str]] = {}
        for position, column in enumerate(schema):
            if column.name in index:
                self.left_out[position] = IDENTIFIER
            elif not (_is_numeric(column.type) or _is_text(column.type)):
                self.left_out[position] = str(column.type)
            elif sample is not None:
                cells = ["" if x is None else str(x) for x in sample[position].to_pylist()]
                cells = unless_missing(cells, options.na_values)
                classify(self, position, cells)
                if pa.types.is_dictionary(column.type) and position not in self.left_out:
                    self.wordy.add(position)
                if _is_text(column.type):
                    self._texts[position] = cells
                elif len(cells) < rows and self.left_out.get(position) == EMPTY:
                    del self.left_out[position]  # it may fill later

    @abstractmethod
    def _batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        """These columns, at most `size` rows at a time and never none."""

    def originals(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        return self._batches(columns, CHUNK_CELLS // len(columns) + 1)

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        first, decimal = 0, self._options.decimal or self._decimal(columns)
        for batch in self.originals(columns or [0]):  # with no columns, it still counts the rows
            numbers = [self._numbers(*x, first, decimal) for x in zip(batch, columns, strict=False)]
            values = np.column_stack(numbers) if numbers else np.empty((len(batch[0]), 0))
            yield Chunk(values, numbered_rows(first))
            first += len(values)

    def _decimal(self, columns: list[int]) -> str:
        proven, open_case = decimal_evidence(x for k in columns for x in self._texts.get(k, ()))
        if proven is None and open_case and "," in open_case:
            raise decimal_doubt(str(self.path), open_case)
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
            values, bad = parse_numbers(text, decimal, self._options.na_values)
            if not bad.any():
                return values
        row = int(bad.argmax())
        raise self.not_a_number(numbered_rows(first)(row), position, column[row])


class ColumnsTable(ArrowTable):
    """Columns that are already in memory."""

    def __init__(
        self, path: Path, names: Sequence[Any], columns: Sequence[Any], options: ReadOptions
    ) -> None:
        self._columns = [_array(column) for column in columns]
        kinds = [(str(name).strip(), x.type) for name, x in zip(names, self._columns, strict=True)]
        self._rows = len(self._columns[0]) if self._columns else 0
        super().__init__(path, pa.schema(kinds), self._rows, options)

    def _batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        for start in range(0, self._rows, size):
            yield [self._columns[k][start : start + size] for k in columns]


def _array(cells: Any) -> pa.Array:
    """Cells of mixed types become text, as they would in a file."""
    try:
        array = cells if isinstance(cells, pa.ChunkedArray) else pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
