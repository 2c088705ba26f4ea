"""Collecting chunks of rows into one matrix: in memory if small, else in a mapped file."""

import os
import tempfile
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from emtool.errors import InputError, RunError
from emtool.support.arrays import Data
from emtool.support.files import user_path

IN_MEMORY_BYTES = 64 << 20
"""A larger matrix goes to a file."""


def cache_folder() -> Path:
    """Return the folder for large matrices. The system's temporary one is often in memory."""
    if chosen := os.environ.get("EMTOOL_CACHE_DIR"):
        return user_path(chosen)
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "emtool"


def collect(chunks: Iterable[Data], width: int) -> Data:
    """Stack chunks of one dtype, each (rows, width), into one matrix, (n, width)."""
    remaining = iter(chunks)
    held = []
    held_bytes = 0
    for chunk in remaining:
        held.append(chunk)
        held_bytes += chunk.nbytes
        if held_bytes > IN_MEMORY_BYTES:
            all_chunks = chain(iter(held), remaining)
            del held  # so that the held chunks are freed once they are written
            return _write_and_map(all_chunks, chunk.dtype, width)
    return np.concatenate(held) if held else np.empty((0, width))


def _write_and_map(chunks: Iterable[Data], dtype: np.dtype, width: int) -> Data:
    """Write the chunks to a temporary file, and map that as a read-only matrix, (n, width).

    The file has no name, so no failure, not even kill -9, leaves a broken or stale one.
    """
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            n_rows = 0
            for chunk in chunks:
                file.write(chunk.astype(dtype, casting="safe", copy=False).tobytes())
                n_rows += len(chunk)
            file.flush()
            if file.tell() != n_rows * width * dtype.itemsize:
                raise RunError(
                    f"the cache in {folder} does not hold the {n_rows:,} rows that were read"
                )
            return np.asarray(np.memmap(file, dtype, "r", shape=(n_rows, width)))
    except OSError as error:
        raise InputError(
            f"cannot write the data's cache in {folder}: {error.strerror}; free some disk space "
            "or set EMTOOL_CACHE_DIR to a folder that has it"
        ) from None
