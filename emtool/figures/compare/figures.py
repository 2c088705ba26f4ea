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
    REDUCED,
    Skip,
    colours_of,
    legend_below,
    line_styles,
    panels,
    plain,
)
from emtool.studies.compare.campaign import SENSITIVITY_PATIENCE
from emtool.studies.compare.ranking import WORSE, Comparison, censored
from emtool.studies.compare.trial import MEAN_FIELD

_WIDEST_RATIO = 64
_TITLE_WIDTH = 42  # characters


def aim_of(comparison: Comparison) -> str:
    epsilon = comparison.epsilon_text
    if comparison.rules.score == MEAN_FIELD:
        return f"‖h‖² ≤ {epsilon}"
    return f"the likelihood is within {epsilon} nats a row of the best"


def looks_of(labels: Mapping[str, str]) -> list[Look]:
    """The same in the figures and on the pages."""
    colours = colours_of(labels).values()
    return list(map(Look, labels.values(), colours, line_styles(colours)))


def line_keywords(labels: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Each algorithm's look, as Matplotlib takes it."""
    return {
        algo: {"color": look.colour, "linestyle": look.line_style, "label": plain(look.label)}
        for algo, look in zip(labels, looks_of(labels), strict=True)
    }


def titled(text: str, reduced: bool) -> str:
    return f"{text} — {REDUCED}" if reduced else text


def _by_problem(comparison: Comparison, text: str) -> tuple[Figure, dict[str, Axes]]:
    count = len(comparison.captions)
    figure, axes = panels(titled(text, comparison.reduced), count, per_row=2 if count == 4 else 3)
    for panel, (name, caption) in zip(axes, comparison.captions.items(), strict=True):
        unbroken = caption.replace(" = ", "\xa0=\xa0")
        panel.set_title(plain(fill(f"{name}: {unbroken}", _TITLE_WIDTH)))
    return figure, dict(zip(comparison.captions, axes, strict=True))


def profile(comparison: Comparison) -> Figure:
    """Dolan and Moré's performance profile, with each problem and start as one instance."""
    ratios = comparison.ratios
    looks = line_keywords(comparison.labels)
    title = f"Passes until {aim_of(comparison)} and stays so, after tuning"
    scope = f"{len(comparison.captions)} problem(s), {comparison.starts} start(s) each"
    figure, (axes,) = panels(titled(f"{title}\n{scope}", comparison.reduced), 1)
    finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
    widest = float(np.clip(1.1 * finite.max(initial=1), 2, _WIDEST_RATIO))
    for algo in comparison.overall.index:
        own = np.sort(ratios[algo].to_numpy())
        places = np.concatenate([[1], own[own < widest], [widest]])
        axes.step(
            places, np.searchsorted(own, places, "right") / len(own), **looks[algo], where="post"
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(xlim=(1, widest), ylim=(-0.02, 1.02), ylabel="Share of runs within that factor")
    axes.set_xlabel("Passes, as a multiple of the fewest from the same start")
    return legend_below(figure, [axes])


def convergence(comparison: Comparison, paths: pd.DataFrame, column: str) -> Figure:
    """`column` of the convergence table: h_sq or neg_w_gap."""
    quantity = H_SQ if column == "h_sq" else "Nats a row below the best likelihood from that start"
    text = (
        f"{quantity}, with the tuned settings\nmedian and quartiles of {comparison.starts} start(s)"
    )
    figure, axes = _by_problem(comparison, text)
    looks = line_keywords(comparison.labels)
    rules = comparison.rules
    is_scored = (column == "h_sq") == (rules.score == MEAN_FIELD)
    for problem, panel in axes.items():
        epsilon = comparison.epsilons[problem]
        floor = epsilon / 5 if is_scored else {"h_sq": 1e-10, "neg_w_gap": WORSE / 1000}[column]
        on_problem = paths[paths.problem == problem]
        for algo, rows in on_problem.groupby("algo", sort=False):
            look = looks[str(algo)]
            # Runs stop soon after ε, so a curve ends where it falls below for good.
            above = rows.passes[rows[column] > epsilon * is_scored]
            line = rows[rows.passes <= above.to_numpy().max(initial=0) + 1]
            panel.semilogy(line.passes, line[column], **look, linewidth=1.2)
            low, high = (rows[f"{column}_{end}"].clip(upper=1e100) for end in ("low", "high"))
            panel.fill_between(rows.passes, low, high, color=look["color"], alpha=0.07, linewidth=0)
        if is_scored or column == "neg_w_gap":
            level = epsilon if is_scored else WORSE
            panel.axhline(level, color="#777777", linestyle=":", linewidth=1)
        needed = comparison.ranking_on(problem).passes
        needed = needed[np.isfinite(needed)]
        top = on_problem[column][np.isfinite(on_problem[column])].to_numpy().max(initial=floor)
        last = min(1.15 * needed.to_numpy().max(initial=0) or rules.passes, rules.passes)
        panel.set(xlabel="Passes", xlim=(0, last), ylim=(floor, 5 * top))
    figure.supylabel(H_SQ if column == "h_sq" else "Gap in $-W$", fontsize=10)
    return legend_below(figure, axes.values())


def sensitivity(comparison: Comparison) -> Figure:
    if not any(entry.by_step_size for entry in comparison.entries):
        raise Skip("no algorithm that reached ε has several step sizes in its grid")
    text = (
        "Passes against γ, with the other settings as tuned\nA cross: the median run failed, or "
        f"needed over {SENSITIVITY_PATIENCE} times the tuned one's passes"
    )
    figure, axes = _by_problem(comparison, text)
    looks = line_keywords(comparison.labels)
    top = 1.3 * comparison.rules.passes
    for problem, panel in axes.items():
        varied = [entry for entry in comparison.on(problem) if entry.by_step_size]
        best = comparison.best_found(problem)
        if not varied:
            panel.text(0.5, 0.5, "No runs with γ varied", ha="center", transform=panel.transAxes)
        for k, entry in enumerate(varied):
            gammas = np.array(sorted(entry.by_step_size))
            look = looks[entry.algo]
            scores = (comparison.scores(entry.problem, entry.by_step_size[x], best) for x in gammas)
            passes = np.array([np.median(censored(each)) for each in scores])
            failed = np.isinf(passes)
            panel.plot(gammas, np.where(failed, np.nan, passes), marker="o", ms=4, **look)
            apart = gammas[failed] * 1.09 ** (k - (len(varied) - 1) / 2)
            panel.plot(apart, np.full(failed.sum(), top), "x", ms=5, color=look["color"])
        panel.set(xlabel="γ", xscale="log", yscale="log")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        ticks = [x for x in (1, 3, 10, 30, 100, 300, 1000, 3000) if panel.get_ylim()[0] <= x <= top]
        panel.set_yticks(ticks)
    figure.supylabel("Passes", fontsize=10)
    return legend_below(figure, axes.values())
