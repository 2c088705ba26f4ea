"""The figures of a comparison at several sizes."""

from collections.abc import Iterable
from math import inf
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.figures.compare.figures import line_keywords, titled
from emtool.figures.style import legend_below, panels, plain, plain_ticks
from emtool.studies.compare.scaling import MEASURES, Scaling
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.studies.estimates import censored, median_estimate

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
    """By algorithm and size: the median's `value`, `low` and `high`. A failure counts as inf."""
    runs = scaling.runs[scaling.runs.problem == problem].groupby(["algo", "n"], sort=False)
    estimates = {place: median_estimate(censored(own, measure)) for place, own in runs}
    return pd.DataFrame(estimates.values(), pd.MultiIndex.from_tuples(estimates)).sort_index()


def problem_title(scaling: Scaling, problem: str) -> str:
    """With what must fall to ε."""
    comparisons = scaling.by_problem[problem]
    epsilons = {n: each.epsilons[problem] for n, each in comparisons.items()}
    if comparisons[min(comparisons)].rules.score == MEAN_FIELD:
        return f"{problem}, to ‖h‖² ≤ {_span(epsilons.values())}"
    in_all = _span(n * epsilon for n, epsilon in epsilons.items())
    if "…" not in in_all:
        return f"{problem}, to {in_all} nats over all the data"
    return f"{problem}, to {_span(epsilons.values())} nats a row"


def _span(values: Iterable[float]) -> str:
    """One number, or else the first and the last."""
    first, *others = dict.fromkeys(f"{value:.3g}" for value in values)
    return f"{first} … {others[-1]}" if others else first


def crossover_in(scaling: Scaling, problem: str, measure: str) -> int | None:
    """None for the paper's two measures, in which it is not judged."""
    if measure not in ("passes", "seconds"):
        return None
    return scaling.crossover(problem, scaling.headline._replace(in_seconds=measure == "seconds"))


def _draw(panel: Axes, scaling: Scaling, problem: str, measure: str) -> None:
    medians = medians_of(scaling, problem, measure)
    medians = medians.where((medians > 0) & (medians < inf))
    for algo, look in line_keywords(scaling.labels).items():
        own = medians.loc[algo]
        panel.plot(own.index, own.value, marker="o", markersize=4, **look)
        panel.fill_between(
            own.index, own.low, own.high, color=look["color"], alpha=0.1, linewidth=0
        )
    if crossover := crossover_in(scaling, problem, measure):
        panel.axvline(crossover, color="#444444", linestyle=":", label="Sampling wins from here on")
    sizes = list(scaling.by_problem[problem])
    panel.set(xscale="log", xlim=(sizes[0] / 1.4, sizes[-1] * 1.4))
    if np.isfinite(medians.value).any():
        panel.set_yscale("log")
        if measure == "passes":
            plain_ticks(panel.yaxis)


def against_n(scaling: Scaling, measures: tuple[str, ...] = MEASURES) -> Figure:
    """A column for each problem, and a row for each measure. A single problem takes two by two."""
    problems = list(scaling.by_problem)
    starts = scaling.comparisons[0].starts
    title = (
        f"Work to a lasting accuracy, tuned at each n: medians of {starts} starts, with 95 % bands"
    )
    per_row = max(2, len(problems))
    figure, axes = panels(titled(title, scaling.reduced), len(problems) * len(measures), per_row)
    figure.set_figwidth(max(11, 2.9 * per_row))
    places = [(measure, problem) for measure in measures for problem in problems]
    for panel, (measure, problem) in zip(axes, places, strict=True):
        _draw(panel, scaling, problem, measure)
        if problem == problems[0]:
            panel.set_ylabel(_AXIS_LABELS[measure])
        if measure == measures[0] or len(problems) == 1:
            panel.set_title(plain(fill(problem_title(scaling, problem), _TITLE_WIDTH)))
        if measure == measures[-1] or len(problems) == 1:
            panel.set_xlabel("Observations, $n$")
    return legend_below(figure, axes)
