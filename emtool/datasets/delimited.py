"""CSV, TSV and space-separated tables, parsed by pyarrow a few megabytes at a time."""

import io
import logging
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from emtool.datasets.cells import parse_numbers
from emtool.datasets.columns import EMPTY, classify
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.dialect import sniff
from emtool.datasets.records import SPACES, records, squeeze_spaces
from emtool.datasets.table import Chunk, Table, open_bytes
from emtool.errors import InputError
from emtool.files import LEGACY_ENCODING, detect_encoding

log = logging.getLogger("emtool")

PIECE_CHARACTERS = 1 << 22
_TOTALS = ("total", "totals", "grand total")


class DelimitedTable(Table):
    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        self.path = path
        self._encoding = options.encoding or detect_encoding(head)
        text = next(self._pieces(0), "")
        if "\0" in text:
            raise InputError(
                f"{path} is not a text table; emtool reads CSV, TSV, Parquet, .npy and IDX files"
            )
        self._dialect = dialect = sniff(path, text, options)
        super().__init__(path, dialect.names, dialect.width)
        if self._encoding == LEGACY_ENCODING and not options.encoding:
            log.warning("%s is not UTF-8 and is read as Windows-1252; see --encoding", path)
        regular = [row.cells for row in dialect.sample if len(row.cells) == dialect.width]
        for position in range(dialect.width):
            classify(self, position, [cells[position] for cells in regular])

    def _pieces(self, skipped_lines: int) -> Iterator[str]:
        """Whole lines, cut outside quotes."""
        with open_bytes(self.path) as raw:
            stream = io.TextIOWrapper(raw, self._encoding, errors="replace")
            for _ in range(skipped_lines):
                stream.readline()
            while text := stream.read(PIECE_CHARACTERS) + stream.readline():
                lines, quotes = [text], text.count('"')
                while quotes % 2 and len(lines) < 10_000 and (line := stream.readline()):
                    lines.append(line)
                    quotes += line.count('"')
                yield "".join(lines).rstrip("\x1a")

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        line = self._dialect.sample[0].line
        for text in self._pieces(line - 1):
            cells = self._cells(text, line)
            place = partial(self._place, text, line)
            values, bad = self._numbers(cells, columns)
            if bad.any():
                row, k = np.argwhere(bad)[0]
                raise InputError(
                    f"{self.path}, {place(row)}, {self.column_label(columns[k])}: "
                    f"{cells[columns[k]][row].as_py()[:60]!r} is not a number; correct it, or "
                    "leave the column out with --columns"
                )
            self._check_still_empty(cells, place)
            self._refuse_total_row(cells, place)
            yield Chunk(values, place)
            line += text.count("\n")

    def _place(self, text: str, first_line: int, row: int) -> str:
        rows = records(self.path, text, self._dialect.delimiter, first_line)
        return f"line {next(islice(rows, row, None)).line}"

    def _numbers(self, cells: pa.Table, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        stacked = pa.chunked_array([c for k in columns for c in cells[k].chunks], pa.string())
        values, bad = parse_numbers(stacked, self._dialect.decimal)
        shape = (len(columns), len(cells))
        return values.reshape(shape).T, bad.reshape(shape).T

    def _refuse_total_row(self, cells: pa.Table, place: partial[str]) -> None:
        """A spreadsheet's closing sum would pass for one more observation."""
        label = cells[0][-1].as_py() if len(cells) else None
        if (
            label
            and label.strip(" :").lower() in _TOTALS
            and cells[0].to_pylist().count(label) == 1
        ):
            raise InputError(
                f"{self.path}, {place(len(cells) - 1)}: {label!r} looks like a summary of the "
                "other rows; delete that line"
            )

    def _check_still_empty(self, cells: pa.Table, place: partial[str]) -> None:
        """A column that was left out for its empty first rows must not hold numbers later."""
        for position, reason in self.left_out.items():
            if reason == EMPTY and self.chosen_automatically:
                filled = np.flatnonzero(~np.isnan(self._numbers(cells, [position])[0]))
                if len(filled):
                    raise InputError(
                        f"{self.path}: {self.column_label(position)} is empty from line "
                        f"{self._dialect.sample[0].line} until {place(filled[0])}; name the "
                        "columns to use with --columns, and add --drop-missing if it is one"
                    )

    def _cells(self, text: str, first_line: int) -> pa.Table:
        delimiter, names = self._dialect.delimiter, [str(k) for k in range(len(self.names))]
        filler = re.escape(delimiter) + ('"' if len(names) > 1 else "")
        clean = squeeze_spaces(text) if delimiter == SPACES else text
        clean = re.sub(rf"\n[ \t{filler}]+(?=\n)", "\n", f"\n{clean}\n")
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(clean.encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=8 * len(clean) + 64),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return self._uneven_cells(text, first_line, names)

    def _uneven_cells(self, text: str, first_line: int, names: list[str]) -> pa.Table:
        """Line by line: forgive delimiters at the ends of rows, and name any other uneven row."""
        unused = [k in self.left_out for k in range(len(names))]
        rows = []
        for line, cells in records(self.path, text, self._dialect.delimiter, first_line):
            if any(cell.strip() for cell in cells[len(names) :]) or not all(unused[len(cells) :]):
                raise InputError(
                    f"{self.path}, line {line} has {len(cells)} cell(s) where the table has "
                    f"{len(names)}; correct or delete that line"
                )
            rows.append(cells + [""] * (len(names) - len(cells)))
        return pa.table({n: pa.array([row[int(n)] for row in rows], pa.string()) for n in names})
