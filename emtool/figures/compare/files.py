"""A comparison as files: CSV, LaTeX, figures and one page."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.compare import figures, scaling_figures
from emtool.figures.compare.latex import ranking_as_latex, scaling_as_latex
from emtool.figures.compare.page import ranking_page
from emtool.figures.compare.scaling_page import scaling_page
from emtool.figures.document import Element, Image, Paragraph
from emtool.figures.gallery import DEFAULT_FORMATS
from emtool.figures.saving import our_style, save
from emtool.figures.style import Skip
from emtool.studies.compare.convergence import convergence_table
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.scaling import Scaling, scaling_table
from emtool.support.files import write_text
from emtool.support.spreadsheets import escape_formula_texts

# The tables that every comparison writes as CSV, by the names of their files.
_TABLES: dict[str, Callable[[Comparison], pd.DataFrame]] = {
    "ranking": lambda comparison: comparison.ranking,
    "pairs": lambda comparison: comparison.pairs,
    "dependence": lambda comparison: comparison.dependence,
    "runs": lambda comparison: comparison.scored_runs.drop(columns="reached"),
}
_CONVERGENCE_FLOAT_FORMAT = "%.7g"
_NAME_COLUMNS = ("problem", "algo", "other")
# Every figure that either kind of comparison may leave in the folder.
_ALL_FIGURES = (
    "profile",
    "convergence",
    "convergence-likelihood",
    "sensitivity",
    "scaling",
    "scaling-summary",
)


class _PlannedFigure(NamedTuple):
    """A figure that is still to be drawn, and that the results may not allow."""

    name: str
    draw: Callable[[], Figure]
    caption: str


def write_files(outcome: Comparison | Scaling) -> Path:
    """Write all of a comparison's files to its folder, and return the path of its page."""
    _write_csv(outcome.folder / "scaling.csv", scaling_table(outcome.comparisons))
    html = _write_scaling(outcome) if isinstance(outcome, Scaling) else _write_ranking(outcome)
    page_path = outcome.folder / "report.html"
    write_text(page_path, html)
    return page_path


def _write_ranking(comparison: Comparison) -> str:
    """Write the tables and figures of a single ranking, and return the HTML of its page."""
    folder = comparison.folder
    paths = convergence_table(comparison)
    for name, table_of in _TABLES.items():
        _write_csv(folder / f"{name}.csv", table_of(comparison))
    _write_csv(folder / "convergence.csv", paths, _CONVERGENCE_FLOAT_FORMAT)
    write_text(folder / "ranking.tex", ranking_as_latex(comparison))
    # An earlier comparison at several sizes may have left its slopes here.
    (folder / "slopes.csv").unlink(missing_ok=True)

    planned = [
        _PlannedFigure(
            "profile",
            partial(figures.profile, comparison),
            "Higher is better. A run that failed is within no factor.",
        ),
        _PlannedFigure(
            "convergence",
            partial(figures.convergence, comparison, paths, "h_sq"),
            "A dotted line is ε.",
        ),
        _PlannedFigure(
            "convergence-likelihood",
            partial(figures.convergence, comparison, paths, "neg_w_gap"),
            "A curve that levels off above the dotted line has ended in a worse optimum.",
        ),
        _PlannedFigure(
            "sensitivity",
            partial(figures.sensitivity, comparison),
            "Medians of the first three scoring starts.",
        ),
    ]
    return ranking_page(comparison, paths, _images(folder, planned))


def _write_scaling(scaling: Scaling) -> str:
    """Write the tables and figures of a comparison at several sizes, and return its page's HTML."""
    folder = scaling.folder
    for name, table_of in _TABLES.items():
        _write_csv(folder / f"{name}.csv", scaling.joined(table_of))
    paths = scaling.joined(convergence_table)
    _write_csv(folder / "convergence.csv", paths, _CONVERGENCE_FLOAT_FORMAT)
    _write_csv(folder / "slopes.csv", scaling.slopes)
    write_text(folder / "ranking.tex", scaling_as_latex(scaling))

    planned = [
        _PlannedFigure(
            "scaling",
            partial(scaling_figures.against_n, scaling),
            "The paper's two measures, with passes and seconds.",
        ),
        _PlannedFigure(
            "scaling-summary",
            partial(scaling_figures.against_n, scaling, ("passes", "seconds")),
            "Passes and seconds alone.",
        ),
    ]
    return scaling_page(scaling, _images(folder, planned))


def _write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Write a table in which no name that a user chose can act as a spreadsheet's formula."""
    names = {
        column: escape_formula_texts(list(table[column]))
        for column in _NAME_COLUMNS
        if column in table
    }
    write_text(path, table.assign(**names).to_csv(index=False, float_format=float_format))


def _images(folder: Path, planned: Sequence[_PlannedFigure]) -> list[Element]:
    """Draw and save the figures, and return for each its image or the reason why there is none.

    An earlier comparison's figures must not pass for this one's, so those left over are deleted.
    """
    blocks: list[Element] = []
    stale = set(_ALL_FIGURES)
    for figure in planned:
        try:
            with our_style():
                drawing = save(figure.draw(), folder, figure.name, DEFAULT_FORMATS)
        except Skip as reason:
            blocks.append(Paragraph(f"There is no {figure.name} figure: {reason}."))
        else:
            stale.remove(figure.name)
            blocks.append(Image(drawing.files[0], figure.caption))
    for name in stale:
        for extension in DEFAULT_FORMATS:
            (folder / f"{name}.{extension}").unlink(missing_ok=True)
    return blocks
