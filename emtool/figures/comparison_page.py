"""A comparison as files: CSV, LaTeX, figures and one page."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from emtool import __version__
from emtool.figures import comparison as figures
from emtool.figures import comparison_tables as tables
from emtool.figures.document import Block, Heading, Image, Paragraph, as_html
from emtool.figures.saving import our_style, save
from emtool.figures.style import Skip
from emtool.studies.compare.convergence import convergence_table
from emtool.studies.compare.ranking import Comparison
from emtool.studies.lasting import LASTING_PASSES
from emtool.studies.pairs import FAILURE_BUDGETS
from emtool.support.files import write_text
from emtool.support.spreadsheets import inert_texts

_NOTICE = "Reduced run (--quick): few rows, starts and problems. Its ranking is a preview."
_PAIRS = (
    "A cell is the row's passes over the column's, from the same problems and starts: the "
    "geometric mean, its 95 % interval over problems and starts, and the runs won and lost. They "
    "tie if the interval reaches 1. After † come the runs in which the row, and then the column, "
    "ended in a worse optimum than the other."
)
_HELP = (
    "All but auto, which makes these choices itself, were tuned over a warm-up, a sweep through "
    "the rows and a decaying step, and had a retreat with half the step size after a bad step. "
    "With a Monte Carlo E-step all were also tuned over averaging their iterates"
)
_DEPENDENCE = (
    "Each ratio of passes, and its value after one other defensible choice. As published, all "
    "were tuned again without help. The looser ε scores the same runs. A lead is safe to quote "
    "only if its verdict is the same throughout."
)


def _write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    texts = {x: inert_texts(list(table[x])) for x in ("problem", "algo", "other") if x in table}
    write_text(path, table.assign(**texts).to_csv(index=False, float_format=float_format))


def _method(comparison: Comparison) -> str:
    rules = comparison.rules
    help_given = _HELP if rules.helped else "None had help"
    return (
        f"Each algorithm ran from the same {comparison.starts} start(s), for at most "
        f"{rules.passes:g} passes, until {figures.aim_of(comparison)} and stayed so for "
        f"{LASTING_PASSES} more passes, which are not charged; with a Monte Carlo E-step, for as "
        "long again as it took. A pass is n conditional "
        f"expectations. {help_given}. Warm-ups and work that was taken back count. A problem's "
        "figures are medians over the starts, with distribution-free 95 % intervals, in which a "
        "run that failed is longer than all others. The mean is geometric, over all problems and "
        f"starts, and counts a failed run as {FAILURE_BUDGETS} budgets. Seconds are on one core, "
        "and favour compiled algorithms over plug-ins. The gap is how far −W ended below the best "
        "found from the same start. Tuning is the passes spent on choosing the settings, from "
        f"other starts. Made by emtool {__version__}."
    )


def _figures(comparison: Comparison, paths: pd.DataFrame) -> Iterator[Block]:
    convergence = partial(figures.convergence, paths=paths)
    for name, draw, caption in (
        ("profile", figures.profile, "Higher is better. A run that failed is within no factor."),
        ("convergence", partial(convergence, column="h_sq"), "A dotted line is ε."),
        (
            "convergence-likelihood",
            partial(convergence, column="neg_w_gap"),
            "A curve that levels off above the dotted line has ended in a worse optimum.",
        ),
        ("sensitivity", figures.sensitivity, "Medians of the first three scoring starts."),
    ):
        try:
            drawing = save(draw(comparison), comparison.folder, name, ("png", "pdf"))
            yield Image(drawing.files[0], caption)
        except Skip as reason:
            yield Paragraph(f"There is no {name} figure: {reason}.")
            for stale in comparison.folder.glob(f"{name}.p[nd][gf]"):
                stale.unlink()


def write_comparison(comparison: Comparison) -> Path:
    """Returns the page."""
    folder, paths = comparison.folder, convergence_table(comparison)
    _write_csv(folder / "ranking.csv", comparison.ranking)
    _write_csv(folder / "pairs.csv", comparison.pairs)
    _write_csv(folder / "dependence.csv", comparison.dependence)
    _write_csv(folder / "runs.csv", comparison.runs)
    _write_csv(folder / "convergence.csv", paths, "%.7g")
    write_text(folder / "ranking.tex", tables.as_latex(comparison))
    blocks: list[Block] = [*[Paragraph(_NOTICE, warning=True)] * comparison.reduced]
    blocks.append(tables.overall_table(comparison))
    notes = [tables.aids_note(comparison), tables.worse_note(comparison), _method(comparison)]
    blocks += map(Paragraph, filter(None, notes))
    if len(comparison.labels) > 1:
        blocks += [Heading(2, "In seconds"), tables.seconds_table(comparison)]
        blocks += [Heading(2, "What each ratio depends on"), Paragraph(_DEPENDENCE)]
        blocks.append(tables.headlines_table(comparison))
        blocks += [Heading(2, "Pairs"), Paragraph(_PAIRS), tables.pairs_table(comparison)]
    with our_style():
        blocks += _figures(comparison, paths)
    blocks.append(Paragraph(tables.ONE_TUNING))
    for name, caption in comparison.captions.items():
        blocks += [Heading(2, f"{name}: {caption}"), tables.problem_table(comparison, name)]
    if warnings := comparison.warnings():
        blocks += [Heading(2, "Warnings"), *map(Paragraph, warnings)]
    write_text(folder / "report.html", as_html("Comparing EM algorithms", blocks))
    return folder / "report.html"
