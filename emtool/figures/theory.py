"""Figures of the two studies that test the paper's theory beyond its own experiment."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.complexity import draw_medians
from emtool.figures.style import REDUCED, legend_below, panels, plain_ticks
from emtool.paper.study import SyntheticStudy


def figures(study: SyntheticStudy, reduced: bool) -> Iterator[tuple[str, Figure]]:
    note = f" — {REDUCED}" if reduced else ""
    yield "complexity-tuned", _tuned(study, note)
    yield "random-stop", _random_stop(study.random_stops, note)


def _tuned(study: SyntheticStudy, note: str) -> Figure:
    epsilon = study.tuned.epsilon[0]
    title = rf"Work to a lasting $\|h\|^2 \leq$ {epsilon:g}, each method tuned at each $n$"
    spread = f"median and quartiles of {study.tuned.trial.nunique()} trials{note}"
    figure, axes = panels(f"{title}\n{spread}", 2, sharey=True)
    batch_em = study.tuned[study.tuned.algo == "em"]
    readings = {
        "As boxed: batches drawn with replacement": study.tuned,
        "With each method's best sampling": pd.concat([batch_em, study.best_sampling]),
    }
    for panel, (reading, trials) in zip(axes, readings.items(), strict=True):
        curves = trials.assign(
            setting_id="", label=None, k_ce_minus_n=trials.k_ce_minus_n / trials.n
        )
        draw_medians(panel, curves, "n", "k_ce_minus_n")
        panel.set(xlabel="Rows, $n$", title=reading, ylabel="Passes after the first")
        plain_ticks(panel.yaxis)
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
