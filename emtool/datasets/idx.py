"""The IDX format of the MNIST images. An image becomes a row.

A file starts with two zero bytes, a byte for the type and one for the number of dimensions. Each
dimension's size follows in four bytes, and then the values, all in big-endian order.
"""

import struct
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from emtool.datasets.table import Chunk, Table, numbered_rows, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import row_chunks

_DTYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_MAGIC_BYTES = 4
_SIZE_BYTES = 4
_MAX_DIMENSIONS = 4
_MAX_PIXELS = 1 << 24
"""A header that claims larger images is taken to be damaged."""


def is_idx(head: bytes) -> bool:
    if len(head) < _MAGIC_BYTES or not head.startswith(b"\0\0"):
        return False
    type_code, n_dimensions = head[2:_MAGIC_BYTES]
    return type_code in _DTYPES and 1 <= n_dimensions <= _MAX_DIMENSIONS


class IdxTable(Table):
    """An IDX file as a table, with a row for each image and a column for each pixel."""

    def __init__(self, path: Path) -> None:
        """Read only the header."""
        self.path = path
        with open_bytes(path) as stream:
            type_code, n_dimensions = stream.read(_MAGIC_BYTES)[2:]
            sizes = self._read_exactly(stream, _SIZE_BYTES * n_dimensions)
        self._n_rows, *image_shape = struct.unpack(f">{n_dimensions}I", sizes)
        self._dtype = np.dtype(_DTYPES[type_code])
        self._header_bytes = _MAGIC_BYTES + len(sizes)
        n_pixels = prod(image_shape)
        if not 0 < n_pixels <= _MAX_PIXELS:
            raise InputError(f"{path} claims images of size {image_shape}; it is damaged")
        super().__init__(path, None, n_pixels)

    def _read_exactly(self, stream: IO[bytes], n_bytes: int) -> bytes:
        raw = stream.read(n_bytes)
        if len(raw) < n_bytes:
            raise InputError(f"{self.path} is shorter than its IDX header says; get it again")
        return raw

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        width = len(self.names)
        with open_bytes(self.path) as stream:
            stream.read(self._header_bytes)
            for rows in row_chunks(self._n_rows, width):
                n_bytes = (rows.stop - rows.start) * width * self._dtype.itemsize
                raw = self._read_exactly(stream, n_bytes)
                images = np.frombuffer(raw, self._dtype).reshape(-1, width)
                yield Chunk(images[:, columns], numbered_rows(rows.start))
