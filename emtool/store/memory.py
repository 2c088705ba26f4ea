"""The memory measurements of `reproduce`, in memory/."""

from pathlib import Path

from emtool.files import read_json, require_format, require_writable, write_json
from emtool.store.layout import FORMAT_VERSION


def read_memory(folder: Path, name: str) -> dict[str, float] | None:
    path = folder / "memory" / f"{name}.json"
    if not path.exists():
        return None
    document = read_json(path)
    require_format(document.get("format_version"), FORMAT_VERSION, path)
    return document.get("numbers_per_row")


def write_memory(folder: Path, name: str, numbers_per_row: dict[str, float]) -> None:
    require_writable(folder / "memory")
    document = {"format_version": FORMAT_VERSION, "numbers_per_row": numbers_per_row}
    write_json(folder / "memory" / f"{name}.json", document)
