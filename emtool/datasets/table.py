"""What every file format offers to the reader: columns, and chunks of numbers."""

import gzip
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from emtool.arrays import Data
from emtool.errors import InputError
from emtool.files import reading

IN_MEMORY = "array"
"""The name of a table that came through the Python API."""
_GZIP_MAGIC = b"\x1f\x8b"


class Chunk(NamedTuple):
    values: Data  # NaN where a cell is empty
    place: Callable[[int], str]  # where a row of the chunk is in the file, such as "line 7"


class Table(ABC):
    def __init__(self, path: Path, names: list[str] | None, width: int) -> None:
        self.path, self.named = path, names is not None
        self.names = names or [str(position) for position in range(width)]
        self.left_out: dict[int, str] = {}
        """Columns that are not used unless asked for, and why."""
        self.doubtful: dict[int, str] = {}
        """Columns about which the user must decide, and why."""
        self.chosen_automatically = False
        self.matrix: Data | None = None
        """The whole table, if the kernels can read it where it lies."""

    @abstractmethod
    def chunks(self, columns: list[int]) -> Iterator[Chunk]: ...

    def column_label(self, position: int) -> str:
        if self.named:
            return f"column {self.names[position]!r}"
        return f"column {position} (counting from 0)"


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
