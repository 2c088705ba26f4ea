"""Figures of the two studies that test the paper's theory beyond its own experiment."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.complexity import draw_medians
from emtool.figures.style import legend_below, new_panels, reduced_note, use_decimal_ticks
from emtool.paper.study import SyntheticStudy


def figures(study: SyntheticStudy, reduced: bool) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each of the two studies."""
    note = reduced_note(reduced)
    yield "complexity-tuned", _tuned(study, note)
    yield "random-stop", _random_stop(study.random_stops, note)


def _tuned(study: SyntheticStudy, note: str) -> Figure:
    """Draw the tuned methods' passes against n: as in the paper's boxes, and at best sampling."""
    epsilon = study.tuned.epsilon[0]
    title = rf"Work to a lasting $\|h\|^2 \leq$ {epsilon:g}, each method tuned at each $n$"
    subtitle = f"median and quartiles of {study.tuned.trial.nunique()} trials{note}"
    figure, axes = new_panels(f"{title}\n{subtitle}", 2, sharey=True)
    batch_em = study.tuned[study.tuned.algo == "em"]
    readings = {
        "As boxed: batches drawn with replacement": study.tuned,
        "With each method's best sampling": pd.concat([batch_em, study.best_sampling]),
    }
    for panel, (reading, trials) in zip(axes, readings.items(), strict=True):
        # One blank setting joins an algorithm's points into a curve, though each n has its own.
        curves = trials.assign(setting_id="", label=None)
        in_passes = curves.assign(k_ce_minus_n=trials.k_ce_minus_n / trials.n)
        draw_medians(panel, in_passes, "n", "k_ce_minus_n")
        panel.set(xlabel="Rows, $n$", title=reading, ylabel="Passes after the first")
        use_decimal_ticks(panel.yaxis)
    return legend_below(figure, axes)


def _random_stop(stops: pd.DataFrame, note: str) -> Figure:
    """Draw the mean ‖h‖² at a uniformly random stop against the number of updates, for each n."""
    title = r"SPIDER-EM with $b = k_\mathrm{in} = \lceil\sqrt{n}\rceil$, stopped at a uniform time"
    figure, (panel,) = new_panels(f"{title}\nmean of {stops.trial.nunique()} trials{note}", 1)
    for (n, stops_at_n), marker in zip(stops.groupby("n"), "os^vD", strict=False):
        means = stops_at_n.groupby("updates").h_sq.mean()
        panel.loglog(means.index, means, marker=marker, label=f"n = {n:,}")

    # A guide of slope −1 spans the last curve drawn, and ends a factor of 3 above it.
    updates = means.index[[0, -1]]
    guide = 3 * means.iloc[-1] * updates[-1] / updates
    panel.loglog(updates, guide, ":", color="#555555", label="1 / updates")
    panel.set(xlabel=r"Updates, $k_\mathrm{in} k_\mathrm{out}$")
    panel.set(ylabel=r"$E\|h(\hat S_{\tau,\xi-1})\|^2$")
    return legend_below(figure, [panel])
