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
ENDS = ("95 % low", "95 % high")
_AID_MEANINGS = {
    "warm-up": "Online EM first",
    "sweep": "the rows in turn",
    "averaging": "of the iterates",
}


def aids_note(comparisons: Sequence[Comparison]) -> str:
    """What the words after a plus sign mean, for those that occur."""
    used = {aid for each in comparisons for entry in each.entries for aid in entry.aids}
    meanings = [f"{aid} ({meaning})" for aid, meaning in _AID_MEANINGS.items() if aid in used]
    is_single = len(comparisons) == len(comparisons[0].captions) == 1
    where = "" if is_single else " in at least one case"
    return f"After a + comes what tuning added{where}: {', '.join(meanings)}." if meanings else ""


def passes_text(value: float, comparison: Comparison) -> str:
    if isnan(value):
        return ""
    if value == inf:
        return f">{comparison.rules.passes:g}"
    return f"{value:.1f}" if value < 10 else f"{value:.0f}"


def interval_text(row: Any, comparison: Comparison) -> str:
    """Of a row of the ranking."""
    if not isfinite(row.passes_low):
        return ""
    return (
        f"[{passes_text(row.passes_low, comparison)}, {passes_text(row.passes_high, comparison)}]"
    )


def seconds_text(value: float) -> str:
    return f"{value:.3g}" if isfinite(value) else "-"


def worse_runs(row: Any, comparison: Comparison) -> int:
    return round(row.worse * comparison.starts)


def estimate_cells(estimate: Estimate) -> list[str]:
    return [f"{value:z.2f}" if isfinite(value) else "" for value in estimate]


def overall_table(comparison: Comparison, in_seconds: bool) -> PageTable:
    overall = comparison.overall_in_seconds if in_seconds else comparison.overall
    first = overall.index[0]
    rows = []
    for row in overall.itertuples():
        mean = seconds_text(row.value) if in_seconds else passes_text(row.value, comparison)
        ratio = comparison.pairing(row.Index, first, in_seconds=in_seconds).ratio
        ratio = Estimate(1.0) if row.Index == first else ratio
        cells = [mean, *estimate_cells(ratio)] if row.reached else ["-"] * 4
        rows.append([comparison.labels[row.Index], *cells, f"{100 * row.reached:.0f}"])
    unit = "seconds" if in_seconds else "passes"
    return PageTable(["Algorithm", f"Mean {unit}", "× the first", *ENDS, "Arrived, %"], rows)


def problem_table(comparison: Comparison, problem: str) -> PageTable:
    ranking = comparison.ranking_on(problem)
    runs = comparison.runs[comparison.runs.problem == problem]
    likelihoods = runs.groupby("algo").neg_w.median()
    labels = labels_of(comparison.on(problem))
    rows = [
        [
            labels[row.algo],
            *(passes_text(x, comparison) for x in (row.passes, row.passes_low, row.passes_high)),
            seconds_text(row.seconds),
            f"{row.reached * comparison.starts:.0f}",
            str(worse_runs(row, comparison)),
            f"{likelihoods[row.algo]:.4f}",
            f"{row.retreats:g}",
            f"{row.tuning_passes:,.0f}",
            row.settings.replace(",", ", "),
        ]
        for row in ranking.itertuples()
    ]
    header = ["Algorithm", "Median passes", *ENDS, "Seconds", "Runs that arrived"]
    header += ["Runs that ended worse", "−W", "Retreats", "Passes of tuning", "Settings"]
    return PageTable(header, rows)


def headlines_table(comparison: Comparison, yardstick: str) -> PageTable:
    ratios = {
        comparison.labels[algo]: comparison.under_each_choice(algo, yardstick)
        for algo in comparison.arriving
        if algo != yardstick
    }
    return dependence_table(ratios, f"Over {comparison.labels[yardstick]}", with_intervals=False)


def every_choice_table(comparison: Comparison, yardstick: str) -> PageTable:
    rows = [
        [
            comparison.labels[algo],
            "as published" if choice.as_published else "with help",
            "seconds" if choice.in_seconds else "passes",
            f"{LOOSER} ε" if choice.looser else "ε",
            *estimate_cells(pairing.ratio),
            pairing.verdict,
        ]
        for algo in comparison.arriving
        if algo != yardstick
        for choice, pairing in comparison.under_each_choice(algo, yardstick).items()
    ]
    subject = f"Over {comparison.labels[yardstick]}"
    return PageTable([subject, "Help", "Unit", "Accuracy", "Ratio", *ENDS, "Verdict"], rows)


def pairs_table(comparison: Comparison) -> PageTable:
    """Each algorithm against every one that stands above it."""
    order = list(comparison.overall.index)
    rows = []
    for place, algo in enumerate(order):
        for other in order[:place]:
            wins, losses, ratio, verdict = comparison.pairing(algo, other)
            counts = (
                wins,
                losses,
                comparison.ends_below(algo, other),
                comparison.ends_below(other, algo),
            )
            names = comparison.labels[algo], comparison.labels[other]
            rows.append([*names, *estimate_cells(ratio), verdict, *map(str, counts)])
    header = ["Algorithm", "Other", "Ratio of passes", *ENDS, "Verdict", "Runs won", "Runs lost"]
    return PageTable([*header, "Ended worse", "Ended better"], rows)
