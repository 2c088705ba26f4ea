"""Figures of the objective, −W."""

from matplotlib.figure import Figure

from emtool.figures.curves import ProblemCurves
from emtool.figures.style import legend_below, new_panels

_EARLY_EPOCHS = 25  # where the early part of a run ends and the late part begins
_MOST_SINGLE_PATHS = 4


def mean_likelihood(problem: ProblemCurves) -> Figure:
    """Draw the mean of −W over the runs: its early epochs, and beside them any late ones."""
    spans = _epoch_spans(max(curve.rows.epoch.max() for curve in problem.curves))
    figure, axes = new_panels(problem.title("Log-likelihood, mean over runs"), len(spans))
    for panel, (first, last) in zip(axes, spans, strict=True):
        for curve in problem.curves_with_faint:
            means = curve.across_runs()[["epoch", "neg_w"]].mean()
            # A logging point may lie a fraction beyond its whole epoch.
            shown = means[means.epoch.between(first, last + 0.99)]
            panel.plot(shown.epoch, shown.neg_w + problem.likelihood_offset, **curve.look)
        panel.set(title=f"Epochs {first} to {last:.4g}", xlabel="Epoch")
    axes[0].set_ylabel(problem.likelihood_label)
    return legend_below(figure, axes)


def _epoch_spans(last_epoch: float) -> list[tuple[int, float]]:
    """The first and last epoch of each panel. Only very short runs are shown from epoch 0."""
    if last_epoch > 2:
        last_epoch = int(last_epoch)
    first_epoch = 1 if last_epoch > 2 else 0
    spans = [(first_epoch, min(last_epoch, _EARLY_EPOCHS))]
    if last_epoch > _EARLY_EPOCHS + 1:
        spans.append((_EARLY_EPOCHS, last_epoch))
    return spans


def single_paths(problem: ProblemCurves) -> Figure:
    """Draw −W along single runs of FIEM, sEM-vr and SPIDER-EM, in a panel for each seed."""
    curves = problem.curves_of("fiem", "sem-vr", "spider-em")
    all_seeds = {seed for curve in curves for seed in curve.rows.seed.unique()}
    seeds = sorted(all_seeds)[:_MOST_SINGLE_PATHS]
    fewest_epochs = min(curve.rows.epoch.max() for curve in curves)
    first_epoch = _EARLY_EPOCHS if fewest_epochs > 2 * _EARLY_EPOCHS else 0

    title = problem.title(f"Log-likelihood along single paths, from epoch {first_epoch}")
    figure, axes = new_panels(title, len(seeds), per_row=2)
    for panel, seed in zip(axes, seeds, strict=True):
        for curve in curves:
            run = curve.rows[(curve.rows.seed == seed) & (curve.rows.epoch >= first_epoch)]
            panel.plot(run.epoch, run.neg_w + problem.likelihood_offset, **curve.look)
        panel.set(title=f"Seed {seed}", xlabel="Epoch")
    figure.supylabel(problem.likelihood_label, fontsize=10)
    return legend_below(figure, axes)
