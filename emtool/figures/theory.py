"""Figures of the two studies that test the paper's theory beyond its own experiment."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.complexity import draw_medians
from emtool.figures.style import REDUCED, legend_below, panels
from emtool.paper.study import SyntheticStudy


def figures(study: SyntheticStudy, reduced: bool) -> Iterator[tuple[str, Figure]]:
    note = f" — {REDUCED}" if reduced else ""
    yield "complexity-tuned", _tuned(study.tuned, note)
    yield "random-stop", _random_stop(study.random_stops, note)


def _tuned(trials: pd.DataFrame, note: str) -> Figure:
    title = (
        rf"Work to a lasting $\|h\|^2 \leq$ {trials.epsilon[0]:g}, each method tuned at each $n$"
    )
    spread = f"median and quartiles of {trials.trial.nunique()} trials{note}"
    figure, axes = panels(f"{title}\n{spread}", 2)
    curves = trials.assign(setting_id="", label=None)
    draw_medians(axes[0], curves, "n", "k_ce_minus_n")
    draw_medians(
        axes[1], curves.assign(k_ce_minus_n=trials.k_ce_minus_n / trials.n), "n", "k_ce_minus_n"
    )
    axes[0].set(xlabel="Rows, $n$", title="Conditional expectations after the first pass")
    axes[1].set(xlabel="Rows, $n$", title="The same, in passes", ylabel="Passes")
    return legend_below(figure, axes)


def _random_stop(rows: pd.DataFrame, note: str) -> Figure:
    title = r"SPIDER-EM with $b = k_\mathrm{in} = \lceil\sqrt{n}\rceil$, stopped at a uniform time"
    figure, (axes,) = panels(f"{title}\nmean of {rows.trial.nunique()} trials{note}", 1)
    for (n, own), marker in zip(rows.groupby("n"), "os^vD", strict=False):
        means = own.groupby("updates").h_sq.mean()
        axes.loglog(means.index, means, marker=marker, label=f"n = {n:,}")
    ends = means.index[[0, -1]]
    axes.loglog(
        ends, 3 * means.iloc[-1] * ends[-1] / ends, ":", color="#555555", label="1 / updates"
    )
    axes.set(xlabel=r"Updates, $k_\mathrm{in} k_\mathrm{out}$")
    axes.set(ylabel=r"$E\|h(\hat S_{\tau,\xi-1})\|^2$")
    return legend_below(figure, [axes])
