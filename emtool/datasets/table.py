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
_SHORT_CELL = 20
_GZIP_MAGIC = b"\x1f\x8b"


class Chunk(NamedTuple):
    values: Data  # NaN where a cell is empty
    place: Callable[[int], str]  # where a row of the chunk is in the file, such as "line 7"
    blank: np.ndarray | None = None  # rows of nothing but delimiters


class Table(ABC):
    def __init__(self, path: Path, names: list[str] | None, width: int) -> None:
        self.path = path
        self.named = names is not None
        self.names = names or [str(position) for position in range(width)]
        self.left_out: dict[int, str] = {}
        """Columns that are not used unless asked for, and why."""
        self.doubtful: dict[int, str] = {}
        """Columns about which the user must decide, and why."""
        self.looks_categorical: set[int] = set()
        """Columns whose first cells look like levels."""
        self.truths: set[int] = set()
        """Those of them that hold true and false, which also read as 1 and 0."""
        self.vectors: dict[int, range] = {}
        """Columns of vectors, and the further columns that hold their entries."""
        self.chosen_automatically = False
        self.matrix: Data | None = None
        """The whole table, if the kernels can read it where it lies."""

    @abstractmethod
    def chunks(self, columns: list[int]) -> Iterator[Chunk]: ...

    def originals(self, columns: list[int]) -> Iterator[list[pa.Array | pa.ChunkedArray]]:
        """These columns as the file has them, for the same rows as `chunks` gives."""
        for chunk in self.chunks(columns):
            yield [
                pa.array(values.astype(values.dtype.newbyteorder("="))) for values in chunk.values.T
            ]

    def type_of(self, position: int) -> pa.DataType:
        """Of what `originals` gives, for a table without rows."""
        return pa.float64()

    def column_label(self, position: int) -> str:
        if self.named:
            return f"column {self.names[position]!r}"
        return f"column {position} (counting from 0)"

    def not_a_number(self, place: str, position: int, cell: object) -> InputError:
        text = str(cell).strip()
        short = len(text) <= _SHORT_CELL and "," not in text and "\n" not in text
        missing = f"call it missing with --na-values={shlex.quote(text)} --drop-missing, " * short
        return InputError(
            f"{self.path}, {place}, {self.column_label(position)}: {text[:60]!r} is not a number; "
            f"correct it, {missing}name the column in --categorical, or leave it out with "
            + self.exclusion(position)
        )

    def exclusion(self, position: int) -> str:
        name = self.names[position]
        usable = name.strip() and self.names.count(name) == 1 and not name.startswith("-")
        return f"--exclude {shlex.quote(name) if usable else position}"


def numbered_rows(first: int) -> Callable[[int], str]:
    return lambda row: f"row {first + row} (counting from 0)"


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """The file's bytes, unpacked if it is gzipped."""
    with reading(path), path.open("rb") as raw:
        if raw.peek(2)[:2] != _GZIP_MAGIC:
            yield raw
            return
        try:
            with gzip.open(raw) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path} is a damaged or cut-off gzip file; get it again") from None
