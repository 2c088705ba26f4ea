"""One look for every figure."""

from collections.abc import Iterable
from math import ceil
from typing import Any
from zlib import crc32

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness; Tol's for plug-ins.
_COLOURS = {
    "em": "#000000",
    "online-em": "#E69F00",
    "iem": "#56B4E9",
    "fiem": "#009E73",
    "sem-vr": "#0072B2",
    "spider-em": "#D55E00",
    "spider-em-pl": "#CC79A7",
}
_PLUGIN_COLOURS = ("#332288", "#999933", "#882255", "#777777", "#117733", "#AA4499")
# These often lie right under iEM and SPIDER-EM, and so are drawn wider.
_WIDE = ("em", "sem-vr")
_LEGEND_HANDLE, _CHARACTERS_PER_INCH = 8, 11
LINE_STYLES = ("-", "--", ":", "-.")

H_SQ = r"$\|h(\hat S)\|^2$"
REDUCED = "REDUCED RUN (--quick)"
RC: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}


class Skip(Exception):
    """The data does not allow this figure. The message says what is missing."""


def colour_of(algo: str) -> str:
    return _COLOURS.get(algo) or _PLUGIN_COLOURS[crc32(algo.encode()) % len(_PLUGIN_COLOURS)]


def width_of(algo: str) -> float:
    return 2.6 if algo in _WIDE else 1.4


def runs_text(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def rank_of(algo: str) -> int:
    """The paper's order, then plug-ins."""
    return [*_COLOURS, algo].index(algo)


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics or hidden from a legend."""
    return text.replace("$", r"\$").lstrip("_")


def panels(title: str, count: int, per_row: int = 3, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns, rows = min(count, per_row), -(-count // per_row)
    size = (8 if columns == 1 else 11, 4.8 if rows == 1 else 0.9 + 2.9 * rows)
    figure = Figure(size, layout="constrained")
    figure.suptitle(title, wrap=True)
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def legend_below(figure: Figure, axes: Iterable[Axes]) -> Figure:
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    lengths = np.array([len(label) + _LEGEND_HANDLE for label in entries])
    for rows in range(1, len(entries) + 1):  # as few as fit the width
        columns = np.array_split(lengths, ceil(len(entries) / rows))
        if sum(map(max, columns)) <= figure.get_figwidth() * _CHARACTERS_PER_INCH:
            break
    place: Any = "outside lower center"
    figure.legend(list(entries.values()), list(entries), loc=place, ncols=len(columns))
    return figure
