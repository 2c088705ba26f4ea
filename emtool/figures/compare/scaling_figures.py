"""The figures of a comparison at several sizes, and the numbers that its page also shows."""

from collections.abc import Iterable
from itertools import product
from math import inf
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.figures.compare.figures import line_keywords
from emtool.figures.style import legend_below, new_panels, plain, reduced_note, use_decimal_ticks
from emtool.studies.compare.scaling import MEASURES, Scaling
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.estimates import Estimate, censored, median_estimate
from emtool.support.wording import counted

MEASURE_NAMES = {
    "passes": "passes",
    "seconds": "seconds",
    "k_opt": "M-steps, K_Opt",
    "k_ce_minus_n": "conditional expectations, K_CE − n",
}
_AXIS_LABELS = {
    "k_opt": r"M-steps, $K_\mathrm{Opt}$",
    "k_ce_minus_n": r"Cond. expectations, $K_\mathrm{CE} - n$",
    "passes": "Passes",
    "seconds": "Seconds",
}
_TITLE_WIDTH = 30  # characters


def medians_of(scaling: Scaling, problem: str, measure: str) -> pd.DataFrame:
    """The medians of a measure on one problem, in which a failed run counts as infinite.

    The index is (algorithm, n), and the columns are `value`, `low` and `high`.
    """
    runs = scaling.runs[scaling.runs.problem == problem]
    estimates = {
        algo_and_n: median_estimate(censored(group, measure))
        for algo_and_n, group in runs.groupby(["algo", "n"], sort=False)
    }
    return pd.DataFrame(estimates.values(), pd.MultiIndex.from_tuples(estimates)).sort_index()


def slope_of(scaling: Scaling, problem: str, algo: str, measure: str) -> Estimate:
    """The slope of ln(median) on ln n, with its interval."""
    slopes = scaling.slopes.set_index(["problem", "algo", "measure"]).sort_index()
    row = slopes.loc[problem, algo, measure]
    return Estimate(row.slope, row.slope_low, row.slope_high)


def problem_title(scaling: Scaling, problem: str) -> str:
    """A problem's name, followed by the accuracy that its runs must reach."""
    by_size = scaling.by_problem[problem]
    epsilons = {n: comparison.epsilons[problem] for n, comparison in by_size.items()}
    if by_size[min(by_size)].rules.score == MEAN_FIELD:
        return f"{problem}, to ‖h‖² ≤ {_span(epsilons.values())}"
    # An ε such as 0.1/n is the same number of nats over all the data at every size.
    totals = _distinct_texts(n * epsilon for n, epsilon in epsilons.items())
    if len(totals) == 1:
        return f"{problem}, to {totals[0]} nats over all the data"
    return f"{problem}, to {_span(epsilons.values())} nats a row"


def _distinct_texts(values: Iterable[float]) -> list[str]:
    """Write the values to three digits, in order and without repeats."""
    return list(dict.fromkeys(f"{value:.3g}" for value in values))


def _span(values: Iterable[float]) -> str:
    """Write the values as one number if they agree, and otherwise as "first … last"."""
    texts = _distinct_texts(values)
    return texts[0] if len(texts) == 1 else f"{texts[0]} … {texts[-1]}"


def crossover_in(scaling: Scaling, problem: str, measure: str) -> int | None:
    """The size from which sampling wins, if any. It is judged only in passes and in seconds."""
    if measure not in ("passes", "seconds"):
        return None
    choice = scaling.headline._replace(in_seconds=measure == "seconds")
    return scaling.crossover(problem, choice)


def against_n(scaling: Scaling, measures: tuple[str, ...] = MEASURES) -> Figure:
    """Draw the work against n, with a column for each problem and a row for each measure.

    With a single problem, the measures are set two to a row instead.
    """
    problems = list(scaling.by_problem)
    is_single_problem = len(problems) == 1
    starts = scaling.comparisons[0].starts
    title = (
        f"Work to a lasting accuracy, tuned at each n: medians of {counted(starts, 'start')}, "
        "with 95 % bands"
    )
    contents = list(product(measures, problems))
    per_row = max(2, len(problems))
    figure, axes = new_panels(title + reduced_note(scaling.reduced), len(contents), per_row)
    figure.set_figwidth(max(11, 2.9 * per_row))
    for panel, (measure, problem) in zip(axes, contents, strict=True):
        _draw_measure(panel, scaling, problem, measure)
        if problem == problems[0]:
            panel.set_ylabel(_AXIS_LABELS[measure])
        if measure == measures[0] or is_single_problem:
            panel.set_title(plain(fill(problem_title(scaling, problem), _TITLE_WIDTH)))
        if measure == measures[-1] or is_single_problem:
            panel.set_xlabel("Observations, $n$")
    return legend_below(figure, axes)


def _draw_measure(panel: Axes, scaling: Scaling, problem: str, measure: str) -> None:
    """Draw each algorithm's medians of one measure on one problem, and mark the crossover."""
    medians = medians_of(scaling, problem, measure)
    # What a logarithmic axis cannot show becomes NaN, which leaves a gap.
    medians = medians.where((medians > 0) & (medians < inf))
    for algo, look in line_keywords(scaling.labels).items():
        curve = medians.loc[algo]
        panel.plot(curve.index, curve.value, marker="o", markersize=4, **look)
        panel.fill_between(
            curve.index, curve.low, curve.high, color=look["color"], alpha=0.1, linewidth=0
        )
    crossover = crossover_in(scaling, problem, measure)
    if crossover is not None:
        panel.axvline(crossover, color="#444444", linestyle=":", label="Sampling wins from here on")

    sizes = list(scaling.by_problem[problem])
    panel.set(xscale="log", xlim=(sizes[0] / 1.4, sizes[-1] * 1.4))
    if np.isfinite(medians.value).any():
        panel.set_yscale("log")
        if measure == "passes":
            use_decimal_ticks(panel.yaxis)
