"""A comparison's tables, for the terminal, the page and LaTeX."""

import re
from math import inf, isnan
from typing import Any

from emtool.algorithms.catalogue import shown_name
from emtool.figures.dependence import dependence_table
from emtool.figures.document import Table
from emtool.studies.compare.ranking import Comparison, with_aids
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.pairs import Pairing

ONE_TUNING = (
    "On a single problem an interval leaves out the luck of tuning. Name a winner there only if it "
    "also wins with --seed 100 and --seed 200."
)
_AID_MEANINGS = {
    "warm-up": "Online EM first",
    "sweep": "the rows in turn",
    "averaging": "of the iterates",
}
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


def aids_note(comparison: Comparison) -> str:
    """What the words after a plus sign mean, for those that occur."""
    used = {aid for entry in comparison.entries for aid in entry.aids}
    meanings = [f"{aid}, {meaning}" for aid, meaning in _AID_MEANINGS.items() if aid in used]
    where = " on at least one problem" if len(comparison.captions) > 1 else ""
    return f"+ what tuning added{where}: {'; '.join(meanings)}." if meanings else ""


def _passes(value: float, comparison: Comparison) -> str:
    return f">{comparison.rules.passes:g}" if value == inf else f"{value:.{int(value < 10)}f}"


def _interval(low: float, high: float, comparison: Comparison) -> str:
    return (
        ""
        if low == inf or isnan(low)
        else f"[{_passes(low, comparison)}, {_passes(high, comparison)}]"
    )


def _worse_runs(row: Any, comparison: Comparison) -> int:
    return round(row.worse * comparison.starts)


def _marked(row: Any, comparison: Comparison) -> str:
    count = _worse_runs(row, comparison)
    return _passes(row.passes, comparison) + (f"{_MARK}{count}" if count else "")


def _name(algo: str, comparison: Comparison, problem: str | None = None) -> str:
    """With the aids that it had on that problem, or on any."""
    (entry,) = comparison.on(problem or next(iter(comparison.captions)), [algo])
    aids = entry.aids if problem else comparison.aids_of(algo)
    return with_aids(shown_name(algo, entry.label), aids)


def _ratio(pairing: Pairing) -> str:
    return f"{pairing.ratio:.2f}" + " tie" * (pairing.verdict == "tie")


def problem_table(comparison: Comparison, problem: str) -> Table:
    ranking, runs = comparison.ranking, comparison.runs[comparison.runs.problem == problem]
    ranking = ranking[ranking.problem == problem]
    likelihoods, first = runs.groupby("algo").neg_w.median(), ranking.algo.iloc[0]
    diverged = runs.status.str.startswith("diverged").groupby(runs.algo).sum()
    rows = [
        [
            _name(row.algo, comparison, problem),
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


def seconds_table(comparison: Comparison) -> Table:
    """The ranking in seconds."""
    first = comparison.overall_in_seconds.index[0]
    rows = []
    for place, row in enumerate(comparison.overall_in_seconds.itertuples(), 1):
        against_first = _ratio(comparison.pairing(row.Index, first, in_seconds=True))
        rows.append(
            [
                f"{place}. {_name(row.Index, comparison)}",
                f"{row.value:.3g}" if row.reached else "-",
                against_first if place > 1 else "",
            ]
        )
    return Table(["algo", "mean seconds", "× the first"], rows)


def headlines_table(comparison: Comparison) -> Table:
    yardstick = comparison.yardstick
    ratios = {
        _name(algo, comparison): comparison.under_each_choice(algo, yardstick)
        for algo in comparison.overall.index
        if algo != yardstick
    }
    return dependence_table(ratios, f"over {_name(yardstick, comparison)}")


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
    """No cell is bold, as one tuning cannot name a problem's winner."""
    cell = _tex(_passes(row.passes, comparison))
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
        rf"\begin{{tabular}}{{l{'r' * (len(names) + 1)}l}}",
        *(r"\hline", top, r"\hline", *body, r"\hline"),
    ]
    for note in filter(None, [aids_note(comparison), worse_note(comparison, r"$\dagger$")]):
        lines.append(rf"\multicolumn{{{len(names) + 3}}}{{l}}{{\scriptsize {note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])
