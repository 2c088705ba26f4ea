"""Where each algorithm ends, start by start."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.curves import problems_in
from emtool.figures.style import H_SQ, Skip, legend_below, panels

_SAME_BUT_FOR_THE_START = ["data_sha256", "model", "components", "reg_covar", "reduced"]


def across_starts(metrics: pd.DataFrame, runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    seeded = runs[runs.run_id.isin(metrics.run_id.unique()) & runs.init_seed.notna()]
    groups = [g for _, g in seeded.groupby(_SAME_BUT_FOR_THE_START) if g.init_seed.nunique() > 1]
    if not groups:
        raise Skip("it needs runs with more than one --init-seed")
    for group in groups:
        yield group.problem_id.min()[:6] * (len(groups) > 1), _figure(metrics, group)


def _figure(metrics: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    starts = {
        int(seed): problems_in(metrics[metrics.run_id.isin(own.run_id)], own)[0]
        for seed, own in runs.groupby("init_seed")
    }
    seed, first = next(iter(starts.items()))
    title = first.title("The end of every run, from each start").replace(f", init seed {seed}", "")
    figure, axes = panels(title, 2, per_row=1, sharex=True)
    figure.set_size_inches(11, 7.5)
    for position, problem in enumerate(starts.values()):
        for k, curve in enumerate(problem.curves):
            ends = curve.rows.groupby("run_id").tail(1)
            places = [position + 0.8 * ((k + 0.5) / len(problem.curves) - 0.5)] * len(ends)
            look: dict[str, Any] = {**curve.look, "linestyle": "", "marker": "o", "markersize": 4.5}
            axes[0].plot(places, ends.neg_w + problem.constant, **look)
            axes[1].semilogy(places, ends.h_sq, **look)
    for panel in axes:
        panel.grid(False, axis="x")
        for position in range(0, len(starts), 2):
            panel.axvspan(position - 0.5, position + 0.5, color="#F3F3F3", zorder=0)
    axes[0].set_ylabel(first.likelihood_label.replace(", without", ",\nwithout"))
    axes[1].set(ylabel=H_SQ, xlabel="Init seed", xlim=(-0.5, len(starts) - 0.5))
    axes[1].set_xticks(range(len(starts)), map(str, starts))
    return legend_below(figure, axes)
