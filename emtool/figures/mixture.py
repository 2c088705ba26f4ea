"""Figures of a fitted mixture."""

from itertools import chain
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emtool.figures.style import legend_below, new_panels, plain
from emtool.fitting.job import FitOutcome
from emtool.fitting.model_file import SavedModel
from emtool.fitting.reporting import description
from emtool.fitting.reporting.description import (
    column_name,
    commonest_levels,
    criterion_label,
    level_label,
    telling_columns,
)
from emtool.models.gaussian.term import gaussian_term
from emtool.models.mixture.term import Profile
from emtool.support.arrays import Data, Floats, Indices
from emtool.support.wording import counted, inflected

# A scatter plot shows about this many rows, and at least this many of a component that has them.
_POINTS = 4000
_POINTS_OF_THE_RAREST = 40

# A component with fewer rows, or a smaller share of them, is taken for outliers, and sets no scale.
_FEW_ROWS = 5
_TINY_SHARE = 0.002

_PROFILE_COLUMNS = 30
"""The most columns in the figure of profiles."""
_FARTHEST = 8
"""The axis of the profiles reaches at most this many standard deviations from the mean."""
_DISTANCE_LABEL = "Standard deviations from the overall mean"

# The figure of levels shows at most this many in all, and this many of one column.
_LEVELS_SHOWN = 32
_LEVELS_A_COLUMN = 8
_NUMBERED_COMPONENTS = 16
"""Up to this many components, the figure of levels also prints each share as a number."""

