"""A comparison as tables and files: CSV, LaTeX, figures and one page."""

import re
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from emtool import __version__
from emtool.algorithms.catalogue import label_of
from emtool.figures import comparison as figures
from emtool.figures.document import Block, Heading, Image, Paragraph, Table, as_html
from emtool.figures.saving import our_style, save
from emtool.figures.style import Skip
from emtool.files import write_text
from emtool.spreadsheets import inert_texts
from emtool.studies.compare.ranking import Comparison

_FIGURES = {
    "profile": (figures.profile, "Higher is better. A run that failed is within no factor."),
    "convergence": (figures.convergence, "The dotted line is ε."),
    "sensitivity": (figures.sensitivity, "Medians of the first three scoring starts."),
}
_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"} | {
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def passes_text(value: float, budget: float) -> str:
    return f">{budget:g}" if value == inf else f"{value:.{0 if value >= 10 else 1}f}"


def _passes_cell(row: Any, budget: float) -> str:
    low, high = (passes_text(x, budget) for x in (row.passes_low, row.passes_high))
    return passes_text(row.passes, budget) + ("" if row.passes_low == inf else f" [{low}, {high}]")


def problem_table(comparison: Comparison, problem: str) -> Table:
    ranking, runs = comparison.ranking, comparison.runs[comparison.runs.problem == problem]
    likelihoods = runs.groupby("algo").neg_w.median()
    diverged = runs.status.str.startswith("diverged").groupby(runs.algo).sum()
    rows = [
        [
            row.algo,
            _passes_cell(row, comparison.passes),
            "-" if row.seconds == inf else f"{row.seconds:.3g}",
            f"{row.reached * comparison.starts:.0f}/{comparison.starts}",
            str(diverged[row.algo]),
            f"{likelihoods[row.algo]:.4f}",
            f"{row.neg_w_gap:.4f}",
            f"{row.tuning_passes:,.0f}",
            row.settings.replace(",", ", "),
        ]
        for row in ranking[ranking.problem == problem].itertuples()
    ]
    header = ["algo", "passes [95 %]", "seconds", "reached", "diverged", "−W", "gap", "tuning"]
    return Table([*header, "settings"], rows)


def overall_table(comparison: Comparison) -> Table:
    medians = comparison.ranking.set_index(["algo", "problem"]).passes
    rows = [
        [
            algo,
            "-" if row.ratio == inf else f"{row.ratio:.2f}",
            f"{row.reached:.0%}",
            *(passes_text(medians[algo, name], comparison.passes) for name in comparison.captions),
        ]
        for algo, row in comparison.overall().iterrows()
    ]
    return Table(["algo", "× fewest", "reached", *comparison.captions], rows)


def _tex(text: str) -> str:
    return re.sub(r"[\\~^\[\]<>|&%$#_{}]", lambda m: _TEX.get(m[0], "\\" + m[0]), text)


def as_latex(comparison: Comparison) -> str:
    """Algorithms by problems. It needs no package."""
    ranking, budget = comparison.ranking, comparison.passes
    fewest = ranking.groupby("problem").passes.min()
    cells = {}
    for row in ranking.itertuples():
        middle, _, interval = (_tex(x) for x in _passes_cell(row, budget).partition(" "))
        middle = rf"\textbf{{{middle}}}" if row.passes == fewest[row.problem] < inf else middle
        cells[row.algo, row.problem] = middle + (
            rf" {{\scriptsize {interval}}}" if interval else ""
        )
    names = list(comparison.captions)
    rows = [
        " & ".join([_tex(label_of(algo)), *(cells[algo, name] for name in names)]) + r" \\"
        for algo in comparison.overall().index
    ]
    lines = [
        f"% Median passes to a squared mean field of {comparison.epsilon:g}, with 95 % intervals, "
        f"over {comparison.starts} starts.",
        rf"\begin{{tabular}}{{l{'r' * len(names)}}}",
        r"\hline",
        " & ".join(["Algorithm", *map(_tex, names)]) + r" \\",
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = {name: inert_texts(list(table[name])) for name in ("problem", "algo")}
    write_text(path, table.assign(**texts).to_csv(index=False))


def _method(comparison: Comparison) -> str:
    return (
        f"Each algorithm ran from the same {comparison.starts} start(s) until ‖h‖² ≤ "
        f"{comparison.epsilon:g}, for at most {comparison.passes:g} passes. A pass is n "
        "conditional expectations, and warm-ups count. A run that failed counts as longer than "
        "all others. Figures are medians over the starts, with 95 % bootstrap intervals. Seconds "
        "are on one core, and favour compiled algorithms over plug-ins. The gap is how far −W "
        "ended below the best found from the same start. Tuning is the passes spent on choosing "
        "the settings, from other starts. “× fewest” is the median, over problems and starts, of "
        f"the passes over the fewest of any algorithm. Made by emtool {__version__}."
    )


def write_comparison(comparison: Comparison) -> Path:
    """Returns the page."""
    folder = comparison.folder
    _write_csv(folder / "ranking.csv", comparison.ranking)
    _write_csv(folder / "runs.csv", comparison.runs)
    write_text(folder / "ranking.tex", as_latex(comparison))
    notice = "Reduced run (--quick): few rows, starts and problems. Its ranking is a preview."
    blocks: list[Block] = [*[Paragraph(notice, warning=True)] * comparison.reduced]
    blocks += [overall_table(comparison), Paragraph(_method(comparison))]
    with our_style():
        for name, (draw, caption) in _FIGURES.items():
            try:
                drawing = save(draw(comparison), folder, name, ("png", "pdf"))
                blocks.append(Image(drawing.files[0], caption))
            except Skip as reason:
                blocks.append(Paragraph(f"There is no {name} figure: {reason}."))
                for stale in folder.glob(f"{name}.p[nd][gf]"):
                    stale.unlink()
    for name, caption in comparison.captions.items():
        blocks += [Heading(2, f"{name}: {caption}"), problem_table(comparison, name)]
    if warnings := comparison.warnings():
        blocks += [Heading(2, "Warnings"), *map(Paragraph, warnings)]
    write_text(folder / "report.html", as_html("Comparing EM algorithms", blocks))
    return folder / "report.html"
