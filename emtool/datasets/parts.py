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
from emtool.support.wording import inflected

log = logging.getLogger("emtool")

# These table formats keep deleted and overwritten rows on disk, and only their log says which.
# Each is recognised by a path in its folder.
_MANAGED_FORMATS = {
    "_delta_log": "Delta Lake",
    ".hoodie": "Hudi",
    "metadata/*.metadata.json*": "Iceberg",
    "snapshot/snapshot-*": "Paimon",
}
_PARQUET_MAGIC = b"PAR1"
_SNIFF_BYTES = 1 << 16
_PADDED_DIGITS = 20


def list_parts(folder: Path) -> list[Path]:
    """List a folder's parts in the order of their numbers, without _SUCCESS, checksums and such."""
    entries = _list_recursively(folder)
    visible = {path: kind for path, kind in entries.items() if not _is_hidden(path, folder)}
    subfolders = [path for path, kind in visible.items() if kind == FileType.Directory]
    _refuse_managed_table(folder, subfolders)
    _refuse_bad_links(folder, subfolders)

    files = [path for path, kind in visible.items() if kind == FileType.File]
    files.sort(key=_with_padded_numbers)
    parts = [path for path in files if is_parquet_file(path)]
    if not parts:
        raise InputError(
            f"{folder} is a folder with no Parquet parts; give the path of a data file"
        )
    if skipped := set(files) - set(parts):
        files_that_are = inflected(len(skipped), "file that is", "files that are")
        example = min(skipped).name
        log.info("Skipped %d %s not Parquet, such as %s", len(skipped), files_that_are, example)
    return parts


def partition_keys(part: Path, folder: Path) -> dict[str, str | None]:
    """Return the cells that a part's folders stand for, such as {"year": "2024"} for year=2024."""
    keys = {}
    for name in part.relative_to(folder).parts[:-1]:
        if "=" in name:
            key, _, value = printable(name).partition("=")
            keys[key] = _decode_partition_value(value)
    return keys


def _decode_partition_value(value: str) -> str | None:
    """Undo Hive's escapes, such as %20. Hive's default partition is a missing cell, None."""
    partitioning = ds.HivePartitioning(pa.schema({"key": pa.string()}))
    try:
        return ds.get_partition_keys(partitioning.parse(f"/key={value}/")).get("key")
    except pa.ArrowInvalid:  # a % that begins no valid escape
        return value


def _list_recursively(folder: Path) -> dict[Path, FileType]:
    """List all that lies below a folder. pyarrow follows links, and fails where it may not read."""
    with reading(folder):
        try:
            listed = LocalFileSystem().get_file_info(FileSelector(str(folder), recursive=True))
            return {Path(entry.path): entry.type for entry in listed}
        except UnicodeError:
            raise InputError(f"{folder} has a name in it that is not UTF-8; rename it") from None


def _is_hidden(path: Path, folder: Path) -> bool:
    return any(map(_is_hidden_name, path.relative_to(folder).parts))


def _is_hidden_name(name: str) -> bool:
    """Say whether a name is like .part-0.crc or _SUCCESS. One like _year=2024 is a partition."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def is_parquet_file(path: Path) -> bool:
    """Recognise Parquet by its first bytes or by its suffix."""
    with reading(path), path.open("rb") as stream:
        has_magic = stream.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC
        # A zero byte tells Parquet from text whose first column is called PAR1.
        starts_as_parquet = has_magic and b"\0" in stream.read(_SNIFF_BYTES)
    return starts_as_parquet or path.suffix in (".parquet", ".parq")


def _with_padded_numbers(path: Path) -> str:
    """Pad each number in a path with zeros, so that part-2 sorts before part-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_PADDED_DIGITS), str(path))


def _refuse_managed_table(folder: Path, subfolders: list[Path]) -> None:
    """Raise if the folder is or holds a managed table, or is a partition or the data/ of one."""
    enclosing = [folder.resolve()]
    while "=" in enclosing[-1].name or enclosing[-1].name == "data":
        enclosing.append(enclosing[-1].parent)
    for place in (folder, *subfolders, *enclosing):
        for marker, table_format in _MANAGED_FORMATS.items():
            if any(place.glob(marker)):
                raise InputError(
                    f"{place} is a table of {table_format}, whose files include deleted rows; read "
                    "it with that format's own library, and save its present rows as plain Parquet"
                )


def _refuse_bad_links(folder: Path, subfolders: list[Path]) -> None:
    """Raise for a link that would lose rows by leading nowhere, or repeat a folder's rows."""
    first_path_to: dict[Path, Path] = {}
    shallowest_first = sorted([folder, *subfolders], key=lambda path: len(path.parts))
    for place in shallowest_first:
        first_path = first_path_to.setdefault(place.resolve(), place)
        if first_path != place:
            raise InputError(f"{place} is the same folder as {first_path}; remove the link")
        with reading(place), os.scandir(place) as entries:
            links = [Path(entry) for entry in entries if entry.is_symlink()]
        for link in links:
            if not link.exists() and not _is_hidden(link, folder):
                raise InputError(f"{link} is a link to nothing; mend or remove it")
