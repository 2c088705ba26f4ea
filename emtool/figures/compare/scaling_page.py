"""The page of a comparison at several sizes."""

from collections.abc import Mapping

from emtool.figures import charts
from emtool.figures.charts import Line, Look, Scale
from emtool.figures.compare import page, tables
from emtool.figures.compare.answer import name_in_prose, scaling_answer
from emtool.figures.compare.figures import looks_of
from emtool.figures.compare.scaling_figures import (
    MEASURE_NAMES,
    crossover_in,
    medians_of,
    problem_title,
    slope_of,
)
from emtool.figures.dependence import columns_for
from emtool.figures.document import Element, Fold, Heading, Markup, PageTable, Paragraph, as_html
from emtool.figures.picker import Picker
from emtool.studies.compare.scaling import Scaling
from emtool.studies.dependence import Variation

_CROSSOVER_NOTE = (
    "The size from which the best method that samples needs clearly less than every method that "
    "only makes full passes, there and at each larger size. Those methods may still begin with a "
    "warm-up. auto is left out, as it does either. A dash: not at the largest size tried."
)
_SLOPES_NOTE = (
    "Of ln(median) on ln n, over the sizes at which most runs arrived. Batch EM, with the same "
    "number of steps at any n, has 0 and 1. The paper bounds SPIDER-EM's by 0 and 1/2, and those "
    "of sEM-vr and FIEM by 2/3, each with the settings of its theory. A warm-up's M-steps count, "
    "and grow as √n. An interval is left out where failed runs leave it open."
)


def scaling_page(scaling: Scaling, images: list[Element]) -> str:
    """Render a comparison at several sizes as HTML."""
    problems = list(scaling.by_problem)
    looks = looks_of(scaling.labels)
    picker = Picker(problems, list(MEASURE_NAMES.values()), list(looks.values()))
    blocks: list[Element] = [
        *page.opening_blocks(scaling_answer(scaling), scaling.reduced),
        *_overview(scaling, looks),
        *_explorer_section(scaling, picker),
        *_crossover_section(scaling),
        Heading(2, "Slopes"),
        Paragraph(_SLOPES_NOTE),
        *(_slopes_table(scaling, problem) for problem in problems),
        *_sizes_section(scaling),
        Fold("Figures for a paper", images),
        *page.method_section(scaling.comparisons),
    ]
    return as_html("EM algorithms against n", blocks, charts.CSS + picker.css)


def _overview(scaling: Scaling, looks: Mapping[str, Look]) -> list[Element]:
    """The opening charts: each problem's passes, and also the seconds if there is just one."""
    units = page.UNITS if len(scaling.by_problem) == 1 else ("passes",)
    line_charts = []
    for problem in scaling.by_problem:
        line_charts += [_line_chart(scaling, problem, unit, looks) for unit in units]
    how_to_read = (
        "Lower is better, and sampling wins from the dotted line on. A point is missing where most "
        f"runs failed. {page.PASS_DEFINITION} {tables.aids_note(scaling.comparisons)}"
    )
    return [charts.legend(looks.values()), charts.side_by_side(line_charts), Paragraph(how_to_read)]


def _line_chart(scaling: Scaling, problem: str, measure: str, looks: Mapping[str, Look]) -> Markup:
    """Chart each algorithm's medians of one measure against n, and mark the crossover."""
    medians = medians_of(scaling, problem, measure).value
    lines = [
        Line(look, medians[algo].index.tolist(), medians[algo].tolist())
        for algo, look in looks.items()
    ]
    sizes = list(scaling.by_problem[problem])
    return charts.line_chart(
        f"{problem_title(scaling, problem)}: median {MEASURE_NAMES[measure]}",
        lines,
        x_scale=Scale.around(sizes, "Observations, n", margin=1.3),
        y_scale=Scale.around(medians, margin=1.3),
        dotted_x=crossover_in(scaling, problem, measure),
        with_points=True,
    )


