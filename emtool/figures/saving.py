"""Drawing a figure in our style, and saving it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from emtool.figures.style import RC_PARAMS
from emtool.support.files import atomic_file


class Drawing(NamedTuple):
    """A saved figure, with a file for each format."""

    name: str
    files: list[Path]


@contextmanager
def our_style() -> Iterator[None]:
    """Apply our Matplotlib settings. Figures must be both drawn and saved inside this context."""
    with rc_context(RC_PARAMS), warnings.catch_warnings():
        # Silence warnings such as for a glyph that the font lacks, or ‖h‖² = 0 on a log axis.
        warnings.simplefilter("ignore", UserWarning)
        yield


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> Drawing:
    """Write the figure to `folder` once in each format."""
    files = [folder / f"{name}.{extension}" for extension in formats]
    for path, extension in zip(files, formats, strict=True):
        with atomic_file(path) as stream:
            figure.savefig(stream, format=extension)
        # The first save has computed the layout, so the other formats need not do so again.
        figure.set_layout_engine("none")
    return Drawing(name, files)
