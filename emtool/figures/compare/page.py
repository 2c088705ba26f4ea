"""A comparison's page. The answer and its picture come first, and the tables follow."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emtool import __version__
from emtool.figures import charts
from emtool.figures.charts import Line, Look, Scale
from emtool.figures.compare import tables
from emtool.figures.compare.answer import name_in_prose, ranking_answer
from emtool.figures.compare.figures import (
    aim_of,
    largest_finite,
    last_pass_shown,
    looks_of,
    scored_column,
)
from emtool.figures.document import Bullets, Element, Fold, Heading, Markup, Paragraph, as_html
from emtool.figures.picker import Picker
from emtool.studies.compare.ranking import Comparison, labels_of
from emtool.studies.compare.remarks import remarks_on
from emtool.studies.estimates import Estimate
from emtool.studies.lasting import LASTING_PASSES
from emtool.studies.pairs import FAILURE_BUDGETS

UNITS = ("passes", "seconds")
PASS_DEFINITION = "A pass is the work of one step of batch EM, which reads all the data once."
DEPENDENCE_NOTE = (
    "A lead can come from a choice that another author would have made otherwise. So each ratio of "
    "passes is given again after one such choice: all tuned anew without help, in seconds, and at "
    "a looser accuracy. The least and the most are over every combination. A lead is safe to quote "
    "only if its verdict is the same throughout."
)
_REDUCED_NOTICE = "Reduced run (--quick): few rows, starts and problems. Its ranking is a preview."
_HELP_NOTE = (
    "All but auto, which makes these choices itself, were tuned over a warm-up and a sweep through "
    "the rows, and had a retreat after a bad step. A step size that was tuned could also decay. "
    "With a Monte Carlo E-step all were also tuned over averaging their iterates."
)
_CURVE_POINTS = 60  # the most points of a curve after its start, spaced geometrically


def ranking_page(comparison: Comparison, paths: pd.DataFrame, images: list[Element]) -> str:
    """Render a comparison as HTML. `paths` is its convergence table."""
    looks = looks_of(comparison.labels)
    picker = Picker(list(comparison.captions), UNITS, list(looks.values()))
    how_to_read = (
        f"Further left is better, and a bar is a 95 % interval. {PASS_DEFINITION} A run has "
        f"arrived when {aim_of(comparison)} and stays so. {tables.aids_note([comparison])}"
    )
    blocks: list[Element] = [
        *opening_blocks(ranking_answer(comparison), comparison.reduced),
        charts.side_by_side(ratio_chart(comparison, looks, unit) for unit in UNITS),
        Paragraph(how_to_read),
        *_explorer_section(comparison, paths, picker),
        Heading(2, "The ranking in passes"),
        tables.overall_table(comparison, in_seconds=False),
        Heading(2, "The ranking in seconds"),
        tables.overall_table(comparison, in_seconds=True),
        *_dependence_section(comparison),
        *_details_section(comparison, images),
        *method_section([comparison]),
    ]
    return as_html("Comparing EM algorithms", blocks, charts.CSS + picker.css)


def opening_blocks(answer: Sequence[str], reduced: bool) -> list[Element]:
    """The answer, a sentence to a paragraph, after a warning if the run was reduced."""
    blocks: list[Element] = []
    if reduced:
        blocks.append(Paragraph(_REDUCED_NOTICE, warning=True))
    blocks += [Paragraph(sentence) for sentence in answer]
    return blocks


def ratio_chart(
    comparison: Comparison, looks: Mapping[str, Look], unit: str, problem: str | None = None
) -> Markup:
    """Chart each algorithm's ratio to the one with the fewest passes, on a problem or over all."""
    if problem is None:
        shares_reached = comparison.overall.reached
        where = ""
    else:
        shares_reached = comparison.ranking_on(problem).set_index("algo").reached
        where = f" on {problem} (n = {comparison.sizes[problem]:,})"
        # These labels name only the aids that an algorithm had on this problem.
        labels = labels_of(comparison.on(problem))
        looks = {algo: look._replace(label=labels[algo]) for algo, look in looks.items()}

    first = shares_reached.index[0]
    rows: list[tuple[Look, Estimate | str]] = []
    for algo, share_reached in shares_reached.items():
        if share_reached >= 0.5:
            pairing = comparison.pairing(algo, first, problem, in_seconds=unit == "seconds")
            rows.append((looks[algo], pairing.ratio))
        else:
            rows.append((looks[algo], "mostly failed"))
    title = f"{unit.capitalize()}{where}, as a multiple of {name_in_prose(first, comparison)}'s"
    return charts.ratio_chart(title, rows)


def heat_map(
    unit: str, columns: Sequence[str], medians: pd.DataFrame, looks: Mapping[str, Look]
) -> Markup:
    """Chart `medians`, which has a row for each algorithm. Seconds are shown as milliseconds."""
    if unit == "seconds":
        unit = "milliseconds"
        medians = 1000 * medians
    rows = [(looks[algo], row.tolist()) for algo, row in medians.iterrows()]
    title = f"Median {unit}. The darkest are nearest the best of their column; a dash has failed"
    return charts.heat_map(title, columns, rows)