def _explorer_section(scaling: Scaling, picker: Picker) -> list[Element]:
    """The picker, and the charts of every problem in every measure, of which it shows one set."""
    looks = dict(zip(scaling.labels, picker.switchable_looks(), strict=True))
    blocks: list[Element] = [Heading(2, "Problem by problem"), picker.controls()]
    for problem, by_size in scaling.by_problem.items():
        at_largest_size = by_size[max(by_size)]
        for measure, measure_name in MEASURE_NAMES.items():
            shown = [_line_chart(scaling, problem, measure, looks)]
            if measure in page.UNITS:
                shown.append(page.ratio_chart(at_largest_size, looks, measure, problem))
                shown.append(_heat_map(scaling, problem, measure, looks))
            blocks.append(picker.shown_for(charts.side_by_side(shown), problem, measure_name))
    blocks.append(Paragraph(tables.ONE_TUNING))
    return blocks


def _heat_map(scaling: Scaling, problem: str, unit: str, looks: Mapping[str, Look]) -> Markup:
    """Chart one problem's medians, with a row for each algorithm and a column for each size."""
    medians = medians_of(scaling, problem, unit).value.unstack()
    columns = [f"n = {charts.short_number(n)}" for n in scaling.by_problem[problem]]
    return page.heat_map(unit, columns, medians.loc[list(looks)], looks)


def _crossover_section(scaling: Scaling) -> list[Element]:
    """The section on where sampling wins, if both kinds of method were entered."""
    contests = _contests_table(scaling)
    if not contests.rows:
        return []
    return [
        Heading(2, "From which size sampling wins"),
        Paragraph(_CROSSOVER_NOTE),
        _crossover_table(scaling),
        Fold("The contest at each size", [contests]),
    ]


def _crossover_table(scaling: Scaling) -> PageTable:
    """Tabulate the size from which sampling wins, for each problem under each choice."""
    choices = columns_for(scaling.headline)
    rows = []
    for problem in scaling.by_problem:
        cells = [_crossover_cell(scaling, problem, choice) for choice in choices.values()]
        rows.append([problem, *cells])
    return PageTable(["Problem", *choices], rows)


def _crossover_cell(scaling: Scaling, problem: str, choice: Variation) -> str:
    if not scaling.contests(problem, choice):
        return "not run"
    n = scaling.crossover(problem, choice)
    return "-" if n is None else f"{n:,}"


def _contests_table(scaling: Scaling) -> PageTable:
    """Compare the best sampling method with the best full-pass method, at each problem and size."""
    rows = []
    for problem, by_size in scaling.by_problem.items():
        for n, contest in scaling.contests(problem, scaling.headline).items():
            comparison = by_size[n]
            sampler = name_in_prose(contest.sampler, comparison)
            full_pass = name_in_prose(contest.full_pass, comparison)
            ratio = comparison.pairing(contest.sampler, contest.full_pass).ratio
            rows.append([problem, f"{n:,}", sampler, full_pass, *tables.estimate_cells(ratio)])
    header = [
        "Problem",
        "n",
        "The best that samples",
        "The best with full passes",
        "Ratio of passes",
        *tables.INTERVAL_TITLES,
    ]
    return PageTable(header, rows)


def _slopes_table(scaling: Scaling, problem: str) -> PageTable:
    """Tabulate each algorithm's slopes on one problem, in the paper's two measures."""
    rows = []
    for algo, label in scaling.labels.items():
        k_opt = slope_of(scaling, problem, algo, "k_opt")
        k_ce = slope_of(scaling, problem, algo, "k_ce_minus_n")
        rows.append([label, *tables.estimate_cells(k_opt), *tables.estimate_cells(k_ce)])
    header = [problem, "K_Opt", *tables.INTERVAL_TITLES, "K_CE − n", *tables.INTERVAL_TITLES]
    return PageTable(header, rows)


def _sizes_section(scaling: Scaling) -> list[Element]:
    """The section with the folded ranking of each problem at each size."""
    blocks: list[Element] = [Heading(2, "Size by size"), Paragraph(page.DEPENDENCE_NOTE)]
    for problem, by_size in scaling.by_problem.items():
        for comparison in by_size.values():
            ranking = tables.problem_table(comparison, problem)
            title = comparison.title_of(problem)
            blocks.append(Fold(title, [ranking, *page.dependence_blocks(comparison)]))
    return blocks
