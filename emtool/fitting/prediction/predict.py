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
from emtool.fitting.prediction.annotation import Annotation, WantedColumns
from emtool.support.files import atomic_file, require_output
from emtool.support.spreadsheets import escape_formula_texts, escape_formulas
from emtool.support.threads import default_threads, serial_blas

log = logging.getLogger("emtool")

_NEEDS_QUOTES = '[",;\\t\\r\\n]'
"""A pattern for text that holds a quote, a common delimiter or a line break."""


def predict_file(
    model: Path, path: Path, out: Path, reading: ReadOptions, wanted: WantedColumns
) -> int:
    """Write the predictions for the file at `path` to `out`, and return the number of rows."""
    require_output(out, path, model)
    annotation = Annotation(read_model(model), path, reading, wanted, default_threads())
    for warning in annotation.warnings:
        log.warning("%s", warning)

    with serial_blas(), atomic_file(out) as stream:
        if out.suffix.lower() in (".parquet", ".pq"):
            n_rows = write_parquet(stream, annotation.tables())
        else:
            n_rows = _write_csv(stream, annotation.names, annotation.tables())
        if n_rows != annotation.n_rows:
            raise RunError(
                f"{n_rows:,} rows were made for the {annotation.n_rows:,} that were read"
            )
    return n_rows


def write_parquet(stream: IO[bytes], tables: Iterator[pa.Table]) -> int:
    """Write one or more tables as one Parquet file, and return the number of rows."""
    first = next(tables)
    n_rows = len(first)
    with pq.ParquetWriter(stream, first.schema, write_page_checksum=True) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
            n_rows += len(table)
    return n_rows


def _write_csv(stream: IO[bytes], names: list[str], tables: Iterator[pa.Table]) -> int:
    """Write a header and the tables as one CSV file, and return the number of rows."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(escape_formula_texts(names))
    stream.write(header.getvalue().encode())

    n_rows = 0
    for table in tables:
        stream.write(_csv_lines(table))
        n_rows += len(table)
    return n_rows


def _csv_lines(table: pa.Table) -> bytes:
    """Format a table as CSV without a header. Text is quoted only if some cell needs that."""
    if table.num_columns == 1 and table[0].null_count:
        # CSV readers skip an empty line, which would shift all later labels. So write "" there.
        labels = table[0].to_pylist()
        return b"".join(b'""\n' if label is None else b"%d\n" % label for label in labels)

    columns = [_as_numbers_or_text(column) for column in table.columns]
    quoting = "needed" if any(_needs_quotes(column) for column in columns) else "none"
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), sink, options)
    return sink.getvalue().to_pybytes()


def _as_numbers_or_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Leave numbers as they are, and turn all else into text that no spreadsheet would run."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    try:
        return escape_formulas(pc.cast(column, pa.string()))
    except pa.ArrowException:
        # Arrow cannot cast some types, such as lists, or bytes that are not text.
        texts = [None if cell is None else str(cell) for cell in column.to_pylist()]
        return escape_formulas(pa.chunked_array([texts], pa.string()))


def _needs_quotes(column: pa.ChunkedArray) -> bool:
    if column.type != pa.string():
        return False
    matches = pc.match_substring_regex(column, _NEEDS_QUOTES)
    return bool(pc.any(matches).as_py())
