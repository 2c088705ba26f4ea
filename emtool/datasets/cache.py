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


def cache_folder() -> Path:
    # Not the system's temporary folder, which is often held in memory.
    if chosen := os.environ.get("EMTOOL_CACHE_DIR"):
        return user_path(chosen)
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "emtool"


def collect(chunks: Iterable[Data], width: int) -> Data:
    """Stack chunks of one dtype."""
    remaining = iter(chunks)
    held = []
    size = 0
    for chunk in remaining:
        held.append(chunk)
        size += chunk.nbytes
        if size > IN_MEMORY_BYTES:
            dtype = chunk.dtype
            everything = chain(iter(held), remaining)
            del held
            return _mapped(everything, dtype, width)
    return np.concatenate(held) if held else np.empty((0, width))


def _mapped(chunks: Iterable[Data], dtype: np.dtype, width: int) -> Data:
    """The file has no name, so no failure, not even kill -9, leaves a broken or stale one."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            rows = 0
            for chunk in chunks:
                file.write(chunk.astype(dtype, casting="safe", copy=False).tobytes())
                rows += len(chunk)
            file.flush()
            if file.tell() != rows * width * dtype.itemsize:
                raise RunError(
                    f"the cache in {folder} does not hold the {rows:,} rows that were read"
                )
            return np.asarray(np.memmap(file, dtype, "r", shape=(rows, width)))
    except OSError as error:
        raise InputError(
            f"cannot write the data's cache in {folder}: {error.strerror}; free some disk space "
            "or set EMTOOL_CACHE_DIR to a folder that has it"
        ) from None
