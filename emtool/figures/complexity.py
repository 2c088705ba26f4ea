"""Figures of the complexity trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.algorithms.catalogue import label_of
from emtool.figures.style import (
    REDUCED,
    Skip,
    colours_of,
    legend_below,
    line_styles,
    panels,
    plain,
    rank_of,
    width_of,
)
from emtool.studies.estimates import censored, median

_LABELS = {"k_opt": r"$K_\mathrm{Opt}$", "k_ce_minus_n": r"$K_\mathrm{CE} - n$"}
_PRESETS = {"paper": "", "same-settings": ", sEM-vr and FIEM with SPIDER-EM's b and γ"}
# A reference line's power of n, its label, and the algorithm whose last point it passes.
_REFERENCES = {
    "k_opt": [(1, "$n$", "iem"), (2 / 3, "$n^{2/3}$", "sem-vr"), (0, "$n^0$", "spider-em")],
    "k_ce_minus_n": [
        (1, "$n$", "iem"),
        (2 / 3, "$n^{2/3}$", "sem-vr"),
        (0.5, r"$\sqrt{n}$", "spider-em"),
    ],
}


def _sweeps(
    trials: pd.DataFrame, varied: str, fixed: str
) -> Iterator[tuple[str, str, Any, pd.DataFrame]]:
    """Each set of trials in which `varied` varies: a file suffix, a note, the fixed value, rows."""
    groups = [g for g in trials.groupby(["reduced", "preset", fixed]) if g[1][varied].nunique() > 1]
    if not groups:
        raise Skip(f"it needs complexity trials with more than one --{varied}")
    for (reduced, preset, value), group in groups:
        parts = [preset] * (preset != "paper")
        parts += [f"{fixed}{value:g}"] * (len({key[2] for key, _ in groups}) > 1)
        parts += ["reduced"] * (reduced and len({key[0] for key, _ in groups}) > 1)
        note = _PRESETS.get(preset, "") + (f" — {REDUCED}" if reduced else "")
        yield "-".join(parts), note, value, group


def draw_medians(
    axes: Axes, trials: pd.DataFrame, x: str, measure: str
) -> dict[str, tuple[float, float]]:
    """Medians with quartiles. Returns each algorithm's last known median."""
    curves = sorted(trials.groupby(["algo", "setting_id"]), key=lambda c: rank_of(c[0][0]))
    algos, ends = [algo for (algo, _), _ in curves], {}
    colours = colours_of(algos)
    styles = line_styles(colours[algo] for algo in algos)
    for ((algo, setting_id), rows), style in zip(curves, styles, strict=True):
        samples = {place: censored(group, measure) for place, group in rows.groupby(x)}
        places = np.array(list(samples), float)
        middle = np.array([median(sample) for sample in samples.values()])
        low = np.array([np.quantile(s, 0.25, method="lower") for s in samples.values()])
        high = np.array([np.quantile(s, 0.75, method="higher") for s in samples.values()])
        label, colour, width = plain(label_of(algo)), colours[algo], width_of(algo)
        if algos.count(algo) > 1:
            label += f" (setting {setting_id[:6]})"
        known = np.isfinite(middle) & (middle > 0)
        if missed := (~rows.reached).sum():
            label += f", {missed} trial(s) not reached"
        axes.plot(
            places[known],
            middle[known],
            "o",
            ls=style,
            lw=width,
            ms=2 + 1.5 * width,
            color=colour,
            label=label,
        )
        banded = np.isfinite(high) & (low > 0)
        axes.fill_between(places[banded], low[banded], high[banded], color=colour, alpha=0.18, lw=0)
        if known.any():
            ends[algo] = places[known][-1], middle[known][-1]
    if not ends:
        raise Skip("no median is known and positive; change --epsilon or the budget")
    axes.set(xscale="log", yscale="log", ylabel=_LABELS[measure])
    return ends


def against_n(trials: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    for suffix, note, epsilon, group in _sweeps(trials, "n", "epsilon"):
        title = rf"Work to reach $\|h\|^2 \leq$ {epsilon:.3g} on the synthetic mixture"
        spread = f"median and quartiles of {group.trial.nunique()} trials{note}"
        figure, axes = panels(f"{title}\n{spread}", 2)
        sizes = np.array([group.n.min(), group.n.max()], float)
        for panel, measure in zip(axes, _LABELS, strict=True):
            ends = draw_medians(panel, group, "n", measure)
            for power, name, algo in _REFERENCES[measure]:
                if algo in ends and (algo != "sem-vr" or group.preset.iloc[0] == "paper"):
                    line = ends[algo][1] * (sizes / ends[algo][0]) ** power
                    panel.plot(sizes, line, ":", color="#555555", lw=1, label="Reference slopes")
                    panel.annotate(name, (sizes[1], line[1]), (7, -3), textcoords="offset points")
            panel.set(xlabel="Rows, $n$", xlim=(sizes[0] / 1.3, sizes[1] * 2))
        axes[0].set_title("Updates of $\\hat S$")
        axes[1].set_title("Conditional expectations after the first pass")
        yield suffix, legend_below(figure, axes)


def against_epsilon(trials: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    for suffix, note, n, group in _sweeps(trials, "epsilon", "n"):
        title = f"Updates to reach an accuracy ε, synthetic mixture, n = {n:,}"
        spread = f"median and quartiles of {group.trial.nunique()} trials{note}"
        figure, (axes,) = panels(f"{title}\n{spread}", 1)
        draw_medians(axes, group, "epsilon", "k_opt")
        axes.set_xlabel("ε, decreasing (no point where the start is already within ε)")
        axes.invert_xaxis()
        yield suffix, legend_below(figure, [axes])
