"""Parquet files, read a batch of rows at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from emtool.arrays import CHUNK_CELLS
from emtool.datasets.cells import parse_numbers
from emtool.datasets.columns import EMPTY, IDENTIFIER, classify
from emtool.datasets.table import Chunk, Table, numbered_rows
from emtool.errors import InputError
from emtool.files import reading_parquet

_SAMPLE_ROWS = 200


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string()) or pa.types.is_dictionary(kind)


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        with reading_parquet(path, "save it again"):
            self._file = pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
            sample = next(self._file.iter_batches(_SAMPLE_ROWS), None)
        self._schema = self._file.schema_arrow
        super().__init__(path, self._schema.names, len(self._schema))
        index = (self._schema.pandas_metadata or {}).get("index_columns", [])
        for position, column in enumerate(self._schema):
            if column.name in index:
                self.left_out[position] = IDENTIFIER
            elif not (_is_numeric(column.type) or _is_text(column.type)):
                self.left_out[position] = str(column.type)
            elif sample is not None:
                cells = sample[position].to_pylist()
                classify(self, position, ["" if cell is None else str(cell) for cell in cells])
                may_fill_later = len(sample) < self._file.metadata.num_rows and _is_numeric(
                    column.type
                )
                if may_fill_later and self.left_out.get(position) == EMPTY:
                    del self.left_out[position]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        names, first = [self.names[k] for k in columns], 0
        with reading_parquet(self.path, "save it again"):
            for batch in self._file.iter_batches(CHUNK_CELLS // len(names) + 1, columns=names):
                values = [self._numbers(batch[self.names[k]], k, first) for k in columns]
                yield Chunk(np.column_stack(values), numbered_rows(first))
                first += len(batch)

    def _numbers(self, column: pa.Array, position: int, first: int) -> np.ndarray:
        if _is_numeric(column.type):
            kind = pa.float32() if column.type == pa.float32() else pa.float64()
            return pc.cast(column, kind, safe=False).to_numpy(zero_copy_only=False)
        bad = np.ones(len(column), bool)
        if _is_text(column.type):
            values, bad = parse_numbers(pa.chunked_array([pc.cast(column, pa.string())]), ".")
            if not bad.any():
                return values
        row = int(bad.argmax())
        raise InputError(
            f"{self.path}, {numbered_rows(first)(row)}, {self.column_label(position)}: "
            f"{str(column[row])[:60]!r} is not a number; correct it, or leave the column out "
            "with --columns"
        )
