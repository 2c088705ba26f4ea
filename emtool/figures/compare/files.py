"""A comparison as files: CSV, LaTeX, figures and one page."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.compare import figures
from emtool.figures.compare.latex import ranking_as_latex, scaling_as_latex
from emtool.figures.compare.page import ranking_page
from emtool.figures.compare.scaling_figures import against_n
from emtool.figures.compare.scaling_page import scaling_page
from emtool.figures.document import Element, Image, Paragraph
from emtool.figures.gallery import DEFAULT_FORMATS
from emtool.figures.saving import our_style, save
from emtool.figures.style import Skip
from emtool.studies.compare.convergence import convergence_table
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.scaling import Scaling, scaling_table
from emtool.support.files import write_text
from emtool.support.spreadsheets import inert_texts

_TABLES: dict[str, Callable[[Comparison], pd.DataFrame]] = {
    "ranking": lambda comparison: comparison.ranking,
    "pairs": lambda comparison: comparison.pairs,
    "dependence": lambda comparison: comparison.dependence,
    "runs": lambda comparison: comparison.runs,
}
_RANKING_FIGURES = ("profile", "convergence", "convergence-likelihood", "sensitivity")
_SCALING_FIGURES = ("scaling", "scaling-summary")


class _Wanted(NamedTuple):
    draw: Callable[[], Figure]
    caption: str


def write_files(outcome: Comparison | Scaling) -> Path:
    """Returns the page."""
    _write_csv(outcome.folder / "scaling.csv", scaling_table(outcome.comparisons))
    page = _write_scaling(outcome) if isinstance(outcome, Scaling) else _write_ranking(outcome)
    write_text(outcome.folder / "report.html", page)
    return outcome.folder / "report.html"


def _write_ranking(comparison: Comparison) -> str:
    folder = comparison.folder
    paths = convergence_table(comparison)
    for name, table_of in _TABLES.items():
        _write_csv(folder / f"{name}.csv", table_of(comparison))
    _write_csv(folder / "convergence.csv", paths, "%.7g")
    write_text(folder / "ranking.tex", ranking_as_latex(comparison))
    convergence = partial(figures.convergence, comparison, paths)
    wanted = [
        _Wanted(
            partial(figures.profile, comparison),
            "Higher is better. A run that failed is within no factor.",
        ),
        _Wanted(partial(convergence, "h_sq"), "A dotted line is ε."),
        _Wanted(
            partial(convergence, "neg_w_gap"),
            "A curve that levels off above the dotted line has ended in a worse optimum.",
        ),
        _Wanted(
            partial(figures.sensitivity, comparison), "Medians of the first three scoring starts."
        ),
    ]
    (folder / "slopes.csv").unlink(missing_ok=True)
    return ranking_page(comparison, paths, list(_images(folder, _RANKING_FIGURES, wanted)))


def _write_scaling(scaling: Scaling) -> str:
    folder = scaling.folder
    for name, table_of in _TABLES.items():
        _write_csv(folder / f"{name}.csv", scaling.joined(table_of))
    _write_csv(folder / "convergence.csv", scaling.joined(convergence_table), "%.7g")
    _write_csv(folder / "slopes.csv", scaling.slopes)
    write_text(folder / "ranking.tex", scaling_as_latex(scaling))
    wanted = [
        _Wanted(partial(against_n, scaling), "The paper's two measures, with passes and seconds."),
        _Wanted(partial(against_n, scaling, ("passes", "seconds")), "Passes and seconds alone."),
    ]
    return scaling_page(scaling, list(_images(folder, _SCALING_FIGURES, wanted)))


def _write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    texts = {x: inert_texts(list(table[x])) for x in ("problem", "algo", "other") if x in table}
    write_text(path, table.assign(**texts).to_csv(index=False, float_format=float_format))


def _images(folder: Path, names: Sequence[str], wanted: Sequence[_Wanted]) -> Iterator[Element]:
    """An earlier comparison's figures must not pass for this one's, so those left over go."""
    stale = {*_RANKING_FIGURES, *_SCALING_FIGURES}
    for name, (draw, caption) in zip(names, wanted, strict=True):
        try:
            with our_style():
                drawing = save(draw(), folder, name, DEFAULT_FORMATS)
        except Skip as reason:
            yield Paragraph(f"There is no {name} figure: {reason}.")
        else:
            stale.remove(name)
            yield Image(drawing.files[0], caption)
    for name in stale:
        for extension in DEFAULT_FORMATS:
            (folder / f"{name}.{extension}").unlink(missing_ok=True)
