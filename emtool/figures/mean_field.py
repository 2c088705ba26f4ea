"""Figures of ‖h‖², the distance from a stationary point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.figures.curves import Curve, ProblemCurves
from emtool.figures.style import H_SQ, Skip, legend_below, new_panels, runs_text
from emtool.paper.study import first_at_epoch, outer_loop_table


class _Box(NamedTuple):
    """One box of a boxplot: ‖h‖² of a curve's runs at one epoch."""

    curve: Curve
    h_sq: pd.Series


def _runs_note(curves: Sequence[Curve]) -> str:
    """Say how many runs the curves have, such as "up to 40 runs". Batch EM does not count."""
    counts = {curve.run_count for curve in curves if curve.algo != "em"}
    most_runs = runs_text(max(counts, default=1))
    return f"up to {most_runs}" if len(counts) > 1 else most_runs


def _draw_median_with_quartiles(panel: Axes, curve: Curve, x_column: str) -> None:
    """Draw the median ‖h‖² of a curve's runs, in a band of quartiles unless the curve is faint."""
    points = curve.across_runs()
    x = points[x_column].median()
    panel.semilogy(x, points.h_sq.median(), **curve.look)
    if curve.faint:
        return
    low = points.h_sq.quantile(0.25)
    high = points.h_sq.quantile(0.75)
    panel.fill_between(x, low, high, color=curve.colour, alpha=0.18, linewidth=0)


def quantiles(problem: ProblemCurves) -> Figure:
    """Draw the lower and the upper quartile of ‖h‖² over the runs, against the epoch."""
    title = problem.title(f"Quantiles of {H_SQ} over {_runs_note(problem.curves)}")
    figure, axes = new_panels(title, 2, sharey=True)
    for panel, level in zip(axes, (0.25, 0.75), strict=True):
        for curve in problem.curves_with_faint:
            points = curve.across_runs()
            panel.semilogy(points.epoch.median(), points.h_sq.quantile(level), **curve.look)
        panel.set(title=f"Quantile {level}", xlabel="Epoch")
    axes[0].set_ylabel(H_SQ)
    return legend_below(figure, axes)


def early_boxplots(problem: ProblemCurves) -> Figure:
    return _boxplots(problem, problem.curves, epochs=(20, 40, 60))


def late_boxplots(problem: ProblemCurves) -> Figure:
    curves = [curve for curve in problem.curves if curve.algo != "online-em"]
    return _boxplots(problem, curves, epochs=(60, 80, 110))


def _boxplots(problem: ProblemCurves, curves: list[Curve], epochs: Sequence[int]) -> Figure:
    """Draw boxplots of ‖h‖², in a panel for each of `epochs` at which a curve has several runs."""
    boxes_by_epoch = {}
    for epoch in epochs:
        boxes = [_Box(curve, first_at_epoch(curve.rows, epoch).h_sq) for curve in curves]
        if any(len(box.h_sq) > 1 for box in boxes):
            boxes_by_epoch[epoch] = [box for box in boxes if not box.h_sq.empty]
    if not boxes_by_epoch:
        raise Skip(f"it needs --repeats 2 or more, run to epoch {epochs[0]}")

    title = problem.title(f"{H_SQ} over {_runs_note(curves)}, outliers removed")
    figure, axes = new_panels(title, len(boxes_by_epoch))
    for panel, (epoch, boxes) in zip(axes, boxes_by_epoch.items(), strict=True):
        _draw_boxes(panel, boxes)
        panel.set(title=f"Epoch {epoch}", yscale="log")
    axes[0].set_ylabel(H_SQ)
    return figure


