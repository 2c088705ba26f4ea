"""CSV, TSV and space-separated tables, parsed by pyarrow a few megabytes at a time."""

import io
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from emtool.datasets.cells import parse_numbers, plain_numbers
from emtool.datasets.columns import EMPTY, classify
from emtool.datasets.comments import without_comments
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.dialect import sniff
from emtool.datasets.records import SPACES, records, squeeze_spaces, without_doubled_tabs
from emtool.datasets.summary_rows import is_sum, labelled_summary
from emtool.datasets.table import Chunk, Table, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import Floats
from emtool.support.files import LEGACY_ENCODING, detect_encoding

log = logging.getLogger("emtool")

PIECE_CHARACTERS = 1 << 22


class DelimitedTable(Table):
    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        self.path = path
        self._na_values = options.na_values
        self._encoding = options.encoding or detect_encoding(head)
        text = next(self._pieces(0), "")
        if "\0" in text:
            raise InputError(
                f"{path} is not a text table; emtool reads CSV, TSV, JSON, Parquet, .xlsx, .npy "
                "and IDX files"
            )
        self._dialect = dialect = sniff(path, text, options)
        super().__init__(path, dialect.names, dialect.width)
        if self._encoding == LEGACY_ENCODING and not options.encoding:
            log.warning("%s is not UTF-8 and is read as Windows-1252; see --encoding", path)
        rows = (without_doubled_tabs(row.cells, dialect.width) for row in dialect.sample)
        regular = [cells for cells in rows if len(cells) == dialect.width]
        for position in range(dialect.width):
            classify(self, position, [cells[position] for cells in regular])

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        with open_bytes(self.path) as raw:
            yield io.TextIOWrapper(raw, self._encoding, errors="replace")

    def _pieces(self, skipped_lines: int) -> Iterator[str]:
        """Whole lines, cut outside quotes."""
        with self._open() as stream:
            for _ in range(skipped_lines):
                stream.readline()
            while text := stream.read(PIECE_CHARACTERS) + stream.readline():
                lines = [text]
                quotes = text.count('"')
                while quotes % 2 and len(lines) < 10_000 and (line := stream.readline()):
                    lines.append(line)
                    quotes += line.count('"')
                yield "".join(lines).rstrip("\x1a")

    def _tables(self) -> Iterator[tuple[pa.Table, Callable[[int], str]]]:
        line = self._dialect.first_line
        for piece in self._pieces(line - 1):
            text = without_comments(piece, self._dialect.is_row)
            if len(cells := self._cells(text, line)):
                yield cells, partial(self._place, text, line)
            line += text.count("\n")

    def originals(self, columns: list[int]) -> Iterator[list[pa.ChunkedArray]]:
        return ([cells[k] for k in columns] for cells, _ in self._tables())

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        sums = np.zeros(len(columns))
        count = 0
        last = None
        for cells, place in self._tables():
            self._refuse_labelled_summary(cells, place)
            values = self._numbers(cells, columns, place)
            self._check_still_empty(cells, place)
            blank = self._blank(cells, np.asarray(np.isnan(values).all(axis=1)))
            yield Chunk(values, place, blank)
            if len(rows := np.flatnonzero(~blank)):
                sums = sums + np.nansum(values, axis=0)
                count = count + len(rows)
                last = values[rows[-1]], partial(place, rows[-1])
        if last and is_sum(last[0], sums, count):
            raise InputError(f"{self.path}, {last[1]()} is the sum of the rows above; delete it")

    def _place(self, text: str, first_line: int, row: int) -> str:
        rows = records(self.path, text, self._dialect.delimiter, first_line, len(self.names) > 1)
        return f"line {next(islice(rows, row, None)).line}"

    def _numbers(self, cells: pa.Table, columns: list[int], place: Callable[[int], str]) -> Floats:
        if not columns:
            return np.empty((len(cells), 0))
        stacked = pa.chunked_array([c for k in columns for c in cells[k].chunks], pa.string())
        if (plain := plain_numbers(stacked, self._dialect.decimal)) is not None:
            return plain.reshape(len(columns), -1).T
        values, bad = np.transpose([self._parsed(cells[k]) for k in columns], (1, 2, 0))
        for row, k in np.argwhere(bad)[:1]:
            raise self.not_a_number(place(row), columns[k], cells[columns[k]][row].as_py())
        return values

    def _parsed(self, column: pa.ChunkedArray) -> tuple[Floats, np.ndarray]:
        return parse_numbers(column, self._dialect.decimal, self._na_values)

    def _blank(self, cells: pa.Table, unmeasured: np.ndarray) -> np.ndarray:
        blank = unmeasured & (cells.num_columns > 1)
        for column in cells.filter(blank).columns if blank.any() else ():
            filled = pc.fill_null(pc.match_substring_regex(column, r"\S"), False).to_numpy()
            blank[np.flatnonzero(unmeasured)[filled]] = False
        return blank

    def _refuse_labelled_summary(self, cells: pa.Table, place: Callable[[int], str]) -> None:
        if found := labelled_summary(
            [cells[k] for k in sorted({0, *self.left_out, *self.looks_categorical})]
        ):
            raise InputError(
                f"{self.path}, {place(found[0])}: {found[1]!r} looks like a summary of the other "
                "rows; delete such lines, or rename that cell if it is not"
            )

    def _check_still_empty(self, cells: pa.Table, place: Callable[[int], str]) -> None:
        """A column that was left out for its empty first rows must not hold numbers later."""
        for position, reason in self.left_out.items():
            if reason == EMPTY and self.chosen_automatically:
                filled = np.flatnonzero(~np.isnan(self._parsed(cells[position])[0]))
                if len(filled):
                    raise InputError(
                        f"{self.path}: {self.column_label(position)} is empty from line "
                        f"{self._dialect.sample[0].line} until {place(filled[0])}; leave it out "
                        f"with {self.exclusion(position)}, or name it among --columns and add "
                        "--drop-missing or --keep-missing"
                    )

    def _cells(self, text: str, first_line: int) -> pa.Table:
        delimiter = self._dialect.delimiter
        names = [str(k) for k in range(len(self.names))]
        clean = squeeze_spaces(text) if delimiter == SPACES else text
        spaces = " " if delimiter == "\t" and len(names) > 1 else " \t"
        clean = re.sub(rf"\n[{spaces}]+(?=\n)", "\n", f"\n{clean}\n")
        if clean.count('"') % 2:  # pyarrow would let an open quote swallow the rest
            return self._uneven_cells(text, first_line, names)
        # In Arrow's own memory: its threads abort the process if they free Python's while it exits.
        copy = pa.BufferOutputStream()
        copy.write(clean.encode())
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(copy.getvalue()),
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
        """Line by line: forgive extra delimiters, and name any other uneven row."""
        delimiter = self._dialect.delimiter
        width = len(names)
        unused = [k in self.left_out for k in range(width)]
        rows = []
        for line, cells in records(self.path, text, delimiter, first_line, with_blanks=width > 1):
            cells = without_doubled_tabs(cells, width) if delimiter == "\t" else cells
            short = not all(unused[len(cells) :]) and "".join(cells).strip()
            if short or any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{self.path}, line {line} has {len(cells)} cell(s) where the table has "
                    f"{width}; correct that line, or put # before it"
                )
            rows.append(cells + [""] * (width - len(cells)))
        return pa.table(
            {n: pa.array([r[int(n)] or None for r in rows], pa.string()) for n in names}
        )
