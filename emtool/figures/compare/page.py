"""A comparison's page. The answer and its picture come first, and the tables follow."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emtool import __version__
from emtool.figures import charts
from emtool.figures.charts import Line, Look, Scale
from emtool.figures.compare import tables
from emtool.figures.compare.answer import answer, name_in_prose
from emtool.figures.compare.figures import aim_of, looks_of
from emtool.figures.document import Bullets, Element, Fold, Heading, Markup, Paragraph, as_html
from emtool.figures.picker import Picker
from emtool.studies.compare.ranking import Comparison, labels_of
from emtool.studies.compare.remarks import remarks_on
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.estimates import Estimate
from emtool.studies.lasting import LASTING_PASSES
from emtool.studies.pairs import FAILURE_BUDGETS

UNITS = ("passes", "seconds")
A_PASS = "A pass is the work of one step of batch EM, which reads all the data once."
DEPENDENCE = (
    "A lead can come from a choice that another author would have made otherwise. So each ratio of "
    "passes is given again after one such choice: all tuned anew without help, in seconds, and at "
    "a looser accuracy. The least and the most are over every combination. A lead is safe to quote "
    "only if its verdict is the same throughout."
)
_NOTICE = "Reduced run (--quick): few rows, starts and problems. Its ranking is a preview."
_HELP = (
    "All but auto, which makes these choices itself, were tuned over a warm-up and a sweep through "
    "the rows, and had a retreat after a bad step. A step size that was tuned could also decay. "
    "With a Monte Carlo E-step all were also tuned over averaging their iterates."
)
_CURVE_POINTS = 60


def opening(sentences: Sequence[str], reduced: bool) -> list[Element]:
    notice: list[Element] = [Paragraph(_NOTICE, warning=True)] if reduced else []
    return [*notice, *map(Paragraph, sentences)]


def ratio_chart(
    comparison: Comparison, looks: Mapping[str, Look], unit: str, problem: str | None = None
) -> Markup:
    """Against the first in passes, on one problem or over all."""
    if problem is None:
        reached = comparison.overall.reached
    else:
        labels = labels_of(comparison.on(problem))
        looks = {algo: look._replace(label=labels[algo]) for algo, look in looks.items()}
        reached = comparison.ranking_on(problem).set_index("algo").reached
    first = reached.index[0]
    rows: list[tuple[Look, Estimate | str]] = []
    for algo, share in reached.items():
        ratio = comparison.pairing(algo, first, problem, in_seconds=unit == "seconds").ratio
        rows.append((looks[algo], ratio if share >= 0.5 else "mostly failed"))
    where = "" if problem is None else f" on {problem} (n = {comparison.sizes[problem]:,})"
    title = f"{unit.capitalize()}{where}, as a multiple of {name_in_prose(first, comparison)}'s"
    return charts.ratio_chart(title, rows)


def heat_map(
    unit: str, columns: Sequence[str], medians: pd.DataFrame, looks: Mapping[str, Look]
) -> Markup:
    """`medians` has a row for each algorithm."""
    name, factor = ("milliseconds", 1000) if unit == "seconds" else (unit, 1)
    rows = [(looks[algo], (factor * row).tolist()) for algo, row in medians.iterrows()]
    title = f"Median {name}. The darkest are nearest the best of their column; a dash has failed"
    return charts.heat_map(title, columns, rows)


def _curves(
    comparison: Comparison, paths: pd.DataFrame, looks: Mapping[str, Look], unit: str, problem: str
) -> Markup:
    is_mean_field = comparison.rules.score == MEAN_FIELD
    column = "h_sq" if is_mean_field else "neg_w_gap"
    epsilon = comparison.epsilons[problem]
    own = paths[paths.problem == problem]
    lines = []
    for algo, rows in own.groupby("algo", sort=False):
        # Runs stop soon after ε, so a curve ends where it falls below for good.
        last = rows.passes[rows[column] > epsilon].to_numpy().max(initial=0) + 1
        kept = rows[rows.passes.isin(np.r_[0, np.geomspace(1, last, _CURVE_POINTS).round()])]
        lines.append(Line(looks[algo], kept[unit].tolist(), kept[column].tolist()))
    needed = comparison.ranking_on(problem)[unit]
    needed = needed[np.isfinite(needed)].to_numpy()
    width = 1.15 * needed.max(initial=0) or own[unit].max() or 1.0
    x_scale = Scale(0, width, unit.capitalize(), is_log=False)
    y_scale = Scale.around([epsilon, *own[column][own[column] > epsilon]], margin=3)
    error = "The error ‖h‖²" if is_mean_field else "Nats a row below the best likelihood"
    title = f"{error} on {problem}, the median run. The dotted line is ε"
    return charts.line_chart(title, lines, x_scale, y_scale, dotted_y=epsilon)


def _explorer(comparison: Comparison, paths: pd.DataFrame, picker: Picker) -> list[Element]:
    looks = dict(zip(comparison.labels, picker.looks(), strict=True))
    problems = list(comparison.captions)
    blocks: list[Element] = [Heading(2, "Problem by problem" if problems[1:] else "Along the way")]
    blocks.append(picker.controls())
    for unit in UNITS:
        for problem in problems:
            shown = [_curves(comparison, paths, looks, unit, problem)]
            if problems[1:]:
                shown.insert(0, ratio_chart(comparison, looks, unit, problem))
            blocks.append(picker.shown_for(charts.side_by_side(shown), problem, unit))
        if problems[1:]:
            medians = comparison.ranking.pivot(index="algo", columns="problem", values=unit)
            medians = medians.loc[comparison.overall.index, problems]
            blocks.append(picker.shown_for(heat_map(unit, problems, medians, looks), axis=unit))
    return [*blocks, Paragraph(tables.ONE_TUNING)]


def dependence_blocks(comparison: Comparison) -> list[Element]:
    """Against the first, and against SPIDER-EM, which the paper is about."""
    arriving = comparison.arriving
    if len(arriving) < 2:
        return []
    blocks: list[Element] = []
    if comparison.rules.helped and not comparison.as_published:
        blocks.append(Paragraph(tables.NOT_AS_PUBLISHED))
    for yardstick in dict.fromkeys([arriving[0], *({"spider-em"} & {*arriving})]):
        blocks.append(tables.headlines_table(comparison, yardstick))
        every_choice = tables.every_choice_table(comparison, yardstick)
        blocks.append(Fold("Every combination, with its interval", [every_choice]))
    return blocks


def closing(comparisons: Sequence[Comparison]) -> list[Element]:
    """How it was measured, and any warnings."""
    first = comparisons[0]
    help_given = _HELP if first.rules.helped else "None had help."
    method = [
        f"Every algorithm ran from the same starts, {first.starts} on each problem, for at most "
        f"{first.rules.passes:g} passes. A run has arrived when it is within ε and stays so for "
        f"{LASTING_PASSES} more passes, which are not charged. With a Monte Carlo E-step it must "
        "stay for as long again as it took. Warm-ups and work that was taken back count.",
        f"Each was tuned on each problem, from other starts and by one rule. {help_given}",
        "A problem's figures are medians over the starts, with distribution-free 95 % intervals. "
        "Means and ratios are geometric, with Student's intervals, and count a failed run as "
        f"{FAILURE_BUDGETS} budgets. Two algorithms tie if their ratio's interval reaches 1. A run "
        f"has ended worse if its likelihood is over {first.tolerance:g} nats a row below the best "
        "from its start. Seconds are on one core, and favour compiled algorithms over plug-ins.",
        f"Made by emtool {__version__}.",
    ]
    blocks: list[Element] = [Heading(2, "How it was measured"), *map(Paragraph, method)]
    if remarks := remarks_on(comparisons):
        blocks.append(Fold(f"Warnings: {len(remarks)}", [Bullets([x.text for x in remarks])]))
    return blocks


def ranking_page(comparison: Comparison, paths: pd.DataFrame, images: list[Element]) -> str:
    picker = Picker(list(comparison.captions), UNITS, looks_of(comparison.labels))
    looks = dict(zip(comparison.labels, picker.algorithms, strict=True))
    blocks = opening(answer(comparison), comparison.reduced)
    blocks.append(charts.side_by_side(ratio_chart(comparison, looks, unit) for unit in UNITS))
    how_to_read = (
        f"Further left is better, and a bar is a 95 % interval. {A_PASS} A run has arrived when "
        f"{aim_of(comparison)} and stays so. {tables.aids_note([comparison])}"
    )
    blocks += [Paragraph(how_to_read), *_explorer(comparison, paths, picker)]
    for unit in UNITS:
        table = tables.overall_table(comparison, in_seconds=unit == "seconds")
        blocks += [Heading(2, f"The ranking in {unit}"), table]
    if dependence := dependence_blocks(comparison):
        blocks += [Heading(2, "What each ratio depends on"), Paragraph(DEPENDENCE), *dependence]
    blocks.append(Heading(2, "More tables and figures"))
    for problem, caption in comparison.captions.items():
        blocks.append(Fold(f"{problem}: {caption}", [tables.problem_table(comparison, problem)]))
    if len(comparison.labels) > 1:
        blocks.append(Fold("Every pair of algorithms", [tables.pairs_table(comparison)]))
    blocks += [Fold("Figures for a paper", images), *closing([comparison])]
    return as_html("Comparing EM algorithms", blocks, charts.CSS + picker.css)
