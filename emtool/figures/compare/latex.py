"""A comparison's table for a paper. It needs no package."""

import re
from collections.abc import Sequence
from typing import Any

from emtool.figures.compare.tables import aids_note, interval_text, passes_text, worse_runs
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.scaling import Scaling
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.pairs import TIE

_TEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _tex(text: str) -> str:
    return re.sub(r"[\\~^\[\]<>|&%$#_{}]", lambda m: _TEX.get(m[0], "\\" + m[0]), text)


def _cell(row: Any, comparison: Comparison) -> str:
    """No cell is bold, as one tuning cannot name a problem's winner."""
    cell = _tex(passes_text(row.passes, comparison))
    if count := worse_runs(row, comparison):
        cell += rf"$^{{\dagger {count}}}$"
    interval = _tex(interval_text(row, comparison))
    return cell + (rf" {{\scriptsize {interval}}}" if interval else "")


def _ties(algo: str, comparison: Comparison) -> str:
    """The places, in the overall order, of the algorithms that it cannot be told from."""
    pairs = comparison.pairs
    order = list(comparison.overall.index)
    tied = pairs.other[(pairs.algo == algo) & (pairs.verdict == TIE)]
    return ", ".join(str(order.index(other) + 1) for other in tied)


def _tabular(rows: list[list[str]], alignment: str, comparisons: Sequence[Comparison]) -> str:
    first = comparisons[0]
    aim = "squared mean field" if first.rules.score == MEAN_FIELD else "likelihood gap"
    epsilons = ", ".join(dict.fromkeys(each.epsilon_text for each in comparisons))
    notes = [aids_note(comparisons)]
    if any(each.runs.worse.any() for each in comparisons):
        notes.append(
            r"$\dagger$k: k runs ended in a worse optimum or short of one, over "
            f"{first.tolerance:g} nats a row below the best from their start."
        )
    top, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        f"% Median passes to a lasting {aim} of {epsilons}, with 95 % intervals, over "
        f"{first.starts} starts.",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\hline", top, r"\hline", *body, r"\hline"),
        *(rf"\multicolumn{{{len(alignment)}}}{{l}}{{\scriptsize {x}}} \\" for x in notes if x),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def ranking_as_latex(comparison: Comparison) -> str:
    """Algorithms by problems."""
    names = list(comparison.captions)
    cells = {(x.algo, x.problem): _cell(x, comparison) for x in comparison.ranking.itertuples()}
    rows = [["Algorithm", "No.", *map(_tex, names), "Ties with"]]
    for place, algo in enumerate(comparison.overall.index, 1):
        own = [cells[algo, name] for name in names]
        rows.append([_tex(comparison.labels[algo]), str(place), *own, _ties(algo, comparison)])
    return _tabular(rows, f"l{'r' * (len(names) + 1)}l", [comparison])


def scaling_as_latex(scaling: Scaling) -> str:
    """For each problem, algorithms by sizes."""
    tables = []
    for problem, sizes in scaling.by_problem.items():
        cells = {
            (row.algo, n): _cell(row, comparison)
            for n, comparison in sizes.items()
            for row in comparison.ranking.itertuples()
        }
        rows = [[_tex(problem), *(f"$n$ = {n:,}" for n in sizes)]]
        for algo, label in scaling.labels.items():
            rows.append([_tex(label), *(cells[algo, n] for n in sizes)])
        tables.append(_tabular(rows, "l" + "r" * len(sizes), list(sizes.values())))
    return "\n".join(tables)
