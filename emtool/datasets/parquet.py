"""A Parquet file, or a folder of parts as Spark and Dask write them, a batch of rows at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from emtool.datasets.arrow import ArrowTable
from emtool.datasets.dataset import ReadOptions
from emtool.errors import InputError
from emtool.support.files import printable, reading, reading_parquet


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with reading(path), path.open("rb") as stream, reading_parquet(path, "get or save it again"):
        yield pq.ParquetFile(
            stream, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )


def _parts(folder: Path) -> list[Path]:
    """In the order of their numbers, without markers such as _SUCCESS and checksum files."""

    def is_part(path: Path) -> bool:
        steps = path.relative_to(folder).parts
        hidden = any(step[0] == "." or (step[0] == "_" and "=" not in step) for step in steps)
        if hidden or not path.is_file():
            return False
        with reading(path), path.open("rb") as stream:
            return path.suffix in (".parquet", ".parq") or stream.read(4) == b"PAR1"

    def numbered(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))

    if parts := sorted(filter(is_part, folder.rglob("*")), key=numbered):
        return parts
    raise InputError(f"{folder} is a folder with no Parquet parts; give the path of a data file")


class ParquetTable(ArrowTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self._parts = path, _parts(path) if path.is_dir() else [path]
        schemas, rows = [], 0
        for part in self._parts:
            with _opened(part) as file:
                schemas.append(file.schema_arrow)
                rows += file.metadata.num_rows
            if set(schemas[-1].names) != set(schemas[0].names):
                raise InputError(
                    f"{part} has other columns than {self._parts[0].name}; move it elsewhere"
                )
        schema, self._stored = schemas[0], len(schemas[0])
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        keys = [key for key in self._keys(self._parts[0]) if key not in schema.names]
        for key in keys:
            schema = schema.append(pa.field(key, pa.string()))
        super().__init__(path, schema, rows, options, index)
        self.left_out |= {self._stored + k: "partition" for k in range(len(keys))}

    def _keys(self, part: Path) -> dict[str, str]:
        """Folders named key=value stand for a column."""
        steps = (
            printable(unquote(step)).partition("=")
            for step in part.relative_to(self.path).parts[:-1]
        )
        return {key: value for key, sign, value in steps if sign}

    def _batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        names = [self.names[k] for k in columns]
        stored = [self.names[k] for k in columns if k < self._stored] or self.names[:1]
        for part in self._parts:
            keys = self._keys(part)
            with _opened(part) as file:
                for batch in filter(len, file.iter_batches(size, columns=stored)):
                    found = dict(zip(batch.schema.names, batch.columns, strict=True))
                    yield [
                        found[name] if name in found else pa.repeat(keys.get(name, ""), len(batch))
                        for name in names
                    ]
