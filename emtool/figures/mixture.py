"""Figures of a fitted mixture."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emtool.figures.style import legend_below, panels, plain
from emtool.fitting.description import criterion_label, means_and_deviations, telling_columns
from emtool.fitting.job import Outcome
from emtool.models.families import FAMILIES
from emtool.models.families.family import VARIANCES
from emtool.support.arrays import Floats

_POINTS, _POINTS_OF_THE_RAREST, _PROFILE_COLUMNS, _IN_LEGEND = 4000, 40, 30, 20
_TEN = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#882255",
    "#999933",
    "#332288",
    "#777777",
)


def _colour(k: int, g: int) -> Any:
    return _TEN[k] if g <= len(_TEN) else colormaps["turbo"](k * 0.382 % 1)


def _label(k: int, weight: float) -> str:
    return f"{k} ({weight:.0%})" if k < _IN_LEGEND else ""


def _name(outcome: Outcome, j: int) -> str:
    layout = outcome.model.layout
    return plain(layout.columns[j][:40] if layout.named else f"column {layout.columns[j]}")


def criterion(outcome: Outcome) -> Figure:
    figure, (axes,) = panels("The criterion against the number of components; lower is better", 1)
    figure.set_figheight(3.6)
    axes.plot(
        *zip(*((x.g, x.criterion) for x in outcome.candidates), strict=True), "o-", color=_TEN[0]
    )
    axes.plot(outcome.best.g, outcome.best.criterion, "o", ms=13, mfc="none", mec=_TEN[3], mew=2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Components, K", ylabel=criterion_label(outcome.options.criterion))
    return figure


def _plane(outcome: Outcome, columns: list[int]) -> tuple[Floats, Floats]:
    """Each component's mean and covariance in these of the file's columns."""
    model, family = outcome.model, FAMILIES[outcome.model.family]
    g, p = model.parameters["means"].shape
    each = family.per_component(model.parameters["covariances"], g, p)
    transform = model.transform
    axes = (
        transform.axes[:, columns]
        if transform and transform.axes is not None
        else np.eye(p)[:, columns]
    )
    axes = axes * transform.scale[columns] if transform else axes
    spread = each[..., None] * axes if family.layout == VARIANCES else each @ axes
    return means_and_deviations(model)[0][:, columns], axes.T @ spread


def _shown_rows(outcome: Outcome, k: int) -> np.ndarray:
    """A share of the sample, but never so few that a small component is lost from sight."""
    assigned = outcome.assignments
    own = assigned.rows[assigned.labels == k]
    count = max(_POINTS_OF_THE_RAREST, _POINTS * len(own) // len(assigned.rows))
    return np.sort(np.random.default_rng(k).permutation(own)[:count])


def scatter(outcome: Outcome) -> Figure:
    model = outcome.model
    order = [int(j) for j in telling_columns(model)]
    if len(order) == 1:
        return _density(outcome)
    pairs = [order[:2], *[order[2:4]] * (len(order) > 3), *[order[::2]] * (len(order) == 3)]
    if FAMILIES[model.family].has_target:
        pairs = [[j, len(order) - 1] for j in order if j < len(order) - 1][:2]
    figure, axes = panels("Rows by component, with each component's 95 % ellipse", len(pairs))
    turn = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(turn), np.sin(turn)])
    for panel, columns in zip(axes, pairs, strict=True):
        for k, (mean, covariance) in enumerate(zip(*_plane(outcome, columns), strict=True)):
            colour, weight = _colour(k, outcome.best.g), model.parameters["weights"][k]
            points = outcome.original.data[_shown_rows(outcome, k)][:, columns]
            size = 5 if len(outcome.assignments.rows) < 1000 else 3
            panel.plot(*points.T, "o", ms=size, mew=0, alpha=0.5, color=colour)
            values, directions = np.linalg.eigh(covariance)
            outline = mean[:, None] + directions * np.sqrt(values.clip(0)) @ circle
            panel.plot(*outline, color=colour, label=_label(k, weight))
        panel.set(xlabel=_name(outcome, columns[0]), ylabel=_name(outcome, columns[1]))
    return legend_below(figure, axes)


def _density(outcome: Outcome) -> Figure:
    figure, (axes,) = panels("The rows, and each component's share of the density", 1)
    values = outcome.original.data[outcome.assignments.rows, 0]
    seen = ~np.isnan(values)
    axes.hist(
        values[seen], 80, density=True, weights=outcome.assignments.weights[seen], color="#CCCCCC"
    )
    top, weights = axes.get_ylim()[1], outcome.model.parameters["weights"]
    steps = np.linspace(-4, 4, 200)
    for k, (mean, deviation) in enumerate(zip(*means_and_deviations(outcome.model), strict=True)):
        heights = weights[k] * np.exp(-(steps**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        axes.plot(
            mean + deviation * steps,
            heights,
            color=_colour(k, len(weights)),
            label=_label(k, weights[k]),
        )
    axes.set(xlabel=_name(outcome, 0), ylabel="Density", ylim=(0, 1.2 * top))
    return legend_below(figure, [axes])


def profiles(outcome: Outcome) -> Figure:
    weights, (means, deviations) = (
        outcome.model.parameters["weights"],
        means_and_deviations(outcome.model),
    )
    centre = weights @ means
    scale = np.sqrt(weights @ (np.square(means - centre) + deviations**2)) + 1e-300
    shown = np.sort(telling_columns(outcome.model)[:_PROFILE_COLUMNS])
    figure, (axes,) = panels("Each component's mean ± its standard deviation, column by column", 1)
    figure.set_figwidth(11)
    _draw_profiles(
        axes, ((means - centre) / scale)[:, shown], (deviations / scale)[:, shown], weights
    )
    axes.set_xticks(range(len(shown)), [_name(outcome, j) for j in shown], rotation=30, ha="right")
    axes.set_ylabel("Standard deviations from the overall mean")
    return legend_below(figure, [axes])


def _draw_profiles(axes: Axes, means: Floats, deviations: Floats, weights: Floats) -> None:
    g, places = len(weights), np.arange(means.shape[1])
    for k in range(g):
        look: dict[str, Any] = {"color": _colour(k, g), "label": _label(k, weights[k])}
        axes.errorbar(
            places + 0.5 * ((k + 0.5) / g - 0.5), means[k], deviations[k], fmt="o", ms=5, **look
        )
    axes.axhline(0, color="#777777", linewidth=0.8)
