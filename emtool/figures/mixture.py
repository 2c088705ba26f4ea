"""Figures of a fitted mixture."""

from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emtool.figures.style import legend_below, panels, plain
from emtool.fitting.job import FitOutcome
from emtool.fitting.reporting import description
from emtool.fitting.reporting.description import (
    column_name,
    commonest,
    criterion_label,
    level_label,
    telling_columns,
)
from emtool.models.gaussian.term import gaussian_term
from emtool.models.mixture.term import Profile
from emtool.support.arrays import Data, Floats, Indices

_POINTS = 4000
_POINTS_OF_THE_RAREST = 40
_PROFILE_COLUMNS = 30
_FEW_ROWS = 5
_TINY_SHARE = 0.002
_LEVELS_SHOWN = 32
_LEVELS_A_COLUMN = 8
_NUMBERED_COMPONENTS = 16
_DISTANCE = "Standard deviations from the overall mean"
_FARTHEST = 8
_TAG = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.85}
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


def _label(k: int, weights: Floats) -> str:
    return f"{k} ({weights[k]:.0%})" if len(weights) <= len(_TEN) else ""


def _name(outcome: FitOutcome, j: int) -> str:
    names = [column_name(outcome.model, k)[:40] for k in range(len(outcome.model.layout.columns))]
    return plain(outcome.model.logs.names(names)[j])


def _cells(outcome: FitOutcome, rows: Indices | slice = slice(None)) -> Data:
    """Among those of the assignments."""
    return outcome.model.logs(outcome.assigned_cells[rows])


def _bulk(values: Data, labels: Indices) -> tuple[float, float]:
    """A column's range without the rows that are far from their component, or in a tiny one."""
    seen = ~np.isnan(values)
    groups = [values[seen & (labels == k)] for k in np.unique(labels[seen])]
    sizeable = [x for x in groups if len(x) >= max(_FEW_ROWS, _TINY_SHARE * seen.sum())] or groups
    ends = []
    for own in sizeable:
        low, high = np.quantile(own, [0.05, 0.95])
        ends += [max(own.min(), 2 * low - high), min(own.max(), 2 * high - low)]
    low = min(ends, default=0.0)
    high = max(ends, default=0.0)
    margin = 0.05 * (high - low or abs(high) or 1.0)
    near = values[(values >= low - 10 * margin) & (values <= high + 10 * margin)]
    return float(near.min(initial=low) - margin), float(near.max(initial=high) + margin)


def _note_outside(axes: Axes, outside: Any) -> None:
    if outside.any():
        axes.set_title(f"{outside.sum():,} far row(s) lie outside", loc="right", fontsize=9)


def _moments(outcome: FitOutcome, columns: list[int]) -> tuple[Floats, Floats]:
    """Each component's means and deviations in these columns of numbers."""
    each = {profile.column: profile for profile in description.profiles(outcome.model)}
    means, deviations = np.array([each[j][1:3] for j in columns]).transpose(1, 2, 0)
    return means, deviations


