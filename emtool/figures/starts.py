"""The figure of where each algorithm ends, start by start."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from emtool.figures.curves import problems_in
from emtool.figures.style import H_SQ, Skip, legend_below, new_panels

# Runs that agree in these columns are on the same problem, except perhaps for its start.
_SAME_BUT_FOR_THE_START = ["data_sha256", "model", "components", "reg_covar", "reduced"]
# The starts are 1 apart on the x axis, and the curves of each spread over this width.
_WIDTH_OF_A_START = 0.8


def across_starts(metrics: pd.DataFrame, runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Yield a file name's suffix and a figure for each problem that ran from several init seeds."""
    has_metrics = runs.run_id.isin(metrics.run_id.unique())
    seeded = runs[has_metrics & runs.init_seed.notna()]
    groups = [
        group
        for _, group in seeded.groupby(_SAME_BUT_FOR_THE_START)
        if group.init_seed.nunique() > 1
    ]
    if not groups:
        raise Skip("it needs runs with more than one --init-seed")
    for group in groups:
        suffix = group.problem_id.min()[:6] if len(groups) > 1 else ""
        yield suffix, _final_values(metrics, group)


def _final_values(metrics: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Draw the final −W and the final ‖h‖² of every run, in a column for each init seed."""
    problem_by_seed = {}
    for seed, seed_runs in runs.groupby("init_seed"):
        seed_metrics = metrics[metrics.run_id.isin(seed_runs.run_id)]
        problem_by_seed[int(seed)] = problems_in(seed_metrics, seed_runs)[0]
    seeds = list(problem_by_seed)
    first_problem = problem_by_seed[seeds[0]]

    title = first_problem.title("The end of every run, from each start")
    title = title.replace(f", init seed {seeds[0]}", "")
    figure, axes = new_panels(title, 2, per_row=1, sharex=True)
    figure.set_size_inches(11, 7.5)
    likelihood_panel, h_sq_panel = axes

    for position, problem in enumerate(problem_by_seed.values()):
        for k, curve in enumerate(problem.curves):
            ends = curve.rows.groupby("run_id").tail(1)
            shift = _WIDTH_OF_A_START * ((k + 0.5) / len(problem.curves) - 0.5)
            x = [position + shift] * len(ends)
            look: dict[str, Any] = {**curve.look, "linestyle": "", "marker": "o", "markersize": 4.5}
            likelihood_panel.plot(x, ends.neg_w + problem.likelihood_offset, **look)
            h_sq_panel.semilogy(x, ends.h_sq, **look)

    # Every other start is shaded, in place of vertical grid lines.
    for panel in axes:
        panel.grid(False, axis="x")
        for position in range(0, len(seeds), 2):
            panel.axvspan(position - 0.5, position + 0.5, color="#F3F3F3", zorder=0)
    likelihood_panel.set_ylabel(first_problem.likelihood_label.replace(", without", ",\nwithout"))
    h_sq_panel.set(ylabel=H_SQ, xlabel="Init seed", xlim=(-0.5, len(seeds) - 0.5))
    h_sq_panel.set_xticks(range(len(seeds)), [str(seed) for seed in seeds])
    return legend_below(figure, axes)
