"""Figures of ‖h‖², the distance from a stationary point."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.figures.curves import Curve, ProblemCurves
from emtool.figures.style import H_SQ, Skip, legend_below, panels, runs_text
from emtool.paper.study import first_at_epoch, outer_loop_table


def _runs_note(curves: Sequence[Curve]) -> str:
    counts = {curve.run_count for curve in curves if curve.algo != "em"} or {1}
    return "up to " * (len(counts) > 1) + runs_text(max(counts))


def _median_with_quartiles(axes: Axes, curve: Curve, x: str) -> None:
    points = curve.across_runs()
    places = points[x].median()
    axes.semilogy(places, points.h_sq.median(), **curve.look)
    if curve.faint:
        return
    low = points.h_sq.quantile(0.25)
    high = points.h_sq.quantile(0.75)
    axes.fill_between(places, low, high, color=curve.colour, alpha=0.18, linewidth=0)


def quantiles(problem: ProblemCurves) -> Figure:
    title = problem.title(f"Quantiles of {H_SQ} over {_runs_note(problem.curves)}")
    figure, axes = panels(title, 2, sharey=True)
    for panel, level in zip(axes, (0.25, 0.75), strict=True):
        for curve in problem.with_faint:
            points = curve.across_runs()
            panel.semilogy(points.epoch.median(), points.h_sq.quantile(level), **curve.look)
        panel.set(title=f"Quantile {level}", xlabel="Epoch")
    axes[0].set_ylabel(H_SQ)
    return legend_below(figure, axes)


def _boxplots(problem: ProblemCurves, curves: list[Curve], epochs: Sequence[int]) -> Figure:
    samples = {
        epoch: [(c, x) for c in curves if len(x := first_at_epoch(c.rows, epoch).h_sq)]
        for epoch in epochs
    }
    samples = {e: boxes for e, boxes in samples.items() if any(len(x) > 1 for _, x in boxes)}
    if not samples:
        raise Skip(f"it needs --repeats 2 or more, run to epoch {epochs[0]}")
    title = problem.title(f"{H_SQ} over {_runs_note(curves)}, outliers removed")
    figure, axes = panels(title, len(samples))
    for panel, (epoch, boxes) in zip(axes, samples.items(), strict=True):
        for position, (curve, values) in enumerate(boxes):
            panel.boxplot(
                values,
                positions=[position],
                widths=0.6,
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": curve.colour + "55", "edgecolor": curve.colour},
                medianprops={"color": curve.colour, "linewidth": 2},
            )
        labels = [curve.label for curve, _ in boxes]
        panel.set_xticks(range(len(boxes)), labels, rotation=35, ha="right", rotation_mode="anchor")
        panel.set(title=f"Epoch {epoch}", yscale="log")
    axes[0].set_ylabel(H_SQ)
    return figure


def early_boxplots(problem: ProblemCurves) -> Figure:
    return _boxplots(problem, problem.curves, (20, 40, 60))


def late_boxplots(problem: ProblemCurves) -> Figure:
    return _boxplots(problem, [c for c in problem.curves if c.algo != "online-em"], (60, 80, 110))


def every_path(problem: ProblemCurves) -> Figure:
    title = problem.title(f"{H_SQ} along every path")
    figure, axes = panels(title, len(problem.curves), per_row=4, sharey=True)
    for panel, curve in zip(axes, problem.curves, strict=True):
        opacity = max(0.3, curve.run_count**-0.5)
        for run in curve.runs():
            panel.semilogy(run.epoch, run.h_sq, color=curve.colour, alpha=opacity, linewidth=0.9)
        panel.set(title=f"{curve.label}, {runs_text(curve.run_count)}", xlabel="Epoch")
    figure.supylabel(H_SQ, fontsize=10)
    return figure


def cost(problem: ProblemCurves) -> Figure:
    title = f"{H_SQ} against work: median and quartiles of {_runs_note(problem.curves)}"
    figure, axes = panels(problem.title(title), 2, sharey=True)
    for curve in problem.with_faint:
        _median_with_quartiles(axes[0], curve, "ce_count")
        _median_with_quartiles(axes[1], curve, "seconds")
    axes[0].set(xlabel="Conditional expectations", ylabel=H_SQ)
    axes[1].set(xlabel="Seconds of the algorithm's own work")
    return legend_below(figure, axes)


def restart_rate(problem: ProblemCurves) -> Figure:
    curves = [c for c in problem.of("spider-em-pl") if c.rows.outer_loop.max() > 1]
    if not curves:
        raise Skip("it needs two outer loops of spider-em-pl")
    figure, (axes,) = panels(problem.title("SPIDER-EM-PL: a linear rate is a straight line"), 1)
    for curve in curves:
        for run in curve.runs():
            starts = run.drop_duplicates("outer_loop")
            axes.semilogy(starts.outer_loop, starts.h_sq, color=curve.colour, alpha=0.2, lw=0.7)
        medians = outer_loop_table(curve.rows).median(axis=1)
        look = curve.look | {
            "linewidth": 2.5,
            "label": f"{curve.label}, median of {runs_text(curve.run_count)}",
        }
        axes.semilogy(np.asarray(medians.index), medians, **look)
    axes.set(xlabel="Outer loops completed", ylabel=H_SQ)
    return legend_below(figure, [axes])


def double_counting(problem: ProblemCurves) -> Figure:
    algos = sorted({c.algo for c in problem.all_curves if c.double_count}, reverse=True)
    if not algos:
        raise Skip("it needs runs of iem or fiem with --double-count")
    title = "A row drawn twice in a batch, counted once or twice: median and quartiles"
    figure, axes = panels(problem.title(title), len(algos), sharey=True)
    for panel, algo in zip(axes, algos, strict=True):
        for curve in problem.all_curves:
            if curve.algo == algo:
                _median_with_quartiles(panel, curve, "epoch")
        panel.axhline(1e-6, color="#777777", linestyle=":", label="The paper's floor, $10^{-6}$")
        panel.set_xlabel("Epoch")
    axes[0].set_ylabel(H_SQ)
    return legend_below(figure, axes)
