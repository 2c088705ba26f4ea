"""CSV, TSV and space-separated tables, parsed by pyarrow a few megabytes at a time."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from emtool.datasets.cells import parse_numbers, parse_plain_numbers
from emtool.datasets.classification import classify
from emtool.datasets.columns import EMPTY
from emtool.datasets.comments import without_comments
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.dialect import sniff
from emtool.datasets.records import SPACES, read_records, squeeze_spaces, without_doubled_tabs
from emtool.datasets.summary_rows import find_labelled_summary, is_sum_row
from emtool.datasets.table import Chunk, Place, Table, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import Floats
from emtool.support.files import LEGACY_ENCODING, detect_encoding
from emtool.support.wording import inflected

log = logging.getLogger("emtool")

PIECE_CHARACTERS = 1 << 22
"""The file is read and parsed in pieces of about this size."""
_MAX_QUOTED_LINES = 10_000
"""A piece grows by at most this many lines to reach the end of a quoted cell."""
_DOS_END_OF_FILE = "\x1a"


class DelimitedTable(Table):
    """A table in a text file. Its dialect and its columns' kinds come from its first piece."""

    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        """`head` is the file's first bytes, which show its encoding."""
        self.path = path
        self._na_values = options.na_values
        self._encoding = options.encoding or detect_encoding(head)
        first_piece = next(self._pieces(skipped_lines=0), "")
        if "\0" in first_piece:
            raise InputError(
                f"{path} is not a text table; emtool reads CSV, TSV, JSON, Parquet, .xlsx, .npy "
                "and IDX files"
            )
        self._dialect = sniff(path, first_piece, options)
        width = self._dialect.width
        super().__init__(path, self._dialect.names, width)
        if self._encoding == LEGACY_ENCODING and not options.encoding:
            log.warning("%s is not UTF-8 and is read as Windows-1252; see --encoding", path)

        rows = [without_doubled_tabs(row.cells, width) for row in self._dialect.sample]
        regular_rows = [cells for cells in rows if len(cells) == width]
        for position in range(width):
            classify(self, position, [cells[position] for cells in regular_rows])

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        with open_bytes(self.path) as raw:
            yield io.TextIOWrapper(raw, self._encoding, errors="replace")

    def _pieces(self, skipped_lines: int) -> Iterator[str]:
        """Yield the file's text in pieces of whole lines, cut outside quoted cells."""
        with self._open() as stream:
            for _ in range(skipped_lines):
                stream.readline()
            while text := stream.read(PIECE_CHARACTERS) + stream.readline():
                lines = [text]
                n_quotes = text.count('"')
                while n_quotes % 2 == 1 and len(lines) < _MAX_QUOTED_LINES:
                    line = stream.readline()
                    if not line:
                        break
                    lines.append(line)
                    n_quotes += line.count('"')
                yield "".join(lines).rstrip(_DOS_END_OF_FILE)

    def _text_tables(self) -> Iterator[tuple[pa.Table, Place]]:
        """Yield each piece of the data as text cells, with a function that names a row's line."""
        line = self._dialect.first_line
        for piece in self._pieces(skipped_lines=line - 1):
            text = without_comments(piece, self._dialect.is_row)
            cells = self._split_cells(text, line)
            if len(cells):
                yield cells, partial(self._line_of_row, text, line)
            line += text.count("\n")

    def originals(self, columns: list[int]) -> Iterator[list[pa.ChunkedArray]]:
        for cells, _ in self._text_tables():
            yield [cells[k] for k in columns]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        """Yield the given columns as numbers, and refuse a row that sums up the others."""
        column_sums = np.zeros(len(columns))
        n_filled_rows = 0
        last_row = None
        for cells, place in self._text_tables():
            self._refuse_labelled_summary(cells, place)
            values = self._to_numbers(cells, columns, place)
            self._check_still_empty(cells, place)
            has_no_number = np.asarray(np.isnan(values).all(axis=1))
            blank = _blank_rows(cells, has_no_number)
            yield Chunk(values, place, blank)

            filled_rows = np.flatnonzero(~blank)
            if len(filled_rows):
                column_sums += np.nansum(values, axis=0)
                n_filled_rows += len(filled_rows)
                last_row = values[filled_rows[-1]]
                name_last_line = partial(place, filled_rows[-1])  # slow, so only for the error
        if last_row is not None and is_sum_row(last_row, column_sums, n_filled_rows):
            raise InputError(
                f"{self.path}, {name_last_line()} is the sum of the rows above; delete it"
            )

    def _line_of_row(self, text: str, first_line: int, row: int) -> str:
        """Name the line on which a row of this piece starts, by reading the piece again."""
        delimiter = self._dialect.delimiter
        with_blanks = len(self.names) > 1
        records = read_records(self.path, text, delimiter, first_line, with_blanks)
        record = next(islice(records, row, None))
        return f"line {record.line}"

    def _to_numbers(self, cells: pa.Table, columns: list[int], place: Place) -> Floats:
        """Parse the given columns to shape (rows, columns), or raise for the first bad cell."""
        if not columns:
            return np.empty((len(cells), 0))

        # Most files allow one cast of all columns, laid end to end.
        end_to_end = [chunk for k in columns for chunk in cells[k].chunks]
        stacked = pa.chunked_array(end_to_end, pa.string())
        plain = parse_plain_numbers(stacked, self._dialect.decimal)
        if plain is not None:
            return plain.reshape(len(columns), -1).T

        parsed = [self._parse_column(cells[k]) for k in columns]
        values = np.array([numbers for numbers, _ in parsed]).T
        is_bad = np.array([mask for _, mask in parsed]).T
        if is_bad.any():
            row, k = np.argwhere(is_bad)[0]
            position = columns[k]
            raise self.not_a_number(place(row), position, cells[position][row].as_py())
        return values

    def _parse_column(self, column: pa.ChunkedArray) -> tuple[Floats, np.ndarray]:
        return parse_numbers(column, self._dialect.decimal, self._na_values)

    def _refuse_labelled_summary(self, cells: pa.Table, place: Place) -> None:
        """Raise if one of the piece's last rows has a label such as Total."""
        label_columns = sorted({0, *self.left_out, *self.looks_categorical})
        summary = find_labelled_summary([cells[k] for k in label_columns])
        if summary is not None:
            row, label = summary
            raise InputError(
                f"{self.path}, {place(row)}: {label!r} looks like a summary of the other "
                "rows; delete such lines, or rename that cell if it is not"
            )

    def _check_still_empty(self, cells: pa.Table, place: Place) -> None:
        """Raise if a column that was left out for its empty first rows holds numbers later."""
        if not self.chosen_automatically:
            return
        empty_columns = [position for position, reason in self.left_out.items() if reason == EMPTY]
        for position in empty_columns:
            values, _ = self._parse_column(cells[position])
            filled_rows = np.flatnonzero(~np.isnan(values))
            if len(filled_rows):
                raise InputError(
                    f"{self.path}: {self.column_label(position)} is empty from line "
                    f"{self._dialect.sample[0].line} until {place(filled_rows[0])}; leave it out "
                    f"with {self.exclude_option(position)}, or name it among --columns and add "
                    "--drop-missing or --keep-missing"
                )

    def _split_cells(self, text: str, first_line: int) -> pa.Table:
        """Split a piece into text cells, null where empty: by pyarrow if its rows are regular."""
        delimiter = self._dialect.delimiter
        width = len(self.names)
        clean = squeeze_spaces(text) if delimiter == SPACES else text
        # Empty the lines of nothing but spaces, such as "  ". Tabs that separate cells must stay.
        spaces = " " if delimiter == "\t" and width > 1 else " \t"
        line_of_spaces = rf"\n[{spaces}]+(?=\n)"
        clean = re.sub(line_of_spaces, "\n", f"\n{clean}\n")

        # pyarrow would let an open quote swallow the rest.
        if clean.count('"') % 2 == 1:
            return self._split_uneven_cells(text, first_line)
        try:
            return _read_csv(clean, delimiter, width)
        except pa.ArrowInvalid:
            return self._split_uneven_cells(text, first_line)

    def _split_uneven_cells(self, text: str, first_line: int) -> pa.Table:
        """Split a piece line by line, and raise for a row with too many or too few cells.

        A row may have extra cells that are empty, and may lack last cells that are left out anyway.
        """
        delimiter = self._dialect.delimiter
        width = len(self.names)
        is_left_out = [k in self.left_out for k in range(width)]
        records = read_records(self.path, text, delimiter, first_line, with_blanks=width > 1)
        rows = []
        for line, cells in records:
            if delimiter == "\t":
                cells = without_doubled_tabs(cells, width)
            n_cells = len(cells)
            lacks_used_cell = not all(is_left_out[n_cells:])
            is_too_short = lacks_used_cell and any(cell.strip() for cell in cells)
            is_too_long = any(cell.strip() for cell in cells[width:])
            if is_too_short or is_too_long:
                raise InputError(
                    f"{self.path}, line {line} has {n_cells} {inflected(n_cells, 'cell')} where "
                    f"the table has {width}; correct that line, or put # before it"
                )
            rows.append(cells + [""] * (width - n_cells))

        columns = {}
        for k in range(width):
            columns[str(k)] = pa.array([row[k] or None for row in rows], pa.string())
        return pa.table(columns)


