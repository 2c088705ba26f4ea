"""What `compare` prints: short tables, with the algorithms under the names that one types."""

from collections.abc import Sequence

from emtool.algorithms.lookup import shown_name
from emtool.figures.compare import tables
from emtool.figures.compare.answer import ranking_answer, scaling_answer
from emtool.figures.compare.figures import aim_of
from emtool.figures.compare.scaling_figures import problem_title, slope_of
from emtool.figures.document import PageTable
from emtool.studies.compare.ranking import Comparison, Entry, aids_of, with_aids
from emtool.studies.compare.scaling import Scaling
from emtool.studies.dependence import conclusion
from emtool.studies.pairs import TIE, Pairing

_MOST_PROBLEMS_SHOWN = 3

Printed = list[str | PageTable]
"""Lines and tables, in the order in which they are printed."""


def ranking_output(comparison: Comparison) -> Printed:
    """A table for each problem if there are few, the overall table, and then the answer."""
    n_problems = len(comparison.captions)
    n_algos = len(comparison.labels)
    printed: Printed = []
    if n_problems <= _MOST_PROBLEMS_SHOWN:
        for problem in comparison.captions:
            printed += [comparison.title_of(problem), _problem_table(comparison, problem), ""]
    if n_algos > 1:
        title = f"Work until {aim_of(comparison)}, as a multiple of the first's"
        printed += [title, _overall_table(comparison), ""]
        if tables.lacks_as_published(comparison) and len(comparison.arriving) > 1:
            printed.append(tables.NOT_AS_PUBLISHED)

    if aids_note := tables.aids_note([comparison]):
        printed.append(aids_note)
    printed += ranking_answer(comparison)
    if n_problems == 1 and n_algos > 1:
        printed.append(tables.ONE_TUNING)
    return printed


def _typed_name(algo: str, entries: Sequence[Entry]) -> str:
    """An algorithm's name as one types it, followed by the aids that it had in `entries`."""
    label = next(entry.label for entry in entries if entry.algo == algo)
    return with_aids(shown_name(algo, label), aids_of(algo, entries))


def _ratio_text(pairing: Pairing) -> str:
    return f"{pairing.ratio:.2f} tie" if pairing.verdict == TIE else f"{pairing.ratio:.2f}"


def _problem_table(comparison: Comparison, problem: str) -> PageTable:
    """Rank the algorithms on one problem."""
    ranking = comparison.ranking_on(problem)
    first = ranking.algo.iloc[0]
    rows = []
    for row in ranking.itertuples():
        passes = tables.passes_text(row.passes, comparison)
        interval = tables.interval_text(row, comparison)
        ratio = ""
        if row.algo != first:
            ratio = _ratio_text(comparison.pairing(row.algo, first, problem))
        rows.append(
            [
                _typed_name(row.algo, comparison.on(problem)),
                f"{passes} {interval}",
                ratio,
                tables.seconds_text(row.seconds),
                f"{row.reached * comparison.starts:.0f}/{comparison.starts}",
                str(tables.worse_runs(row, comparison)),
            ]
        )
    header = ["algo", "passes [95 %]", "× the first", "seconds", "reached", "ended worse"]
    return PageTable(header, rows)


def _overall_table(comparison: Comparison) -> PageTable:
    """Rank the algorithms over all problems. One that never arrived gets no ratios."""
    first = comparison.overall.index[0]
    rows = []
    for place, (algo, share_reached) in enumerate(comparison.overall.reached.items(), 1):
        cells = ["", "", ""]
        if algo != first and share_reached > 0:
            cells = _cells_against_first(comparison, algo, first)
        name = _typed_name(algo, comparison.entries)
        rows.append([f"{place}. {name}", f"{share_reached:.0%}", *cells])
    return PageTable(["algo", "reached", "passes [95 %]", "seconds", "verdict"], rows)


def _cells_against_first(comparison: Comparison, algo: str, first: str) -> list[str]:
    """The ratio of passes, with its interval if that is telling; that of seconds; the verdict."""
    pairing = comparison.pairing(algo, first)
    passes_ratio = pairing.ratio if pairing.is_telling else pairing.ratio.value
    seconds_ratio = comparison.pairing(algo, first, in_seconds=True).ratio.value
    verdict = conclusion(comparison.under_each_choice(algo, first))
    return [f"{passes_ratio:.2f}", f"{seconds_ratio:.2f}", verdict]


def scaling_output(scaling: Scaling) -> Printed:
    """A table of passes against n for each problem, and then the answer."""
    printed: Printed = []
    for problem in scaling.by_problem:
        title = f"{problem_title(scaling, problem)}: median passes"
        printed += [title, _sizes_table(scaling, problem), ""]

    if aids_note := tables.aids_note(scaling.comparisons):
        printed.append(aids_note)
    printed += scaling_answer(scaling)
    some_arrive = any(comparison.arriving for comparison in scaling.comparisons)
    if len(scaling.labels) > 1 and some_arrive:
        printed.append(tables.ONE_TUNING)
    return printed


def _sizes_table(scaling: Scaling, problem: str) -> PageTable:
    """Tabulate each algorithm's median passes at each size, and the slope of its K_CE − n."""
    by_size = scaling.by_problem[problem]
    entries = [entry for comparison in by_size.values() for entry in comparison.entries]
    rows = []
    for algo in scaling.labels:
        cells = [_size_cell(comparison, algo) for comparison in by_size.values()]
        slope = slope_of(scaling, problem, algo, "k_ce_minus_n")
        rows.append([_typed_name(algo, entries), *cells, f"{slope:z.2f}"])
    sizes = [f"n={n:,}" for n in by_size]
    return PageTable(["algo", *sizes, "the work grows as n to the power"], rows)


def _size_cell(comparison: Comparison, algo: str) -> str:
    """The median passes, with a count of the runs that arrived if only some did."""
    runs = comparison.scored_runs[comparison.scored_runs.algo == algo]
    share_diverged = runs.status.str.startswith("diverged").mean()
    if share_diverged >= 0.5:
        return "diverged"
    median = comparison.ranking.set_index("algo").passes[algo]
    cell = tables.passes_text(median, comparison)
    if 0 < runs.reached.mean() < 1:
        cell += f" ({runs.reached.sum()}/{len(runs)})"
    return cell