_ELLIPSE_RADIUS = np.sqrt(-2 * np.log(0.05))
"""A standard Gaussian in the plane has 95 % of its mass within this distance of its mean."""
_NUMBER_BOX = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.85}
_GOLDEN_STEP = 0.382
"""Steps of this share of a colour map, the golden section, give neighbours unlike colours."""
_PALETTE = (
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


def _are_many(g: int) -> bool:
    """Tell whether g components are too many to tell apart by colour."""
    return g > len(_PALETTE)


def _colour(k: int, g: int) -> Any:
    if _are_many(g):
        return colormaps["turbo"](k * _GOLDEN_STEP % 1)
    return _PALETTE[k]


def _legend_label(k: int, weights: Floats) -> str:
    """Name component k with its share. Many components get empty labels, and so no legend."""
    if _are_many(len(weights)):
        return ""
    return f"{k} ({weights[k]:.0%})"


def _axis_label(model: SavedModel, column: int) -> str:
    """Give a column's name, shortened, and marked if the model takes its logarithm."""
    names = [column_name(model, j)[:40] for j in range(len(model.layout.columns))]
    return plain(model.logs.names(names)[column])


def _plotted_cells(outcome: FitOutcome, rows: Indices | slice = slice(None)) -> Data:
    """Take some rows of the assignments, (m, p), after any logarithms but with no transform."""
    return outcome.model.logs(outcome.assigned_cells[rows])


def _moments(model: SavedModel, columns: list[int]) -> tuple[Floats, Floats]:
    """Give the means and the standard deviations in columns of numbers, each (g, len(columns))."""
    by_column = {profile.column: profile for profile in description.profiles(model)}
    means = np.array([by_column[j].means for j in columns])
    deviations = np.array([by_column[j].deviations for j in columns])
    return means.T, deviations.T


def _axis_limits(values: Data, labels: Indices) -> tuple[float, float]:
    """Find a range for a column's values, (n,), that leaves outliers out.

    Outliers are the rows that are far from their component, or belong to a tiny one.
    """
    is_observed = ~np.isnan(values)
    groups = [values[is_observed & (labels == k)] for k in np.unique(labels[is_observed])]
    least_rows = max(_FEW_ROWS, _TINY_SHARE * is_observed.sum())
    sizeable_groups = [group for group in groups if len(group) >= least_rows] or groups

    # A group reaches beyond its central 90 % by at most the width of that range.
    ends = []
    for group in sizeable_groups:
        lower, upper = np.quantile(group, [0.05, 0.95])
        ends.append(max(group.min(), 2 * lower - upper))
        ends.append(min(group.max(), 2 * upper - lower))
    low = min(ends, default=0.0)
    high = max(ends, default=0.0)

    # Rows that lie within half a span of that range are shown too.
    span = high - low or abs(high) or 1.0
    margin = 0.05 * span
    near = values[(values >= low - 10 * margin) & (values <= high + 10 * margin)]
    return float(near.min(initial=low) - margin), float(near.max(initial=high) + margin)


def _note_rows_outside(axes: Axes, is_outside: np.ndarray) -> None:
    count = int(is_outside.sum())
    if count:
        note = f"{counted(count, 'far row')} {inflected(count, 'lies', 'lie')} outside"
        axes.set_title(note, loc="right", fontsize=9)


def criterion(outcome: FitOutcome) -> Figure:
    """Plot each candidate's criterion against its number of components, and ring the best."""
    candidates = outcome.chosen.candidates
    best = outcome.chosen.best
    sizes = [candidate.g for candidate in candidates]
    criteria = [candidate.criterion for candidate in candidates]

    figure, (axes,) = new_panels(
        "The criterion against the number of components; lower is better", 1
    )
    figure.set_figheight(3.6)
    axes.plot(sizes, criteria, "o-", color=_PALETTE[0])
    axes.plot(best.g, best.criterion, "o", ms=13, mfc="none", mec=_PALETTE[3], mew=2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Components, K", ylabel=criterion_label(outcome.options.criterion))
    return figure


def scatter(outcome: FitOutcome) -> Figure:
    """Plot the rows and the components in the most telling pairs of continuous columns.

    A model with only one such column gets a histogram instead.
    """
    model = outcome.model
    ranked_columns = [j for j in telling_columns(model) if j < model.layout.n_continuous]
    if len(ranked_columns) == 1:
        return _histogram(outcome)

    pairs = _column_pairs(ranked_columns, model.family.has_target)
    figure, axes = new_panels("Rows by component, with each component's 95 % ellipse", len(pairs))
    for panel, columns in zip(axes, pairs, strict=True):
        _draw_components(panel, outcome, columns)
        _frame_scatter(panel, outcome, columns)
    return legend_below(figure, axes)


def _column_pairs(ranked: list[int], has_target: bool) -> list[list[int]]:
    """Choose the x and y columns of one or two panels. `ranked` has the most telling first."""
    if has_target:
        target = len(ranked) - 1
        regressors = [j for j in ranked if j < target]
        return [[j, target] for j in regressors[:2]]
    pairs = [ranked[:2]]
    if len(ranked) == 3:
        pairs.append([ranked[0], ranked[2]])
    elif len(ranked) > 3:
        pairs.append(ranked[2:4])
    return pairs


def _draw_components(panel: Axes, outcome: FitOutcome, columns: list[int]) -> None:
    """Draw some rows of each component in two columns, and the component's ellipse."""
    model = outcome.model
    g = outcome.chosen.best.g
    means, _ = _moments(model, columns)
    term = gaussian_term(model.family)
    covariances = term.covariances_in(model.parameters, model.transform, columns)
    marker_size = 5 if len(outcome.chosen.assignments.rows) < 1000 else 3

    for k, mean in enumerate(means):
        colour = _colour(k, g)
        points = _plotted_cells(outcome, _shown_rows(outcome, k))[:, columns]
        panel.plot(*points.T, "o", ms=marker_size, mew=0, alpha=0.5, color=colour)
        outline = _ellipse(mean, covariances[k])
        panel.plot(*outline, color=colour, label=_legend_label(k, model.parameters["weights"]))
        if _are_many(g):
            panel.annotate(str(k), mean, ha="center", va="center", fontsize=8, bbox=_NUMBER_BOX)


def _shown_rows(outcome: FitOutcome, k: int) -> Indices:
    """Draw a share of component k's rows, but never so few that it is lost from sight."""
    assignments = outcome.chosen.assignments
    members = np.flatnonzero(assignments.labels == k)
    count = max(_POINTS_OF_THE_RAREST, _POINTS * len(members) // len(assignments.rows))
    shuffled = np.random.default_rng(k).permutation(members)
    return np.sort(shuffled[:count])


def _ellipse(mean: Floats, covariance: Floats) -> Floats:
    """Trace the 95 % ellipse of a Gaussian in the plane, as x and y: (2, points)."""
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = _ELLIPSE_RADIUS * np.array([np.cos(angles), np.sin(angles)])
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(0))
    return mean[:, None] + root @ circle


def _frame_scatter(panel: Axes, outcome: FitOutcome, columns: list[int]) -> None:
    """Label a panel's axes, set their limits, and say how many rows lie beyond those."""
    cells = _plotted_cells(outcome)[:, columns]
    labels = outcome.chosen.assignments.labels
    limits = np.array([_axis_limits(values, labels) for values in cells.T])
    lows, highs = limits.T
    is_outside = (cells < lows) | (cells > highs)
    _note_rows_outside(panel, is_outside.any(axis=1))

    x_column, y_column = columns
    panel.set_xlabel(_axis_label(outcome.model, x_column))
    panel.set_ylabel(_axis_label(outcome.model, y_column))
    panel.set(xlim=limits[0], ylim=limits[1])


def _histogram(outcome: FitOutcome) -> Figure:
    """Plot the one continuous column as a histogram, under each component's weighted density."""
    model = outcome.model
    assignments = outcome.chosen.assignments
    values = _plotted_cells(outcome)[:, 0]
    is_observed = ~np.isnan(values)
    low, high = _axis_limits(values, assignments.labels)

    figure, (axes,) = new_panels("The rows, and each component's share of the density", 1)
    _note_rows_outside(axes, (values < low) | (values > high))
    axes.hist(
        values[is_observed],
        bins=80,
        range=(low, high),
        density=True,
        weights=assignments.data.weights_of()[is_observed],
        color="#CCCCCC",
    )
    top = axes.get_ylim()[1]

    weights = model.parameters["weights"]
    g = len(weights)
    means, deviations = _moments(model, [0])
    z_scores = np.linspace(-4, 4, 200)
    for k, (mean, deviation) in enumerate(zip(means[:, 0], deviations[:, 0], strict=True)):
        positions = mean + deviation * z_scores
        heights = weights[k] * np.exp(-(z_scores**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        axes.plot(positions, heights, color=_colour(k, g), label=_legend_label(k, weights))
        if _are_many(g):
            axes.annotate(str(k), (mean, min(top, heights.max())), ha="center", fontsize=8)
    axes.set(xlabel=_axis_label(model, 0), ylabel="Density", xlim=(low, high), ylim=(0, 1.2 * top))
    return legend_below(figure, [axes])


def profiles(outcome: FitOutcome) -> Figure:
    """Plot each component's standardised means in the most telling columns of numbers."""
    model = outcome.model
    numeric = {profile.column for profile in description.profiles(model) if profile.level is None}
    ranked_columns = [j for j in telling_columns(model) if j in numeric]
    columns = sorted(ranked_columns[:_PROFILE_COLUMNS])
    means, deviations = _standardised_moments(outcome, columns)
    weights = model.parameters["weights"]

    are_many = _are_many(len(weights))
    quantity = "mean" if are_many else "mean ± its standard deviation"
    figure, (axes,) = new_panels(f"Each component's {quantity}, column by column", 1)
    figure.set_figwidth(11)
    if are_many:
        _draw_heat_map(axes, means, weights)
    else:
        _draw_error_bars(axes, means, deviations, weights)
    names = [_axis_label(model, j) for j in columns]
    axes.set_xticks(range(len(columns)), names, rotation=30, ha="right")
    return legend_below(figure, [axes])


def _standardised_moments(outcome: FitOutcome, columns: list[int]) -> tuple[Floats, Floats]:
    """Give `_moments` about the mixture's overall mean, in units of its overall deviation."""
    means, deviations = _moments(outcome.model, columns)
    weights = outcome.model.parameters["weights"]
    # Components of a few outliers do not set the scale, unless there are no others.
    is_sizeable = weights * outcome.data.total >= _FEW_ROWS
    if is_sizeable.any():
        weights = np.where(is_sizeable, weights, 0.0)

    centre = np.average(means, axis=0, weights=weights)
    variance = np.average(np.square(means - centre) + deviations**2, axis=0, weights=weights)
    scale = np.sqrt(variance) + 1e-300  # never 0, as we divide by it
    return (means - centre) / scale, deviations / scale


def _draw_error_bars(axes: Axes, means: Floats, deviations: Floats, weights: Floats) -> None:
    """Draw standardised means ± deviations, each (g, columns), with the components side by side."""
    g = len(weights)
    places = np.arange(means.shape[1])
    for k in range(g):
        # The components' bars share the middle half of a column's width.
        offset = 0.5 * ((k + 0.5) / g - 0.5)
        axes.errorbar(
            places + offset,
            means[k],
            deviations[k],
            fmt="o",
            ms=5,
            color=_colour(k, g),
            label=_legend_label(k, weights),
        )
    axes.axhline(0, color="#777777", linewidth=0.8)

    is_near = np.abs(means).max(axis=1) < _FARTHEST
    bar_ends = np.abs(means) + deviations
    reach = min(_FARTHEST, 1.05 * bar_ends[is_near].max(initial=1.0))
    axes.set(ylabel=_DISTANCE_LABEL, ylim=(-reach, reach))


def _draw_heat_map(axes: Axes, means: Floats, weights: Floats) -> None:
    """Draw standardised means, (g, columns), as colours, where bars would be too many to read."""
    g, n_columns = means.shape
    figure = cast(Figure, axes.figure)
    figure.set_size_inches(min(11, 4 + 0.5 * n_columns), 2 + 0.17 * g)
    image = axes.imshow(means, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto")
    figure.colorbar(image, label=_DISTANCE_LABEL, extend="both")
    component_labels = [f"{k} ({weight:.1%})" for k, weight in enumerate(weights)]
    axes.set_yticks(range(g), component_labels, size=8)
    axes.set_ylabel("Component")
    axes.grid(False)


def levels(outcome: FitOutcome) -> Figure:
    """Plot each level's share within each component, for the most telling categorical columns."""
    model = outcome.model
    weights = model.parameters["weights"]
    g = len(weights)
    groups = _shown_levels(model)
    shown = list(chain.from_iterable(groups))
    shares = np.array([level.means for level in shown])  # (levels, g)

    figure, (axes,) = new_panels("Each level's share within each component", 1)
    figure.set_size_inches(min(13, 4.5 + 0.7 * g), 1.3 + 0.2 * len(shown))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    if g <= _NUMBERED_COMPONENTS:
        for (i, k), share in np.ndenumerate(shares):
            colour = "white" if share > 0.6 else "black"
            axes.text(k, i, f"{share:.0%}", ha="center", va="center", fontsize=8, color=colour)
    # A line parts the levels of one column from those of the next.
    for end in np.cumsum([len(group) for group in groups[:-1]]):
        axes.axhline(end - 0.5, color="#444444", linewidth=0.8)

    level_labels = [_short_level_label(model, level) for level in shown]
    component_labels = [f"{k}\n{weight:.0%}" for k, weight in enumerate(weights)]
    axes.set_yticks(range(len(shown)), level_labels, fontsize=9)
    axes.set_xticks(range(g), component_labels)
    axes.tick_params("x", labelsize=min(10, 220 / g))
    axes.set_xlabel("Component, and its share of the rows")
    axes.grid(False)
    return figure


def _shown_levels(model: SavedModel) -> list[list[Profile]]:
    """List the commonest levels of each column that there is room for, the most telling first."""
    all_levels = [profile for profile in description.profiles(model) if profile.level is not None]
    groups = []
    n_shown = 0
    for j in telling_columns(model):
        column_levels = [level for level in all_levels if level.column == j]
        group = commonest_levels(column_levels, _LEVELS_A_COLUMN)
        if group and n_shown + len(group) <= _LEVELS_SHOWN:
            groups.append(group)
            n_shown += len(group)
    return groups


def _short_level_label(model: SavedModel, level: Profile) -> str:
    column = column_name(model, level.column)[:30]
    return plain(level_label(column, level)[:55])
