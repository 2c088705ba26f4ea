"""Read a table as the commands do."""

from pathlib import Path

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file


def read_source(source, **options):
    """Read a file or folder by its name, or a table in memory."""
    return read_file(
        Path(source) if isinstance(source, str) else source, ReadOptions.among(options)
    )


def read_content(content, name="data.csv", **options):
    """Write text or bytes to a file, and read that."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(Path(name), ReadOptions.among(options))