def criterion(outcome: FitOutcome) -> Figure:
    figure, (axes,) = panels("The criterion against the number of components; lower is better", 1)
    figure.set_figheight(3.6)
    axes.plot(
        *zip(*((x.g, x.criterion) for x in outcome.chosen.candidates), strict=True),
        "o-",
        color=_TEN[0],
    )
    axes.plot(
        outcome.chosen.best.g,
        outcome.chosen.best.criterion,
        "o",
        ms=13,
        mfc="none",
        mec=_TEN[3],
        mew=2,
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Components, K", ylabel=criterion_label(outcome.options.criterion))
    return figure


def _shown_rows(outcome: FitOutcome, k: int) -> np.ndarray:
    """A share of the sample, but never so few that a small component is lost from sight."""
    assigned = outcome.chosen.assignments
    own = np.flatnonzero(assigned.labels == k)
    count = max(_POINTS_OF_THE_RAREST, _POINTS * len(own) // len(assigned.rows))
    return np.sort(np.random.default_rng(k).permutation(own)[:count])


def scatter(outcome: FitOutcome) -> Figure:
    """Of the measurements."""
    model = outcome.model
    assigned = outcome.chosen.assignments
    order = [j for j in telling_columns(model) if j < model.layout.n_continuous]
    if len(order) == 1:
        return _density(outcome)
    pairs = [order[:2], *[order[2:4]] * (len(order) > 3), *[order[::2]] * (len(order) == 3)]
    if model.family.has_target:
        pairs = [[j, len(order) - 1] for j in order if j < len(order) - 1][:2]
    figure, axes = panels("Rows by component, with each component's 95 % ellipse", len(pairs))
    turn = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(turn), np.sin(turn)])
    for panel, columns in zip(axes, pairs, strict=True):
        covariances = gaussian_term(model.family).covariances_in(
            model.parameters, model.transform, columns
        )
        for k, mean in enumerate(_moments(outcome, columns)[0]):
            colour = _colour(k, outcome.chosen.best.g)
            points = _cells(outcome, _shown_rows(outcome, k))[:, columns]
            size = 5 if len(outcome.chosen.assignments.rows) < 1000 else 3
            panel.plot(*points.T, "o", ms=size, mew=0, alpha=0.5, color=colour)
            values, directions = np.linalg.eigh(covariances[k])
            outline = mean[:, None] + directions * np.sqrt(values.clip(0)) @ circle
            panel.plot(*outline, color=colour, label=_label(k, model.parameters["weights"]))
            if outcome.chosen.best.g > len(_TEN):  # too many to tell apart by colour
                panel.annotate(str(k), mean, ha="center", va="center", fontsize=8, bbox=_TAG)
        cells = _cells(outcome)[:, columns]
        limits = np.array([_bulk(values, assigned.labels) for values in cells.T])
        _note_outside(panel, ((cells < limits[:, 0]) | (cells > limits[:, 1])).any(axis=1))
        panel.set(xlabel=_name(outcome, columns[0]), ylabel=_name(outcome, columns[1]))
        panel.set(xlim=limits[0], ylim=limits[1])
    return legend_below(figure, axes)


