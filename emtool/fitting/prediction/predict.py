"""Writing a model's annotations of a file as CSV or Parquet."""

import csv
import io
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from emtool.datasets.dataset import ReadOptions
from emtool.errors import RunError
from emtool.fitting.model_file import read_model
from emtool.fitting.prediction.annotation import Annotation, Wanted
from emtool.support.files import atomic_file, require_output
from emtool.support.spreadsheets import inert, inert_texts
from emtool.support.threads import default_threads, serial_blas

log = logging.getLogger("emtool")


def predict_file(model: Path, path: Path, out: Path, reading: ReadOptions, wanted: Wanted) -> int:
    """Returns the number of rows."""
    require_output(out, path, model)
    annotation = Annotation(read_model(model), path, reading, wanted, default_threads())
    for warning in annotation.warnings:
        log.warning("%s", warning)
    with serial_blas(), atomic_file(out) as stream:
        if out.suffix.lower() in (".parquet", ".pq"):
            rows = write_parquet(stream, annotation.tables())
        else:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(inert_texts(annotation.names))
            stream.write(header.getvalue().encode())
            rows = 0
            for table in annotation.tables():
                stream.write(_csv_lines(table))
                rows += len(table)
        if rows != annotation.rows:
            raise RunError(f"{rows:,} rows were made for the {annotation.rows:,} that were read")
    return rows


def write_parquet(stream: IO[bytes], tables: Iterator[pa.Table]) -> int:
    """Returns the number of rows."""
    first = next(tables)
    rows = len(first)
    with pq.ParquetWriter(stream, first.schema, write_page_checksum=True) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
            rows += len(table)
    return rows


def _as_cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    try:
        return inert(pc.cast(column, pa.string()))
    except pa.ArrowException:  # such as lists, or bytes that are not text
        texts = [None if cell is None else str(cell) for cell in column.to_pylist()]
        return inert(pa.chunked_array([texts], pa.string()))


def _csv_lines(table: pa.Table) -> bytes:
    if table.num_columns == 1 and table[0].null_count:
        # An empty line would be skipped by CSV readers, and later labels would shift.
        return b"".join(b'""\n' if x is None else b"%d\n" % x for x in table[0].to_pylist())
    columns = [_as_cells(column) for column in table.columns]
    sink = pa.BufferOutputStream()
    texts = (column for column in columns if column.type == pa.string())
    quoted = any(pc.any(pc.match_substring_regex(x, '[",;\\t\\r\\n]')).as_py() for x in texts)
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="needed" if quoted else "none"
    )
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), sink, options)
    return sink.getvalue().to_pybytes()