def _draw_boxes(panel: Axes, boxes: Sequence[_Box]) -> None:
    """Draw the boxes side by side, each in its curve's colour and above its curve's label."""
    for position, box in enumerate(boxes):
        colour = box.curve.colour
        translucent = colour + "55"  # the alpha channel of #RRGGBBAA
        panel.boxplot(
            box.h_sq,
            positions=[position],
            widths=0.6,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": translucent, "edgecolor": colour},
            medianprops={"color": colour, "linewidth": 2},
        )
    labels = [box.curve.label for box in boxes]
    panel.set_xticks(range(len(boxes)), labels, rotation=35, ha="right", rotation_mode="anchor")


def every_path(problem: ProblemCurves) -> Figure:
    """Draw ‖h‖² along every run, in a panel for each curve."""
    title = problem.title(f"{H_SQ} along every path")
    figure, axes = new_panels(title, len(problem.curves), per_row=4, sharey=True)
    for panel, curve in zip(axes, problem.curves, strict=True):
        opacity = max(0.3, curve.run_count**-0.5)
        for run in curve.runs():
            panel.semilogy(run.epoch, run.h_sq, color=curve.colour, alpha=opacity, linewidth=0.9)
        panel.set(title=f"{curve.label}, {runs_text(curve.run_count)}", xlabel="Epoch")
    figure.supylabel(H_SQ, fontsize=10)
    return figure


def cost(problem: ProblemCurves) -> Figure:
    """Draw ‖h‖² against the number of conditional expectations, and against seconds."""
    title = f"{H_SQ} against work: median and quartiles of {_runs_note(problem.curves)}"
    figure, axes = new_panels(problem.title(title), 2, sharey=True)
    count_panel, seconds_panel = axes
    for curve in problem.curves_with_faint:
        _draw_median_with_quartiles(count_panel, curve, "ce_count")
        _draw_median_with_quartiles(seconds_panel, curve, "seconds")
    count_panel.set(xlabel="Conditional expectations", ylabel=H_SQ)
    seconds_panel.set(xlabel="Seconds of the algorithm's own work")
    return legend_below(figure, axes)


def restart_rate(problem: ProblemCurves) -> Figure:
    """Draw ‖h‖² at the start of each outer loop of SPIDER-EM-PL: every run, and their median."""
    curves = [
        curve for curve in problem.curves_of("spider-em-pl") if curve.rows.outer_loop.max() > 1
    ]
    if not curves:
        raise Skip("it needs two outer loops of spider-em-pl")
    figure, (panel,) = new_panels(
        problem.title("SPIDER-EM-PL: a linear rate is a straight line"), 1
    )
    for curve in curves:
        for run in curve.runs():
            starts = run.drop_duplicates("outer_loop")
            panel.semilogy(starts.outer_loop, starts.h_sq, color=curve.colour, alpha=0.2, lw=0.7)
        medians = outer_loop_table(curve.rows).median(axis=1)
        label = f"{curve.label}, median of {runs_text(curve.run_count)}"
        look = curve.look | {"linewidth": 2.5, "label": label}
        panel.semilogy(np.asarray(medians.index), medians, **look)
    panel.set(xlabel="Outer loops completed", ylabel=H_SQ)
    return legend_below(figure, [panel])


def double_counting(problem: ProblemCurves) -> Figure:
    """Draw ‖h‖² with and without double counting, in a panel for each algorithm that has it."""
    algos = sorted({curve.algo for curve in problem.all_curves if curve.double_count}, reverse=True)
    if not algos:
        raise Skip("it needs runs of iem or fiem with --double-count")
    title = "A row drawn twice in a batch, counted once or twice: median and quartiles"
    figure, axes = new_panels(problem.title(title), len(algos), sharey=True)
    for panel, algo in zip(axes, algos, strict=True):
        for curve in problem.all_curves:
            if curve.algo == algo:
                _draw_median_with_quartiles(panel, curve, "epoch")
        panel.axhline(1e-6, color="#777777", linestyle=":", label="The paper's floor, $10^{-6}$")
        panel.set_xlabel("Epoch")
    axes[0].set_ylabel(H_SQ)
    return legend_below(figure, axes)
