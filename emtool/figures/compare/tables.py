"""A comparison's tables for the page, with a number to a cell, and the words that go with them."""

from collections.abc import Sequence
from math import inf, isfinite, isnan
from typing import Any

from emtool.figures.dependence import dependence_table
from emtool.figures.document import PageTable
from emtool.studies.compare.ranking import Comparison, labels_of
from emtool.studies.dependence import LOOSER
from emtool.studies.estimates import Estimate

ONE_TUNING = (
    "On a single problem an interval leaves out the luck of tuning. Name a winner there only if it "
    "also wins with --seed 100 and --seed 200."
)
NOT_AS_PUBLISHED = (
    "The verdicts leave out the methods as published; run it again with --also-as-published."
)
INTERVAL_TITLES = ("95 % low", "95 % high")
_AID_MEANINGS = {
    "warm-up": "Online EM first",
    "sweep": "the rows in turn",
    "averaging": "of the iterates",
}


def lacks_as_published(comparison: Comparison) -> bool:
    """Whether the algorithms ran only with help, so that NOT_AS_PUBLISHED applies."""
    return comparison.rules.helped and comparison.as_published is None


def aids_note(comparisons: Sequence[Comparison]) -> str:
    """Explain the words after a plus sign in the algorithms' labels, if there are any."""
    used: set[str] = set()
    for comparison in comparisons:
        for entry in comparison.entries:
            used.update(entry.aids)
    meanings = [f"{aid} ({meaning})" for aid, meaning in _AID_MEANINGS.items() if aid in used]
    if not meanings:
        return ""
    is_single_case = len(comparisons) == 1 and len(comparisons[0].captions) == 1
    where = "" if is_single_case else " in at least one case"
    return f"After a + comes what tuning added{where}: {', '.join(meanings)}."


def passes_text(passes: float, comparison: Comparison) -> str:
    """Write a number of passes. Infinity, which marks failure, shows as more than the budget."""
    if isnan(passes):
        return ""
    if passes == inf:
        return f">{comparison.rules.passes:g}"
    return f"{passes:.1f}" if passes < 10 else f"{passes:.0f}"


def interval_text(row: Any, comparison: Comparison) -> str:
    """Write the interval of the median passes in a row of the ranking, if it has one."""
    if not isfinite(row.passes_low):
        return ""
    low = passes_text(row.passes_low, comparison)
    high = passes_text(row.passes_high, comparison)
    return f"[{low}, {high}]"


def seconds_text(seconds: float) -> str:
    return f"{seconds:.3g}" if isfinite(seconds) else "-"


def worse_runs(row: Any, comparison: Comparison) -> int:
    """Count the runs that ended worse than the best, in a row of the ranking."""
    return round(row.worse * comparison.starts)


def estimate_cells(estimate: Estimate) -> list[str]:
    """Three cells: the value, and the two ends of its interval."""
    return [f"{value:z.2f}" if isfinite(value) else "" for value in estimate]


def overall_table(comparison: Comparison, in_seconds: bool) -> PageTable:
    """Rank the algorithms over all problems, with each one's ratio to the first."""
    overall = comparison.overall_by(in_seconds)
    first = overall.index[0]
    rows = []
    for row in overall.itertuples():
        algo = row.Index
        mean = seconds_text(row.value) if in_seconds else passes_text(row.value, comparison)
        if algo == first:
            ratio = Estimate(1.0)
        else:
            ratio = comparison.pairing(algo, first, in_seconds=in_seconds).ratio
        cells = [mean, *estimate_cells(ratio)] if row.reached > 0 else ["-"] * 4
        rows.append([comparison.labels[algo], *cells, f"{100 * row.reached:.0f}"])
    unit = "seconds" if in_seconds else "passes"
    header = ["Algorithm", f"Mean {unit}", "× the first", *INTERVAL_TITLES, "Arrived, %"]
    return PageTable(header, rows)


def problem_table(comparison: Comparison, problem: str) -> PageTable:
    """Rank the algorithms on one problem, with how their runs ended and their tuned settings."""
    runs = comparison.scored_runs[comparison.scored_runs.problem == problem]
    likelihoods = runs.groupby("algo").neg_w.median()
    labels = labels_of(comparison.on(problem))
    header = [
        "Algorithm",
        "Median passes",
        *INTERVAL_TITLES,
        "Seconds",
        "Runs that arrived",
        "Runs that ended worse",
        "Runs that met ε far from their limit",
        "−W",
        "Retreats",
        "Passes of tuning",
        "Settings",
    ]
    rows = [
        [
            labels[row.algo],
            passes_text(row.passes, comparison),
            passes_text(row.passes_low, comparison),
            passes_text(row.passes_high, comparison),
            seconds_text(row.seconds),
            f"{row.reached * comparison.starts:.0f}",
            str(worse_runs(row, comparison)),
            f"{row.stalled * comparison.starts:.0f}",
            f"{likelihoods[row.algo]:.4f}",
            f"{row.retreats:g}",
            f"{row.tuning_passes:,.0f}",
            row.settings.replace(",", ", "),
        ]
        for row in comparison.ranking_on(problem).itertuples()
    ]
    return PageTable(header, rows)


def headlines_table(comparison: Comparison, yardstick: str) -> PageTable:
    """Tabulate each arriving algorithm's ratio to `yardstick`, and what that ratio depends on."""
    ratios = {
        comparison.labels[algo]: comparison.under_each_choice(algo, yardstick)
        for algo in comparison.arriving
        if algo != yardstick
    }
    return dependence_table(ratios, f"Over {comparison.labels[yardstick]}", with_intervals=False)


def every_choice_table(comparison: Comparison, yardstick: str) -> PageTable:
    """Tabulate each arriving algorithm's ratio to `yardstick`, under all combined choices."""
    rows = []
    for algo in comparison.arriving:
        if algo == yardstick:
            continue
        for choice, pairing in comparison.under_each_choice(algo, yardstick).items():
            rows.append(
                [
                    comparison.labels[algo],
                    "as published" if choice.as_published else "with help",
                    "seconds" if choice.in_seconds else "passes",
                    f"{LOOSER} ε" if choice.looser else "ε",
                    *estimate_cells(pairing.ratio),
                    pairing.verdict,
                ]
            )
    subject = f"Over {comparison.labels[yardstick]}"
    header = [subject, "Help", "Unit", "Accuracy", "Ratio", *INTERVAL_TITLES, "Verdict"]
    return PageTable(header, rows)


def pairs_table(comparison: Comparison) -> PageTable:
    """Compare each algorithm with every one that ranks above it."""
    header = [
        "Algorithm",
        "Other",
        "Ratio of passes",
        *INTERVAL_TITLES,
        "Verdict",
        "Runs won",
        "Runs lost",
        "Ended worse",
        "Ended better",
    ]
    order = list(comparison.overall.index)
    rows = []
    for place, algo in enumerate(order):
        for other in order[:place]:
            pairing = comparison.pairing(algo, other)
            rows.append(
                [
                    comparison.labels[algo],
                    comparison.labels[other],
                    *estimate_cells(pairing.ratio),
                    pairing.verdict,
                    str(pairing.wins),
                    str(pairing.losses),
                    str(comparison.ends_below(algo, other)),
                    str(comparison.ends_below(other, algo)),
                ]
            )
    return PageTable(header, rows)
