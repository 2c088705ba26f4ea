"""One look for every figure."""

from collections import Counter
from collections.abc import Iterable
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from emtool.algorithms.lookup import stem_of
from emtool.catalogue.algorithms import BUILT_IN

# Okabe and Ito's palette and then Tol's, which stay distinct under colour blindness. The built-in
# algorithms take them in order, and plug-ins take the rest in the order in which a figure has them.
_PALETTE = (
    *("#000000", "#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7"),
    *("#882255", "#999933", "#888888", "#5B2BD6", "#0B4F2A"),
    *("#E4002B", "#00BFC4", "#7A4B00", "#66C200", "#FF00C8", "#1B2A6B", "#D4C400", "#FF9DA7"),
)
# These often lie right under iEM and SPIDER-EM, and so are drawn wider.
_WIDE = ("em", "sem-vr")
_LEGEND_HANDLE = 8
_CHARACTERS_PER_INCH = 11
_LEGEND_ROW_INCHES = 0.22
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


def colours_of(algos: Iterable[str]) -> dict[str, str]:
    """Variants such as name[m=3] share the colour of their name."""
    stems = {algo: stem_of(algo) for algo in algos}
    plugins = sorted(set(stems.values()) - set(BUILT_IN))
    spare = _PALETTE[len(BUILT_IN) :]
    colours = dict(zip(BUILT_IN, _PALETTE, strict=False)) | dict(zip(plugins, cycle(spare)))
    return {algo: colours[stem] for algo, stem in stems.items()}


def line_styles(colours: Iterable[str]) -> list[str]:
    """Curves of one colour take different dashes."""
    seen: Counter[str] = Counter()
    styles = []
    for colour in colours:
        styles.append(LINE_STYLES[seen[colour] % len(LINE_STYLES)])
        seen[colour] += 1
    return styles


def width_of(algo: str) -> float:
    return 2.6 if algo in _WIDE else 1.4


def runs_text(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def rank_of(algo: str) -> int:
    """The built-in algorithms in order, then plug-ins."""
    return [*BUILT_IN, stem_of(algo)].index(stem_of(algo))


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics or hidden from a legend."""
    # A legend leaves out a label that begins with an underscore.
    shield = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return shield + text.replace("$", r"\$")


def plain_ticks(axis: Axis) -> None:
    """On a logarithmic axis: 2, 5, 10, 20 and so on, written out."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def panels(title: str, count: int, per_row: int = 3, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, per_row)
    rows = -(-count // per_row)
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
    if not entries:
        return figure
    lengths = np.array([len(label) + _LEGEND_HANDLE for label in entries])
    for rows in range(1, len(entries) + 1):  # as few as fit the width
        columns = np.array_split(lengths, ceil(len(entries) / rows))
        if sum(map(max, columns)) <= figure.get_figwidth() * _CHARACTERS_PER_INCH:
            break
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * (rows - 1))
    place: Any = "outside lower center"
    figure.legend(list(entries.values()), list(entries), loc=place, ncols=len(columns))
    return figure