def _convergence_chart(
    comparison: Comparison, paths: pd.DataFrame, looks: Mapping[str, Look], unit: str, problem: str
) -> Markup:
    """Chart each algorithm's median score on one problem, against passes or seconds."""
    column = scored_column(comparison)
    epsilon = comparison.epsilons[problem]
    problem_paths = paths[paths.problem == problem]
    lines = []
    for algo, path in problem_paths.groupby("algo", sort=False):
        last_pass = last_pass_shown(path, column, epsilon)
        shown_passes = [0, *np.geomspace(1, last_pass, _CURVE_POINTS).round()]
        shown = path[path.passes.isin(shown_passes)]
        lines.append(Line(looks[algo], shown[unit].tolist(), shown[column].tolist()))

    # The x axis ends a little after the slowest median that arrived, or else with the paths.
    slowest = largest_finite(comparison.ranking_on(problem)[unit], at_least=0)
    x_end = 1.15 * slowest if slowest > 0 else problem_paths[unit].max()
    x_scale = Scale(0, x_end or 1.0, unit.capitalize(), is_log=False)
    scores = problem_paths[column]
    y_scale = Scale.around([epsilon, *scores[scores > epsilon]], margin=3)

    quantity = "The error ‖h‖²" if column == "h_sq" else "Nats a row below the best likelihood"
    title = f"{quantity} on {problem}, the median run. The dotted line is ε"
    return charts.line_chart(title, lines, x_scale, y_scale, dotted_y=epsilon)


def _explorer_section(comparison: Comparison, paths: pd.DataFrame, picker: Picker) -> list[Element]:
    """The picker, and the charts of every problem in every unit, of which it shows one set."""
    looks = dict(zip(comparison.labels, picker.switchable_looks(), strict=True))
    problems = list(comparison.captions)
    has_several_problems = len(problems) > 1
    heading = "Problem by problem" if has_several_problems else "Along the way"
    blocks: list[Element] = [Heading(2, heading), picker.controls()]
    for unit in UNITS:
        for problem in problems:
            shown = []
            if has_several_problems:
                shown.append(ratio_chart(comparison, looks, unit, problem))
            shown.append(_convergence_chart(comparison, paths, looks, unit, problem))
            blocks.append(picker.shown_for(charts.side_by_side(shown), problem, unit))
        if has_several_problems:
            medians = comparison.ranking.pivot(index="algo", columns="problem", values=unit)
            medians = medians.loc[comparison.overall.index, problems]
            blocks.append(picker.shown_for(heat_map(unit, problems, medians, looks), axis=unit))
    blocks.append(Paragraph(tables.ONE_TUNING))
    return blocks


def _dependence_section(comparison: Comparison) -> list[Element]:
    blocks = dependence_blocks(comparison)
    if not blocks:
        return []
    return [Heading(2, "What each ratio depends on"), Paragraph(DEPENDENCE_NOTE), *blocks]


def dependence_blocks(comparison: Comparison) -> list[Element]:
    """Tables of what the ratios depend on. There are none unless two algorithms arrive.

    The ratios are to the first algorithm, and also to SPIDER-EM, which the paper is about.
    """
    arriving = comparison.arriving
    if len(arriving) < 2:
        return []
    yardsticks = [arriving[0]]
    if "spider-em" in arriving[1:]:
        yardsticks.append("spider-em")

    blocks: list[Element] = []
    if tables.lacks_as_published(comparison):
        blocks.append(Paragraph(tables.NOT_AS_PUBLISHED))
    for yardstick in yardsticks:
        blocks.append(tables.headlines_table(comparison, yardstick))
        every_choice = tables.every_choice_table(comparison, yardstick)
        blocks.append(Fold("Every combination, with its interval", [every_choice]))
    return blocks


def _details_section(comparison: Comparison, images: list[Element]) -> list[Element]:
    """The folded tables of each problem and of all pairs, and the folded figures."""
    blocks: list[Element] = [Heading(2, "More tables and figures")]
    for problem in comparison.captions:
        ranking = tables.problem_table(comparison, problem)
        blocks.append(Fold(comparison.title_of(problem), [ranking]))
    if len(comparison.labels) > 1:
        blocks.append(Fold("Every pair of algorithms", [tables.pairs_table(comparison)]))
    blocks.append(Fold("Figures for a paper", images))
    return blocks


def method_section(comparisons: Sequence[Comparison]) -> list[Element]:
    """The closing section, which says how the algorithms were measured and lists any warnings."""
    first = comparisons[0]
    help_given = _HELP_NOTE if first.rules.helped else "None had help."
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
    warnings = [remark.text for remark in remarks_on(comparisons)]
    if warnings:
        blocks.append(Fold(f"Warnings: {len(warnings)}", [Bullets(warnings)]))
    return blocks
