"""What `compare` prints: short tables, with the algorithms under the names that one types."""

from collections.abc import Sequence

from emtool.algorithms.lookup import shown_name
from emtool.figures.compare import tables
from emtool.figures.compare.answer import answer, scaling_answer
from emtool.figures.compare.figures import aim_of
from emtool.figures.compare.scaling_figures import problem_title
from emtool.figures.document import PageTable
from emtool.studies.compare.ranking import Comparison, Entry, aids_of, with_aids
from emtool.studies.compare.scaling import Scaling
from emtool.studies.dependence import conclusion
from emtool.studies.estimates import Estimate
from emtool.studies.pairs import TIE, Pairing

_MOST_PROBLEMS_SHOWN = 3

Printed = list[str | PageTable]


def _name(algo: str, entries: Sequence[Entry]) -> str:
    label = next(entry.label for entry in entries if entry.algo == algo)
    return with_aids(shown_name(algo, label), aids_of(algo, entries))


def _ratio(pairing: Pairing) -> str:
    return f"{pairing.ratio:.2f} tie" if pairing.verdict == TIE else f"{pairing.ratio:.2f}"


def _problem_table(comparison: Comparison, problem: str) -> PageTable:
    ranking = comparison.ranking_on(problem)
    first = ranking.algo.iloc[0]
    rows = [
        [
            _name(row.algo, comparison.on(problem)),
            f"{tables.passes_text(row.passes, comparison)} {tables.interval_text(row, comparison)}",
            "" if row.algo == first else _ratio(comparison.pairing(row.algo, first, problem)),
            tables.seconds_text(row.seconds),
            f"{row.reached * comparison.starts:.0f}/{comparison.starts}",
            str(tables.worse_runs(row, comparison)),
        ]
        for row in ranking.itertuples()
    ]
    header = ["algo", "passes [95 %]", "× the first", "seconds", "reached", "ended worse"]
    return PageTable(header, rows)


def _overall_table(comparison: Comparison) -> PageTable:
    first = comparison.overall.index[0]
    rows = []
    for place, row in enumerate(comparison.overall.itertuples(), 1):
        cells = ["", "", ""]
        if row.Index != first and row.reached:
            pairing = comparison.pairing(row.Index, first)
            cells = [
                f"{pairing.ratio if pairing.is_telling else pairing.ratio.value:.2f}",
                f"{comparison.pairing(row.Index, first, in_seconds=True).ratio.value:.2f}",
                conclusion(comparison.under_each_choice(row.Index, first)),
            ]
        name = _name(row.Index, comparison.entries)
        rows.append([f"{place}. {name}", f"{row.reached:.0%}", *cells])
    return PageTable(["algo", "reached", "passes [95 %]", "seconds", "verdict"], rows)


def ranking_output(comparison: Comparison) -> Printed:
    printed: Printed = []
    if len(comparison.captions) <= _MOST_PROBLEMS_SHOWN:
        for problem, caption in comparison.captions.items():
            printed += [f"{problem}: {caption}", _problem_table(comparison, problem), ""]
    if len(comparison.labels) > 1:
        title = f"Work until {aim_of(comparison)}, as a multiple of the first's"
        printed += [title, _overall_table(comparison), ""]
        if comparison.rules.helped and not comparison.as_published and comparison.arriving[1:]:
            printed.append(tables.NOT_AS_PUBLISHED)
    notes = [tables.aids_note([comparison]), *answer(comparison)]
    if len(comparison.captions) == 1 < len(comparison.labels):
        notes.append(tables.ONE_TUNING)
    return printed + [note for note in notes if note]


def _size_cell(comparison: Comparison, algo: str) -> str:
    """The median passes, and how the runs ended unless all arrived."""
    runs = comparison.scored_runs[comparison.scored_runs.algo == algo]
    if runs.status.str.startswith("diverged").mean() >= 0.5:
        return "diverged"
    median = comparison.ranking.set_index("algo").passes[algo]
    arrived = f" ({runs.reached.sum()}/{len(runs)})" if 0 < runs.reached.mean() < 1 else ""
    return tables.passes_text(median, comparison) + arrived


def scaling_output(scaling: Scaling) -> Printed:
    printed: Printed = []
    slopes = scaling.slopes.set_index(["problem", "algo", "measure"]).sort_index()
    for problem, sizes in scaling.by_problem.items():
        entries = [entry for comparison in sizes.values() for entry in comparison.entries]
        rows = [
            [
                _name(algo, entries),
                *(_size_cell(comparison, algo) for comparison in sizes.values()),
                f"{Estimate(*slopes.loc[problem, algo, 'k_ce_minus_n']):z.2f}",
            ]
            for algo in scaling.labels
        ]
        header = ["algo", *(f"n={n:,}" for n in sizes), "the work grows as n to the power"]
        printed += [
            f"{problem_title(scaling, problem)}: median passes",
            PageTable(header, rows),
            "",
        ]
    notes = [tables.aids_note(scaling.comparisons), *scaling_answer(scaling)]
    if len(scaling.labels) > 1 and any(each.arriving for each in scaling.comparisons):
        notes.append(tables.ONE_TUNING)
    return printed + [note for note in notes if note]
