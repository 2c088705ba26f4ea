"""The IDX format of the MNIST images. An image becomes a row."""

import struct
from collections.abc import Iterator
from math import prod
from pathlib import Path

import numpy as np

from emtool.datasets.table import Chunk, Table, numbered_rows, open_bytes
from emtool.errors import InputError
from emtool.support.arrays import row_chunks

_DTYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_MAX_PIXELS = 1 << 24


def is_idx(head: bytes) -> bool:
    return len(head) >= 4 and head[:2] == b"\0\0" and head[2] in _DTYPES and 1 <= head[3] <= 4


class IdxTable(Table):
    def __init__(self, path: Path) -> None:
        self.path = path
        with open_bytes(path) as stream:
            _, _, code, dimensions = stream.read(4)
            sizes = self._whole(stream.read(4 * dimensions), 4 * dimensions)
        self._rows, *image = struct.unpack(f">{dimensions}I", sizes)
        self._dtype = np.dtype(_DTYPES[code])
        self._header_bytes = 4 + 4 * dimensions
        if not 0 < prod(image) <= _MAX_PIXELS:
            raise InputError(f"{path} claims images of size {image}; it is damaged")
        super().__init__(path, None, prod(image))

    def _whole(self, raw: bytes, size: int) -> bytes:
        if len(raw) < size:
            raise InputError(f"{self.path} is shorter than its IDX header says; get it again")
        return raw

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        width = len(self.names)
        with open_bytes(self.path) as stream:
            stream.read(self._header_bytes)
            for rows in row_chunks(self._rows, width):
                size = (rows.stop - rows.start) * width * self._dtype.itemsize
                values = np.frombuffer(self._whole(stream.read(size), size), self._dtype)
                yield Chunk(values.reshape(-1, width)[:, columns], numbered_rows(rows.start))
