"""The figures of a comparison."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from emtool.figures.charts import Look
from emtool.figures.style import (
    H_SQ,
    Skip,
    colours_of,
    legend_below,
    line_styles,
    new_panels,
    plain,
    reduced_note,
)
from emtool.studies.compare.campaign import SENSITIVITY_PATIENCE
from emtool.studies.compare.ranking import WORSE, Comparison, Entry, censored
from emtool.studies.compare.trial import MEAN_FIELD
from emtool.support.arrays import Floats
from emtool.support.wording import counted

_WIDEST_RATIO = 64  # where the profile's x axis ends at the latest
_TITLE_WIDTH = 42  # characters
# Where the y axis starts, for a column of the convergence table that is not the score.
_UNSCORED_FLOORS = {"h_sq": 1e-10, "neg_w_gap": WORSE / 1000}
# The quartiles of diverged runs are infinite, so a band is cut off at this finite height.
_HIGHEST_BAND = 1e100
# Two algorithms' crosses at the same γ are set this factor apart, so that both show.
_CROSS_SPACING = 1.09
_PASSES_TICKS = (1, 3, 10, 30, 100, 300, 1000, 3000)


def aim_of(comparison: Comparison) -> str:
    """Say what a run must reach, in words that can follow "until"."""
    epsilon = comparison.epsilon_text
    if comparison.rules.score == MEAN_FIELD:
        return f"‖h‖² ≤ {epsilon}"
    return f"the likelihood is within {epsilon} nats a row of the best"


def looks_of(labels: Mapping[str, str]) -> dict[str, Look]:
    """Give each algorithm in `labels` the look that it has both in figures and on pages."""
    colours = colours_of(labels)
    styles = line_styles(colours.values())
    return {
        algo: Look(labels[algo], colours[algo], style)
        for algo, style in zip(labels, styles, strict=True)
    }


def line_keywords(labels: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Each algorithm's look, as keywords for Matplotlib's `plot`."""
    return {
        algo: {"color": look.colour, "linestyle": look.line_style, "label": plain(look.label)}
        for algo, look in looks_of(labels).items()
    }


def last_pass_shown(path: pd.DataFrame, column: str, threshold: float) -> int:
    """The pass at which an algorithm's rows of the convergence table fall below for good.

    Runs stop soon after ε, so a curve is not drawn beyond that pass.
    """
    passes_above = path.passes[path[column] > threshold]
    return passes_above.to_numpy().max(initial=0) + 1


def largest_finite(values: Floats | pd.Series, at_least: float) -> float:
    array = np.asarray(values)
    return array[np.isfinite(array)].max(initial=at_least)


def _problem_panels(comparison: Comparison, title: str) -> tuple[Figure, dict[str, Axes]]:
    """Make a figure with a titled panel for each problem. The panels come by problem."""
    count = len(comparison.captions)
    per_row = 2 if count == 4 else 3
    figure, axes = new_panels(title + reduced_note(comparison.reduced), count, per_row)
    for panel, (problem, caption) in zip(axes, comparison.captions.items(), strict=True):
        unbroken = caption.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        panel.set_title(plain(fill(f"{problem}: {unbroken}", _TITLE_WIDTH)))
    return figure, dict(zip(comparison.captions, axes, strict=True))


def profile(comparison: Comparison) -> Figure:
    """Draw Dolan and Moré's performance profile, with each problem and start as one instance."""
    title = f"Passes until {aim_of(comparison)} and stays so, after tuning"
    problems = counted(len(comparison.captions), "problem")
    scope = f"{problems}, {counted(comparison.starts, 'start')} each"
    figure, (panel,) = new_panels(f"{title}\n{scope}{reduced_note(comparison.reduced)}", 1)

    looks = line_keywords(comparison.labels)
    largest_ratio = largest_finite(comparison.ratios.to_numpy(), at_least=1)
    widest = float(np.clip(1.1 * largest_ratio, 2, _WIDEST_RATIO))
    for algo in comparison.overall.index:
        ratios = np.sort(comparison.ratios[algo].to_numpy())
        factors = np.concatenate([[1], ratios[ratios < widest], [widest]])
        share_within = np.searchsorted(ratios, factors, "right") / len(ratios)
        panel.step(factors, share_within, **looks[algo], where="post")

    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter(ScalarFormatter())
    panel.set(xlim=(1, widest), ylim=(-0.02, 1.02), ylabel="Share of runs within that factor")
    panel.set_xlabel("Passes, as a multiple of the fewest from the same start")
    return legend_below(figure, [panel])


