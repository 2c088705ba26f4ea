"""A comparison's tables, for the terminal, the page and LaTeX."""

import re
from math import inf
from typing import Any

from emtool.algorithms.catalogue import shown_name
from emtool.figures.document import Table
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.pairs import Pairing

_MARK = "†"
_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"} | {
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def worse_note(comparison: Comparison, mark: str = _MARK) -> str:
    note = (
        f"{mark}k: k runs ended in a worse optimum or short of one, over {comparison.tolerance:g} "
        "nats a row below the best from their start."
    )
    return note if comparison.runs.worse.any() else ""


def _passes(value: float, comparison: Comparison) -> str:
    return f">{comparison.rules.passes:g}" if value == inf else f"{value:.{int(value < 10)}f}"


def _interval(low: float, high: float, comparison: Comparison) -> str:
    return "" if low == inf else f"[{_passes(low, comparison)}, {_passes(high, comparison)}]"


def _worse_runs(row: Any, comparison: Comparison) -> int:
    return round(row.worse * comparison.starts)


def _marked(row: Any, comparison: Comparison) -> str:
    count = _worse_runs(row, comparison)
    return _passes(row.passes, comparison) + (f"{_MARK}{count}" if count else "")


def _name(algo: str, comparison: Comparison) -> str:
    return shown_name(algo, comparison.on(next(iter(comparison.captions)), [algo])[0].label)


def _ratio(pairing: Pairing) -> str:
    return f"{pairing.ratio:.2f}" + " tie" * (pairing.verdict == "tie")


def problem_table(comparison: Comparison, problem: str) -> Table:
    ranking, runs = comparison.ranking, comparison.runs[comparison.runs.problem == problem]
    ranking = ranking[ranking.problem == problem]
    likelihoods, first = runs.groupby("algo").neg_w.median(), ranking.algo.iloc[0]
    diverged = runs.status.str.startswith("diverged").groupby(runs.algo).sum()
    rows = [
        [
            _name(row.algo, comparison),
            f"{_marked(row, comparison)} {_interval(row.passes_low, row.passes_high, comparison)}",
            "" if row.algo == first else _ratio(comparison.pairing(row.algo, first, problem)),
            "-" if row.seconds == inf else f"{row.seconds:.3g}",
            f"{row.reached * comparison.starts:.0f}/{comparison.starts}",
            str(diverged[row.algo]),
            f"{row.retreats:g}",
            f"{likelihoods[row.algo]:.4f}",
            f"{row.neg_w_gap:.4f}",
            f"{row.tuning_passes:,.0f}",
            row.settings.replace(",", ", "),
        ]
        for row in ranking.itertuples()
    ]
    header = ["algo", "passes [95 %]", "× the first", "seconds", "reached", "diverged", "retreats"]
    return Table([*header, "−W", "gap", "tuning", "settings"], rows)


def _ties(algo: str, comparison: Comparison) -> str:
    """The places, in the overall order, of the algorithms that it cannot be told from."""
    pairs, order = comparison.pairs, list(comparison.overall.index)
    tied = pairs.other[(pairs.algo == algo) & (pairs.verdict == "tie")]
    return ", ".join(str(order.index(other) + 1) for other in tied)


def _mean(row: Any, comparison: Comparison) -> str:
    return f"{_passes(row.value, comparison)} {_interval(row.low, row.high, comparison)}"


def overall_table(comparison: Comparison) -> Table:
    cells = {(x.algo, x.problem): _marked(x, comparison) for x in comparison.ranking.itertuples()}
    rows = [
        [
            f"{place}. {_name(row.Index, comparison)}",
            _mean(row, comparison) if row.reached else "-",
            f"{row.reached:.0%}",
            *(cells[row.Index, name] for name in comparison.captions),
            _ties(row.Index, comparison),
        ]
        for place, row in enumerate(comparison.overall.itertuples(), 1)
    ]
    return Table(["algo", "mean [95 %]", "reached", *comparison.captions, "ties with"], rows)


def _pair_cell(algo: str, other: str, comparison: Comparison) -> str:
    pairing = comparison.pairing(algo, other)
    own, theirs = comparison.ends_below(algo, other), comparison.ends_below(other, algo)
    marks = f", {_MARK}{own}:{theirs}" if own or theirs else ""
    return f"{_ratio(pairing)}, {pairing.wins}:{pairing.losses}{marks}"


def pairs_table(comparison: Comparison) -> Table:
    """Each algorithm against every one that stands above it."""
    order, rows = list(comparison.overall.index), []
    for place, algo in enumerate(order[1:], 1):
        cells = [_pair_cell(algo, other, comparison) for other in order[:place]]
        rows.append([_name(algo, comparison), *cells, *[""] * (len(order) - 1 - place)])
    return Table(["", *(_name(algo, comparison) for algo in order[:-1])], rows)


def _tex(text: str) -> str:
    return re.sub(r"[\\~^\[\]<>|&%$#_{}]", lambda m: _TEX.get(m[0], "\\" + m[0]), text)


def _tex_cell(row: Any, comparison: Comparison) -> str:
    """Bold if nothing beats it on this problem, unless most of its runs ended in a worse place."""
    others = (algo for algo in comparison.labels if algo != row.algo)
    beaten = any(comparison.pairing(row.algo, x, row.problem).verdict == "more" for x in others)
    cell = _tex(_passes(row.passes, comparison))
    if row.passes < inf and row.worse <= 0.5 and not beaten:
        cell = rf"\textbf{{{cell}}}"
    if count := _worse_runs(row, comparison):
        cell += rf"$^{{\dagger {count}}}$"
    interval = _tex(_interval(row.passes_low, row.passes_high, comparison))
    return cell + (rf" {{\scriptsize {interval}}}" if interval else "")


def as_latex(comparison: Comparison) -> str:
    """Algorithms by problems. It needs no package."""
    names, rules = list(comparison.captions), comparison.rules
    cells = {(x.algo, x.problem): _tex_cell(x, comparison) for x in comparison.ranking.itertuples()}
    rows = [["Algorithm", "No.", *map(_tex, names), "Ties with"]] + [
        [
            _tex(comparison.labels[algo]),
            str(place),
            *(cells[algo, name] for name in names),
            _ties(algo, comparison),
        ]
        for place, algo in enumerate(comparison.overall.index, 1)
    ]
    top, *body = (" & ".join(row) + r" \\" for row in rows)
    aim = "squared mean field" if rules.score == MEAN_FIELD else "likelihood gap"
    lines = [
        f"% Median passes to a lasting {aim} of {comparison.epsilon_text}, with 95 % intervals, "
        f"over {comparison.starts} starts.",
        "% Bold: no other algorithm needs significantly fewer on that problem.",
        rf"\begin{{tabular}}{{l{'r' * (len(names) + 1)}l}}",
        *(r"\hline", top, r"\hline", *body, r"\hline"),
    ]
    if note := worse_note(comparison, r"$\dagger$"):
        lines.append(rf"\multicolumn{{{len(names) + 3}}}{{l}}{{\scriptsize {note}}}")
    return "\n".join([*lines, r"\end{tabular}", ""])
