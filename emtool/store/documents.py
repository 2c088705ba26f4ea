"""Small results as JSON files, each named by a fingerprint of the work that gave it."""

from pathlib import Path
from typing import Any

from emtool.store.layout import FORMAT_VERSION
from emtool.support.files import read_json, require_format, require_writable, write_json


class Documents:
    """A folder of stored results. With `force`, all work counts as still to be done."""

    def __init__(self, folder: Path, force: bool) -> None:
        require_writable(folder)
        self._folder = folder
        self._force = force

    def read(self, name: str, key: str) -> Any:
        """The value under `key` in the named document, or None if the work is still to be done."""
        path = self._folder / f"{name}.json"
        if self._force or not path.exists():
            return None
        document = read_json(path)
        require_format(document.get("format_version"), FORMAT_VERSION, path)
        return document.get(key)

    def write(self, name: str, key: str, value: Any) -> None:
        write_json(self._folder / f"{name}.json", {"format_version": FORMAT_VERSION, key: value})