def convergence(comparison: Comparison, paths: pd.DataFrame, column: str) -> Figure:
    """Draw `h_sq` or `neg_w_gap` of the convergence table against passes, for each problem."""
    if column == "h_sq":
        quantity = H_SQ
        y_label = H_SQ
    else:
        quantity = "Nats a row below the best likelihood from that start"
        y_label = "Gap in $-W$"
    starts = counted(comparison.starts, "start")
    title = f"{quantity}, with the tuned settings\nmedian and quartiles of {starts}"
    figure, panel_of = _problem_panels(comparison, title)
    for problem, panel in panel_of.items():
        _draw_convergence(panel, comparison, problem, paths[paths.problem == problem], column)
    figure.supylabel(y_label, fontsize=10)
    return legend_below(figure, panel_of.values())


def scored_column(comparison: Comparison) -> str:
    """The column of the convergence table that must fall to ε."""
    return "h_sq" if comparison.rules.score == MEAN_FIELD else "neg_w_gap"


def _draw_convergence(
    panel: Axes, comparison: Comparison, problem: str, paths: pd.DataFrame, column: str
) -> None:
    """Draw each algorithm's median and quartiles of `column`, from one problem's `paths`."""
    epsilon = comparison.epsilons[problem]
    is_scored = column == scored_column(comparison)
    threshold = epsilon if is_scored else 0.0
    looks = line_keywords(comparison.labels)
    for algo, path in paths.groupby("algo", sort=False):
        look = looks[str(algo)]
        shown = path[path.passes <= last_pass_shown(path, column, threshold)]
        panel.semilogy(shown.passes, shown[column], **look, linewidth=1.2)
        low = path[f"{column}_low"].clip(upper=_HIGHEST_BAND)
        high = path[f"{column}_high"].clip(upper=_HIGHEST_BAND)
        panel.fill_between(path.passes, low, high, color=look["color"], alpha=0.07, linewidth=0)
    if is_scored or column == "neg_w_gap":
        level = epsilon if is_scored else WORSE
        panel.axhline(level, color="#777777", linestyle=":", linewidth=1)

    # The x axis ends a little after the slowest median that arrived, or else at the budget.
    budget = comparison.rules.passes
    slowest = largest_finite(comparison.ranking_on(problem).passes, at_least=0)
    last_pass = min(1.15 * slowest, budget) if slowest > 0 else budget
    floor = epsilon / 5 if is_scored else _UNSCORED_FLOORS[column]
    highest = largest_finite(paths[column], at_least=floor)
    panel.set(xlabel="Passes", xlim=(0, last_pass), ylim=(floor, 5 * highest))


def sensitivity(comparison: Comparison) -> Figure:
    """Draw the median passes against the step size γ, for each problem."""
    if not any(entry.by_step_size for entry in comparison.entries):
        raise Skip("no algorithm that reached ε has several step sizes in its grid")
    title = (
        "Passes against γ, with the other settings as tuned\nA cross: the median run failed, or "
        f"needed over {SENSITIVITY_PATIENCE} times the tuned one's passes"
    )
    figure, panel_of = _problem_panels(comparison, title)
    for problem, panel in panel_of.items():
        _draw_sensitivity(panel, comparison, problem)
    figure.supylabel("Passes", fontsize=10)
    return legend_below(figure, panel_of.values())


def _draw_sensitivity(panel: Axes, comparison: Comparison, problem: str) -> None:
    """Draw one problem's passes against γ. A γ that fails gets a cross above the budget."""
    looks = line_keywords(comparison.labels)
    cross_height = 1.3 * comparison.rules.passes
    varied = [entry for entry in comparison.on(problem) if entry.by_step_size]
    if not varied:
        panel.text(0.5, 0.5, "No runs with γ varied", ha="center", transform=panel.transAxes)
    for k, entry in enumerate(varied):
        look = looks[entry.algo]
        gammas, passes = _median_passes_by_step_size(comparison, entry)
        failed = np.isinf(passes)
        panel.plot(gammas, np.where(failed, np.nan, passes), marker="o", ms=4, **look)
        places_from_middle = k - (len(varied) - 1) / 2
        cross_gammas = gammas[failed] * _CROSS_SPACING**places_from_middle
        cross_heights = np.full(failed.sum(), cross_height)
        panel.plot(cross_gammas, cross_heights, "x", ms=5, color=look["color"])

    panel.set(xlabel="γ", xscale="log", yscale="log")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    bottom, _ = panel.get_ylim()
    panel.set_yticks([tick for tick in _PASSES_TICKS if bottom <= tick <= cross_height])


def _median_passes_by_step_size(comparison: Comparison, entry: Entry) -> tuple[Floats, Floats]:
    """An entry's step sizes in ascending order, and the median passes at each: both (steps,).

    A median is infinite where the median run failed.
    """
    best_likelihoods = comparison.best_found(entry.problem)
    gammas = np.array(sorted(entry.by_step_size))
    medians = []
    for gamma in gammas:
        scores = comparison.scores(entry.problem, entry.by_step_size[gamma], best_likelihoods)
        medians.append(np.median(censored(scores)))
    return gammas, np.array(medians)