def _density(outcome: FitOutcome) -> Figure:
    figure, (axes,) = panels("The rows, and each component's share of the density", 1)
    values = _cells(outcome)[:, 0]
    seen = ~np.isnan(values)
    (low, high) = _bulk(values, outcome.chosen.assignments.labels)
    _note_outside(axes, (values < low) | (values > high))
    axes.hist(
        values[seen],
        80,
        range=(low, high),
        density=True,
        weights=outcome.chosen.assignments.data.weights_of()[seen],
        color="#CCCCCC",
    )
    top = axes.get_ylim()[1]
    weights = outcome.model.parameters["weights"]
    steps = np.linspace(-4, 4, 200)
    for k, (mean, deviation) in enumerate(zip(*_moments(outcome, [0]), strict=True)):
        heights = weights[k] * np.exp(-(steps**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        axes.plot(
            mean + deviation * steps,
            heights,
            color=_colour(k, len(weights)),
            label=_label(k, weights),
        )
        if len(weights) > len(_TEN):
            axes.annotate(str(k), (mean, min(top, heights.max())), ha="center", fontsize=8)
    axes.set(xlabel=_name(outcome, 0), ylabel="Density", xlim=(low, high), ylim=(0, 1.2 * top))
    return legend_below(figure, [axes])


def profiles(outcome: FitOutcome) -> Figure:
    """Of the columns of numbers."""
    numbers = {x.column for x in description.profiles(outcome.model) if x.level is None}
    shown = sorted([j for j in telling_columns(outcome.model) if j in numbers][:_PROFILE_COLUMNS])
    weights = outcome.model.parameters["weights"]
    (means, deviations) = _moments(outcome, shown)
    sizeable = weights * outcome.data.total >= _FEW_ROWS  # outliers do not set the scale
    shares = weights * (sizeable if sizeable.any() else 1)
    centre = np.average(means, axis=0, weights=shares)
    spread = np.average(np.square(means - centre) + deviations**2, axis=0, weights=shares)
    scale = np.sqrt(spread) + 1e-300
    is_many = len(weights) > len(_TEN)
    what = "mean" if is_many else "mean ± its standard deviation"
    figure, (axes,) = panels(f"Each component's {what}, column by column", 1)
    figure.set_figwidth(11)
    draw = _draw_grid if is_many else _draw_profiles
    draw(axes, (means - centre) / scale, deviations / scale, weights)
    axes.set_xticks(range(len(shown)), [_name(outcome, j) for j in shown], rotation=30, ha="right")
    return legend_below(figure, [axes])


def _draw_profiles(axes: Axes, means: Floats, deviations: Floats, weights: Floats) -> None:
    g = len(weights)
    places = np.arange(means.shape[1])
    for k in range(g):
        look: dict[str, Any] = {"color": _colour(k, g), "label": _label(k, weights)}
        axes.errorbar(
            places + 0.5 * ((k + 0.5) / g - 0.5), means[k], deviations[k], fmt="o", ms=5, **look
        )
    axes.axhline(0, color="#777777", linewidth=0.8)
    near = np.abs(means).max(axis=1) < _FARTHEST
    reach = min(_FARTHEST, 1.05 * (abs(means) + deviations)[near].max(initial=1.0))
    axes.set(ylabel=_DISTANCE, ylim=(-reach, reach))


def _draw_grid(axes: Axes, means: Floats, deviations: Floats, weights: Floats) -> None:
    """A row for each component, where bars would be too many to tell apart."""
    figure = cast(Figure, axes.figure)
    figure.set_size_inches(min(11, 4 + 0.5 * means.shape[1]), 2 + 0.17 * len(weights))
    image = axes.imshow(means, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto")
    figure.colorbar(image, label=_DISTANCE, extend="both")
    axes.set_yticks(range(len(weights)), [f"{k} ({w:.1%})" for k, w in enumerate(weights)], size=8)
    axes.set_ylabel("Component")
    axes.grid(False)


def levels(outcome: FitOutcome) -> Figure:
    """Of the most telling categorical columns, as many as fit."""
    model = outcome.model
    everything = description.profiles(outcome.model)
    groups: list[list[Profile]] = []
    for j in telling_columns(model):
        own = [x for x in everything if x.column == j and x.level is not None]
        own = commonest(own, _LEVELS_A_COLUMN)
        if own and sum(map(len, groups)) + len(own) <= _LEVELS_SHOWN:
            groups.append(own)
    shown = [x for own in groups for x in own]
    weights = model.parameters["weights"]
    shares = np.array([x.means for x in shown])
    figure, (axes,) = panels("Each level's share within each component", 1)
    figure.set_size_inches(min(13, 4.5 + 0.7 * len(weights)), 1.3 + 0.2 * len(shown))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (i, k), share in np.ndenumerate(shares if len(weights) <= _NUMBERED_COMPONENTS else []):
        colour = "white" if share > 0.6 else "black"
        axes.text(k, i, f"{share:.0%}", ha="center", va="center", fontsize=8, color=colour)
    for end in np.cumsum([len(own) for own in groups[:-1]]):
        axes.axhline(end - 0.5, color="#444444", linewidth=0.8)
    labels = [level_label(column_name(model, x.column)[:30], x)[:55] for x in shown]
    axes.set_yticks(range(len(shown)), map(plain, labels), fontsize=9)
    axes.set_xticks(range(len(weights)), [f"{k}\n{w:.0%}" for k, w in enumerate(weights)])
    axes.tick_params("x", labelsize=min(10, 220 / len(weights)))
    axes.set_xlabel("Component, and its share of the rows")
    axes.grid(False)
    return figure
