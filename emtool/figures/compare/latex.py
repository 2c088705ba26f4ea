"""A comparison's table for a paper, in LaTeX that needs no package."""

import re
from collections.abc import Sequence
from typing import Any

from emtool.figures.compare.tables import aids_note, interval_text, passes_text, worse_runs
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.scaling import Scaling
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.pairs import TIE
from emtool.support.wording import counted

# The special characters that take more than a backslash in front.
_SPELLED_OUT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SPECIAL_CHARACTER = re.compile(r"[\\~^\[\]<>|&%$#_{}]")


def ranking_as_latex(comparison: Comparison) -> str:
    """A table of median passes, with a row for each algorithm and a column for each problem."""
    problems = list(comparison.captions)
    cell_of = {
        (row.algo, row.problem): _cell(row, comparison) for row in comparison.ranking.itertuples()
    }
    header = ["Algorithm", "No.", *map(_escaped, problems), "Ties with"]
    rows = []
    for place, algo in enumerate(comparison.overall.index, 1):
        label = _escaped(comparison.labels[algo])
        cells = [cell_of[algo, problem] for problem in problems]
        rows.append([label, str(place), *cells, _tied_places(algo, comparison)])
    alignment = "lr" + "r" * len(problems) + "l"
    return _tabular(header, rows, alignment, [comparison])


def scaling_as_latex(scaling: Scaling) -> str:
    """For each problem, a table with a row for each algorithm and a column for each size."""
    tables = []
    for problem, by_size in scaling.by_problem.items():
        cell_of = {}
        for n, comparison in by_size.items():
            for row in comparison.ranking.itertuples():
                cell_of[row.algo, n] = _cell(row, comparison)
        header = [_escaped(problem), *(f"$n$ = {n:,}" for n in by_size)]
        rows = []
        for algo, label in scaling.labels.items():
            cells = [cell_of[algo, n] for n in by_size]
            rows.append([_escaped(label), *cells])
        alignment = "l" + "r" * len(by_size)
        tables.append(_tabular(header, rows, alignment, list(by_size.values())))
    return "\n".join(tables)


def _escaped(text: str) -> str:
    def replacement(match: re.Match[str]) -> str:
        character = match[0]
        return _SPELLED_OUT.get(character, "\\" + character)

    return _SPECIAL_CHARACTER.sub(replacement, text)


def _cell(row: Any, comparison: Comparison) -> str:
    """The median passes in a row of the ranking, a dagger for worse runs, and the interval.

    No cell is bold, as one tuning cannot name a problem's winner.
    """
    cell = _escaped(passes_text(row.passes, comparison))
    n_worse = worse_runs(row, comparison)
    if n_worse:
        cell += rf"$^{{\dagger {n_worse}}}$"
    interval = _escaped(interval_text(row, comparison))
    if interval:
        cell += rf" {{\scriptsize {interval}}}"
    return cell


def _tied_places(algo: str, comparison: Comparison) -> str:
    """List the places, in the overall order, of the algorithms that tie with `algo`."""
    pairs = comparison.pairs
    order = list(comparison.overall.index)
    tied = pairs.other[(pairs.algo == algo) & (pairs.verdict == TIE)]
    return ", ".join(str(order.index(other) + 1) for other in tied)


def _tabular(
    header: list[str], rows: list[list[str]], alignment: str, comparisons: Sequence[Comparison]
) -> str:
    """Set escaped cells as a `tabular`, with a comment above and any footnotes below."""
    lines = [
        _caption_comment(comparisons),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _table_line(header),
        r"\hline",
        *map(_table_line, rows),
        r"\hline",
    ]
    for footnote in _footnotes(comparisons):
        lines.append(rf"\multicolumn{{{len(alignment)}}}{{l}}{{\scriptsize {footnote}}} \\")
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def _table_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _caption_comment(comparisons: Sequence[Comparison]) -> str:
    """A LaTeX comment that says what the table shows."""
    first = comparisons[0]
    aim = "squared mean field" if first.rules.score == MEAN_FIELD else "likelihood gap"
    distinct_epsilons = dict.fromkeys(comparison.epsilon_text for comparison in comparisons)
    return (
        f"% Median passes to a lasting {aim} of {', '.join(distinct_epsilons)}, with 95 % "
        f"intervals, over {counted(first.starts, 'start')}."
    )


def _footnotes(comparisons: Sequence[Comparison]) -> list[str]:
    """Explain the plus signs and the daggers, as far as the table has any."""
    footnotes = []
    if note := aids_note(comparisons):
        footnotes.append(note)
    if any(comparison.scored_runs.worse.any() for comparison in comparisons):
        footnotes.append(
            r"$\dagger$k: k runs ended in a worse optimum or short of one, over "
            f"{comparisons[0].tolerance:g} nats a row below the best from their start."
        )
    return footnotes
