"""Drawing in our style, and writing the result."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from emtool.figures.style import RC
from emtool.support.files import atomic_file


class Drawing(NamedTuple):
    name: str
    files: list[Path]


@contextmanager
def our_style() -> Iterator[None]:
    with rc_context(RC), warnings.catch_warnings():
        # Such as a glyph that the font lacks, or ‖h‖² = 0 on a logarithmic axis.
        warnings.simplefilter("ignore", UserWarning)
        yield


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> Drawing:
    files = [folder / f"{name}.{extension}" for extension in formats]
    for path, extension in zip(files, formats, strict=True):
        with atomic_file(path) as stream:
            figure.savefig(stream, format=extension)
        figure.set_layout_engine("none")  # the first save has found the layout
    return Drawing(name, files)