def _read_csv(text: str, delimiter: str, width: int) -> pa.Table:
    """Split text into `width` columns of strings. pyarrow raises ArrowInvalid on an uneven row."""
    names = [str(k) for k in range(width)]
    # The bytes go to Arrow's own memory: its threads abort the process if they free Python's
    # memory while Python exits.
    buffer = pa.BufferOutputStream()
    buffer.write(text.encode())
    whole_text_bytes = 8 * len(text) + 64  # ample, so that the text is one block
    return pyarrow.csv.read_csv(
        pa.BufferReader(buffer.getvalue()),
        pyarrow.csv.ReadOptions(column_names=names, block_size=whole_text_bytes),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )


def _blank_rows(cells: pa.Table, has_no_number: np.ndarray) -> np.ndarray:
    """Mark the rows of nothing but delimiters and spaces, among those that gave no number.

    Both masks have shape (rows,). In a table of one column, such a row is a missing value instead.
    """
    if cells.num_columns == 1 or not has_no_number.any():
        return np.zeros(len(cells), bool)
    candidates = np.flatnonzero(has_no_number)
    blank = has_no_number.copy()
    for column in cells.filter(has_no_number).columns:
        has_text = pc.fill_null(pc.match_substring_regex(column, r"\S"), False).to_numpy()
        blank[candidates[has_text]] = False
    return blank
