"""Figures of the objective, −W."""

from matplotlib.figure import Figure

from emtool.figures.curves import ProblemCurves
from emtool.figures.style import legend_below, panels

_EARLY_EPOCHS = 25
_SINGLE_PATHS = 4


def mean_likelihood(problem: ProblemCurves) -> Figure:
    last = max(curve.rows.epoch.max() for curve in problem.curves)
    last = int(last) if last > 2 else last
    spans = [(1 if last > 2 else 0, min(last, _EARLY_EPOCHS))]
    spans += [(_EARLY_EPOCHS, last)] * bool(last > _EARLY_EPOCHS + 1)
    figure, axes = panels(problem.title("Log-likelihood, mean over runs"), len(spans))
    for panel, (first, final) in zip(axes, spans, strict=True):
        for curve in problem.with_faint:
            means = curve.across_runs()[["epoch", "neg_w"]].mean()
            shown = means[means.epoch.between(first, final + 0.99)]
            panel.plot(shown.epoch, shown.neg_w + problem.constant, **curve.look)
        panel.set(title=f"Epochs {first} to {final:.4g}", xlabel="Epoch")
    axes[0].set_ylabel(problem.likelihood_label)
    return legend_below(figure, axes)


def single_paths(problem: ProblemCurves) -> Figure:
    curves = problem.of("fiem", "sem-vr", "spider-em")
    seeds = sorted({seed for curve in curves for seed in curve.rows.seed.unique()})[:_SINGLE_PATHS]
    shortest = min(curve.rows.epoch.max() for curve in curves)
    first = _EARLY_EPOCHS if shortest > 2 * _EARLY_EPOCHS else 0
    title = problem.title(f"Log-likelihood along single paths, from epoch {first}")
    figure, axes = panels(title, len(seeds), per_row=2)
    for panel, seed in zip(axes, seeds, strict=True):
        for curve in curves:
            run = curve.rows[(curve.rows.seed == seed) & (curve.rows.epoch >= first)]
            panel.plot(run.epoch, run.neg_w + problem.constant, **curve.look)
        panel.set(title=f"Seed {seed}", xlabel="Epoch")
    figure.supylabel(problem.likelihood_label, fontsize=10)
    return legend_below(figure, axes)
