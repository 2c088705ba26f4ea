"""Which files make up a folder of Parquet parts, as Spark and Dask write them."""

import logging
import os
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import FileSelector, FileType, LocalFileSystem

from emtool.errors import InputError
from emtool.support.files import printable, reading

log = logging.getLogger("emtool")

# These keep deleted and overwritten rows on disk, and only their log says which.
_MANAGED = {
    "_delta_log": "Delta Lake",
    ".hoodie": "Hudi",
    "metadata/*.metadata.json*": "Iceberg",
    "snapshot/snapshot-*": "Paimon",
}


def parts_of(folder: Path) -> list[Path]:
    """In the order of their numbers, without markers such as _SUCCESS and checksum files."""
    entries = _entries(folder)
    shown = {path: kind for path, kind in entries.items() if not _is_hidden(path, folder)}
    folders = [folder, *(path for path, kind in shown.items() if kind == FileType.Directory)]
    _refuse_managed(folder, folders)
    _refuse_bad_links(folder, folders)
    files = sorted((path for path, kind in shown.items() if kind == FileType.File), key=_numbered)
    parts = list(filter(is_parquet_file, files))
    if not parts:
        raise InputError(
            f"{folder} is a folder with no Parquet parts; give the path of a data file"
        )
    if others := sorted({*files} - {*parts}):
        log.info("Skipped %d file(s) that are not Parquet, such as %s", len(others), others[0].name)
    return parts


def partition_keys(part: Path, folder: Path) -> dict[str, str | None]:
    """Folders named key=value stand for a column. Hive's default partition is a missing cell."""
    steps = [printable(step) for step in part.relative_to(folder).parts[:-1] if "=" in step]
    found: dict[str, str | None] = {}
    for key, _, value in (step.partition("=") for step in steps):
        scheme = ds.HivePartitioning(pa.schema({"key": pa.string()}))
        try:
            found[key] = ds.get_partition_keys(scheme.parse(f"/key={value}/")).get("key")
        except pa.ArrowInvalid:  # a % that begins no valid escape
            found[key] = value
    return found


def _entries(folder: Path) -> dict[Path, FileType]:
    """pyarrow follows links, and fails on a folder that it may not read."""
    with reading(folder):
        try:
            listed = LocalFileSystem().get_file_info(FileSelector(str(folder), recursive=True))
            return {Path(entry.path): entry.type for entry in listed}
        except UnicodeError:
            raise InputError(f"{folder} has a name in it that is not UTF-8; rename it") from None


def _is_hidden(path: Path, folder: Path) -> bool:
    steps = path.relative_to(folder).parts
    return any(step[0] == "." or (step[0] == "_" and "=" not in step) for step in steps)


def is_parquet_file(path: Path) -> bool:
    """The zero byte tells it from text whose first column is called PAR1."""
    with reading(path), path.open("rb") as stream:
        is_marked = stream.read(4) == b"PAR1" and b"\0" in stream.read(1 << 16)
    return is_marked or path.suffix in (".parquet", ".parq")


def _numbered(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _refuse_managed(folder: Path, folders: list[Path]) -> None:
    """Also if the folder is a partition of such a table, or its data."""
    above = [folder.resolve()]
    while "=" in above[-1].name or above[-1].name == "data":
        above.append(above[-1].parent)
    for place in (*folders, *above):
        for marker in (marker for marker in _MANAGED if any(place.glob(marker))):
            raise InputError(
                f"{place} is a table of {_MANAGED[marker]}, whose files include deleted rows; read "
                "it with that format's own library, and save its present rows as plain Parquet"
            )


def _refuse_bad_links(folder: Path, folders: list[Path]) -> None:
    """A link to nothing would lose rows, and one to a folder that is read anyway repeat them."""
    seen: dict[Path, Path] = {}
    for place in sorted(folders, key=lambda path: len(path.parts)):
        if (first := seen.setdefault(place.resolve(), place)) != place:
            raise InputError(f"{place} is the same folder as {first}; remove the link")
        with reading(place), os.scandir(place) as entries:
            links = [Path(entry) for entry in entries if entry.is_symlink()]
        for link in (x for x in links if not (x.exists() or _is_hidden(x, folder))):
            raise InputError(f"{link} is a link to nothing; mend or remove it")
