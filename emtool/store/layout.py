"""The format of the results folder, and the file operations that keep it readable."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

import pyarrow as pa
import pyarrow.parquet as pq

from emtool.errors import InputError
from emtool.support.files import atomic_file, reading_parquet, require_format, writing

FORMAT_VERSION = 1
FLUSH_SECONDS = 1.5
"""The time between writes, and so the most work that kill -9 can lose."""

_VERSION_KEY = b"emtool_format_version"
_LOCK_RETRY_SECONDS = 0.02


def _schema(**columns: pa.DataType) -> pa.Schema:
    return pa.schema(columns.items(), {_VERSION_KEY: str(FORMAT_VERSION)})


METRICS = _schema(
    run_id=pa.string(),
    algo=pa.string(),
    dataset=pa.string(),
    seed=pa.int64(),
    iteration=pa.int64(),
    epoch=pa.float64(),
    ce_count=pa.int64(),
    m_steps=pa.int64(),
    h_sq=pa.float64(),
    neg_w=pa.float64(),
    seconds=pa.float64(),
    weights=pa.list_(pa.float64()),
    eigenvalues=pa.list_(pa.float64()),
    outer_loop=pa.int64(),
    setting_id=pa.string(),
)
COMPLEXITY = _schema(
    algo=pa.string(),
    preset=pa.string(),
    n=pa.int64(),
    epsilon=pa.float64(),
    trial=pa.int64(),
    k_opt=pa.int64(),
    k_ce_minus_n=pa.int64(),
    reached=pa.bool_(),
    h_sq=pa.float64(),
    seconds=pa.float64(),
    batch_size=pa.int64(),
    step_size=pa.float64(),
    inner_steps=pa.int64(),
    setting_id=pa.string(),
    reduced=pa.bool_(),
    hit=pa.string(),
    label=pa.string(),
)
_IN_OLDER_FILES = {"hit": "first", "label": None}
"""What the columns that earlier releases did not write would have held."""


def write_table(path: Path, table: pa.Table) -> None:
    with atomic_file(path) as stream:
        pq.write_table(table, stream, write_page_checksum=True)


def read_table(path: Path, schema: pa.Schema) -> pa.Table:
    """Read a Parquet file of any released format, with exactly the columns of `schema`."""
    remedy = "delete it, and run the command that made it again"
    with (
        reading_parquet(path, remedy),
        path.open("rb") as stream,  # pyarrow would mistake ~, or a name that is not UTF-8
        pq.ParquetFile(stream, page_checksum_verification=True) as file,
    ):
        table = file.read(use_threads=False)

    # A file that another tool has rewritten has lost its version, and is judged by its columns.
    metadata = table.schema.metadata or {}
    version = metadata.get(_VERSION_KEY, b"1")
    require_format(int(version) if version.isdigit() else None, FORMAT_VERSION, path)

    for name in schema.names:
        if name in table.schema.names:
            continue
        if name not in _IN_OLDER_FILES:
            raise InputError(f"{path} lacks the column {name!r}; move it out of the results folder")
        values = pa.array([_IN_OLDER_FILES[name]] * len(table), pa.string())
        table = table.append_column(name, values)
    with reading_parquet(path, remedy):
        return table.select(schema.names).cast(schema)


@contextmanager
def locked(folder: Path, name: str, cancel: Event) -> Iterator[None]:
    """Hold the folder's lock of this name, against other threads and processes.

    Setting `cancel` ends the wait with a KeyboardInterrupt. The system drops the lock if we are
    killed.
    """
    with writing(folder):
        (folder / ".locks").mkdir(exist_ok=True)
        file = (folder / ".locks" / name).open("w")
    with file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if cancel.wait(_LOCK_RETRY_SECONDS):
                    raise KeyboardInterrupt from None
            except OSError:  # a network file system without locks
                break
        yield
