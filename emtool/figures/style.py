"""The look that all Matplotlib figures share: colours, line styles, panels and legends."""

from collections import Counter
from collections.abc import Iterable, Sequence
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
# The curves of EM and sEM-vr often lie right under those of iEM and SPIDER-EM, so they are wider.
_DRAWN_WIDE = ("em", "sem-vr")
LINE_STYLES = ("-", "--", ":", "-.")

# A legend's size is estimated from the lengths of its labels.
_LEGEND_HANDLE_CHARACTERS = 8  # the room for the sample of a line, beside its label
_CHARACTERS_PER_INCH = 11
_LEGEND_ROW_INCHES = 0.22

H_SQ = r"$\|h(\hat S)\|^2$"
RC_PARAMS: Any = {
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
    "pdf.fonttype": 42,  # embed TrueType fonts, rather than Type 3
}


class Skip(Exception):
    """The data does not allow this figure. The message says what is missing."""


def colours_of(algos: Iterable[str]) -> dict[str, str]:
    """Give each algorithm a colour. Variants such as name[m=3] share the colour of their name."""
    stems = {algo: stem_of(algo) for algo in algos}
    plugins = sorted(set(stems.values()) - set(BUILT_IN))
    spare_colours = _PALETTE[len(BUILT_IN) :]
    colours = dict(zip(BUILT_IN, _PALETTE, strict=False))
    colours.update(zip(plugins, cycle(spare_colours)))
    return {algo: colours[stem] for algo, stem in stems.items()}


def line_styles(colours: Iterable[str]) -> list[str]:
    """Give each curve a line style, so that curves of one colour have different dashes."""
    uses: Counter[str] = Counter()
    styles = []
    for colour in colours:
        styles.append(LINE_STYLES[uses[colour] % len(LINE_STYLES)])
        uses[colour] += 1
    return styles


def line_width_of(algo: str) -> float:
    return 2.6 if algo in _DRAWN_WIDE else 1.4


def runs_text(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def reduced_note(reduced: bool) -> str:
    """The ending of a title, which warns if the results come from a reduced run."""
    return " — REDUCED RUN (--quick)" if reduced else ""


def drawing_order(algo: str) -> int:
    """A sort key that puts the built-in algorithms in their usual order, and plug-ins last."""
    stem = stem_of(algo)
    return BUILT_IN.index(stem) if stem in BUILT_IN else len(BUILT_IN)


def plain(text: str) -> str:
    """Escape users' text, so that Matplotlib neither reads it as mathematics nor hides it."""
    # A legend leaves out a label that begins with an underscore.
    prefix = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return prefix + text.replace("$", r"\$")


def use_decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis 2, 5, 10, 20 and so on, rather than with powers of ten."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def new_panels(
    title: str, count: int, per_row: int = 3, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a titled figure with a grid of `count` panels, which are listed row by row.

    `sharing` takes Matplotlib's `sharex` and `sharey`.
    """
    n_columns = min(count, per_row)
    n_rows = ceil(count / per_row)
    width = 8 if n_columns == 1 else 11
    height = 4.8 if n_rows == 1 else 0.9 + 2.9 * n_rows
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title, wrap=True)
    grid = list(figure.subplots(n_rows, n_columns, squeeze=False, **sharing).ravel())
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def legend_below(figure: Figure, axes: Iterable[Axes]) -> Figure:
    """Add one legend for all of `axes` below the figure, and return the figure.

    A label appears once, however many panels have it. The figure grows to make room.
    """
    handle_by_label: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles, strict=True))
    if not handle_by_label:
        return figure

    labels = list(handle_by_label)
    n_rows, n_columns = _legend_shape(labels, figure.get_figwidth())
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * (n_rows - 1))
    location: Any = "outside lower center"
    figure.legend(list(handle_by_label.values()), labels, loc=location, ncols=n_columns)
    return figure


def _legend_shape(labels: Sequence[str], width_inches: float) -> tuple[int, int]:
    """The rows and columns of the flattest legend that fits the width, or else of one column."""
    lengths = np.array([len(label) + _LEGEND_HANDLE_CHARACTERS for label in labels])
    for n_rows in range(1, len(labels) + 1):
        n_columns = ceil(len(labels) / n_rows)
        column_widths = [max(column) for column in np.array_split(lengths, n_columns)]
        if sum(column_widths) <= width_inches * _CHARACTERS_PER_INCH:
            return n_rows, n_columns
    return len(labels), 1
