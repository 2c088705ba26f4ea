"""What every file format offers to the reader: columns, and chunks of numbers."""

import gzip
import shlex
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emtool.errors import InputError
from emtool.support.arrays import Data
from emtool.support.files import reading

IN_MEMORY = "array"
"""The name of a table that came through the Python API."""
_MAX_NA_VALUE_LENGTH = 20
"""A message suggests --na-values only for a cell of up to this many characters."""
_GZIP_MAGIC = b"\x1f\x8b"

Place = Callable[[int], str]
"""A function that says where a chunk's row is in the file, such as "line 7", for a message."""


class Chunk(NamedTuple):
    """Consecutive rows of some of a table's columns, as numbers."""

    values: Data  # (rows, columns), with NaN where a cell is empty
    place: Place
    blank: np.ndarray | None = None  # (rows,), true for the rows of nothing but delimiters


class Table(ABC):
    """A user's table in any format: what is known of its columns, and ways to read them.

    Columns are identified by their positions, from 0. A subclass for each format gives `chunks`.
    """

    def __init__(self, path: Path, names: list[str] | None, width: int) -> None:
        """Without `names`, the columns are called "0", "1" and so on."""
        self.path = path
        self.named = names is not None
        self.names = names or [str(position) for position in range(width)]
        self.left_out: dict[int, str] = {}
        """Columns that are not used unless asked for, and why."""
        self.doubtful: dict[int, str] = {}
        """Columns about which the user must decide, and why."""
        self.looks_categorical: set[int] = set()
        """Columns whose first cells look like levels."""
        self.boolean_columns: set[int] = set()
        """Columns that look categorical and hold true and false, which also read as 1 and 0."""
        self.vectors: dict[int, range] = {}
        """Columns of vectors, and the further columns that hold their entries."""
        self.chosen_automatically = False
        """Whether the columns to use were chosen without --columns."""
        self.matrix: Data | None = None
        """The whole table, if the kernels can read it where it lies."""

    @abstractmethod
    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        """Yield all rows of the given columns as numbers, a few megabytes at a time."""

    def originals(self, columns: list[int]) -> Iterator[list[pa.Array | pa.ChunkedArray]]:
        """Yield the given columns as the file has them, for the same rows as `chunks` gives."""
        for chunk in self.chunks(columns):
            native_order = chunk.values.dtype.newbyteorder("=")  # Arrow takes no other
            yield [pa.array(column.astype(native_order)) for column in chunk.values.T]

    def type_of(self, position: int) -> pa.DataType:
        """Return the type that `originals` would give a column, for a table without rows."""
        return pa.float64()

    def column_label(self, position: int) -> str:
        """Name a column for a message."""
        if self.named:
            return f"column {self.names[position]!r}"
        return f"column {position} (counting from 0)"

    def not_a_number(self, place: str, position: int, cell: object) -> InputError:
        """Return the error for a cell that should be a number, with the user's remedies."""
        text = str(cell).strip()
        remedies = ["correct it"]
        if len(text) <= _MAX_NA_VALUE_LENGTH and "," not in text and "\n" not in text:
            remedies.append(f"call it missing with --na-values={shlex.quote(text)} --drop-missing")
        remedies.append("name the column in --categorical")
        return InputError(
            f"{self.path}, {place}, {self.column_label(position)}: {text[:60]!r} is not a number; "
            f"{', '.join(remedies)}, or leave it out with {self.exclude_option(position)}"
        )

    def exclude_option(self, position: int) -> str:
        """Return the option that leaves a column out, by its name if that can be typed."""
        name = self.names[position]
        is_usable = name.strip() and self.names.count(name) == 1 and not name.startswith("-")
        return f"--exclude {shlex.quote(name) if is_usable else position}"


def numbered_rows(first: int) -> Place:
    """Return the `Place` of a chunk that starts at row `first` of a file without lines."""
    return lambda row: f"row {first + row} (counting from 0)"


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """Open a file as a stream of bytes, unpacked if it is gzipped."""
    with reading(path), path.open("rb") as raw:
        is_gzipped = raw.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC)
        if not is_gzipped:
            yield raw
            return
        try:
            with gzip.open(raw) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path} is a damaged or cut-off gzip file; get it again") from None
