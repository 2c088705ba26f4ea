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
)
from emtool.figures.dependence import columns_for
from emtool.figures.document import Element, Fold, Heading, Markup, PageTable, Paragraph, as_html
from emtool.figures.picker import Picker
from emtool.studies.compare.scaling import Scaling
from emtool.studies.estimates import Estimate

_CROSSOVER = (
    "The size from which the best method that samples needs clearly less than every method that "
    "only makes full passes, there and at each larger size. Those methods may still begin with a "
    "warm-up. auto is left out, as it does either. A dash: not at the largest size tried."
)
_SLOPES = (
    "Of ln(median) on ln n, over the sizes at which most runs arrived. Batch EM, with the same "
    "number of steps at any n, has 0 and 1. The paper bounds SPIDER-EM's by 0 and 1/2, and those "
    "of sEM-vr and FIEM by 2/3, each with the settings of its theory. A warm-up's M-steps count, "
    "and grow as √n. An interval is left out where failed runs leave it open."
)


def _line_chart(scaling: Scaling, problem: str, measure: str, looks: Mapping[str, Look]) -> Markup:
    medians = medians_of(scaling, problem, measure).value
    lines = [
        Line(x, medians[algo].index.tolist(), medians[algo].tolist()) for algo, x in looks.items()
    ]
    return charts.line_chart(
        f"{problem_title(scaling, problem)}: median {MEASURE_NAMES[measure]}",
        lines,
        Scale.around(scaling.by_problem[problem], "Observations, n", margin=1.3),
        Scale.around(medians, margin=1.3),
        dotted_x=crossover_in(scaling, problem, measure),
        with_points=True,
    )


def _explorer(scaling: Scaling, picker: Picker) -> list[Element]:
    looks = dict(zip(scaling.labels, picker.looks(), strict=True))
    blocks: list[Element] = [Heading(2, "Problem by problem"), picker.controls()]
    for problem, sizes in scaling.by_problem.items():
        for measure, name in MEASURE_NAMES.items():
            shown = [_line_chart(scaling, problem, measure, looks)]
            if measure in page.UNITS:
                medians = medians_of(scaling, problem, measure).value.unstack().loc[list(looks)]
                columns = [f"n = {charts.short_number(n)}" for n in sizes]
                shown.append(page.ratio_chart(sizes[max(sizes)], looks, measure, problem))
                shown.append(page.heat_map(measure, columns, medians, looks))
            blocks.append(picker.shown_for(charts.side_by_side(shown), problem, name))
    return [*blocks, Paragraph(tables.ONE_TUNING)]


def _crossover_table(scaling: Scaling) -> PageTable:
    choices = columns_for(scaling.headline)
    rows = []
    for problem in scaling.by_problem:
        row = [problem]
        for choice in choices.values():
            n = scaling.crossover(problem, choice)
            row.append(
                "not run" if not scaling.contests(problem, choice) else f"{n:,}" if n else "-"
            )
        rows.append(row)
    return PageTable(["Problem", *choices], rows)


def _contests_table(scaling: Scaling) -> PageTable:
    rows = []
    for problem, sizes in scaling.by_problem.items():
        for n, (sampler, rival, _) in scaling.contests(problem, scaling.headline).items():
            names = [name_in_prose(algo, sizes[n]) for algo in (sampler, rival)]
            ratio = sizes[n].pairing(sampler, rival).ratio
            rows.append([problem, f"{n:,}", *names, *tables.estimate_cells(ratio)])
    header = ["Problem", "n", "The best that samples", "The best with full passes"]
    return PageTable([*header, "Ratio of passes", *tables.ENDS], rows)


def _slopes_table(scaling: Scaling, problem: str) -> PageTable:
    slopes = scaling.slopes[scaling.slopes.problem == problem].drop(columns="problem")
    slopes = slopes.set_index(["algo", "measure"]).sort_index()
    rows = []
    for algo, label in scaling.labels.items():
        k_opt, k_ce = (Estimate(*slopes.loc[algo, x]) for x in ("k_opt", "k_ce_minus_n"))
        rows.append([label, *tables.estimate_cells(k_opt), *tables.estimate_cells(k_ce)])
    return PageTable([problem, "K_Opt", *tables.ENDS, "K_CE − n", *tables.ENDS], rows)


def scaling_page(scaling: Scaling, images: list[Element]) -> str:
    problems = list(scaling.by_problem)
    picker = Picker(problems, list(MEASURE_NAMES.values()), looks_of(scaling.labels))
    looks = dict(zip(scaling.labels, picker.algorithms, strict=True))
    blocks = page.opening(scaling_answer(scaling), scaling.reduced)
    units = page.UNITS if len(problems) == 1 else page.UNITS[:1]
    pictures = (_line_chart(scaling, name, unit, looks) for name in problems for unit in units)
    how_to_read = (
        "Lower is better, and sampling wins from the dotted line on. A point is missing where most "
        f"runs failed. {page.A_PASS} {tables.aids_note(scaling.comparisons)}"
    )
    blocks += [charts.legend(looks.values()), charts.side_by_side(pictures), Paragraph(how_to_read)]
    blocks += _explorer(scaling, picker)
    if (contests := _contests_table(scaling)).rows:
        blocks += [Heading(2, "From which size sampling wins"), Paragraph(_CROSSOVER)]
        blocks += [_crossover_table(scaling), Fold("The contest at each size", [contests])]
    blocks += [Heading(2, "Slopes"), Paragraph(_SLOPES)]
    blocks += [_slopes_table(scaling, problem) for problem in problems]
    blocks += [Heading(2, "Size by size"), Paragraph(page.DEPENDENCE)]
    for problem, sizes in scaling.by_problem.items():
        for comparison in sizes.values():
            inside = [
                tables.problem_table(comparison, problem),
                *page.dependence_blocks(comparison),
            ]
            blocks.append(Fold(f"{problem}: {comparison.captions[problem]}", inside))
    blocks += [Fold("Figures for a paper", images), *page.closing(scaling.comparisons)]
    return as_html("EM algorithms against n", blocks, charts.CSS + picker.css)
