"""Figures of the complexity trials."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.algorithms.lookup import label_of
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
_MEANINGS = {
    "k_opt": r"Updates of $\hat S$",
    "k_ce_minus_n": "Conditional expectations after the first pass",
}
_HITS = {"first": "to the first hit", "stays": "until it stays there for three passes"}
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


class _Sweep(NamedTuple):
    suffix: str  # of the file's name
    note: str
    fixed: Any
    trials: pd.DataFrame
    first_hits: pd.DataFrame
    """Of the same study and algorithms, where `trials` are lasting hits. It may be empty."""


def _sweeps(trials: pd.DataFrame, varied: str, fixed: str) -> Iterator[_Sweep]:
    """Each set of trials in which `varied` varies."""
    by_study = trials.groupby(["reduced", "preset", "hit", fixed])
    groups: dict[Any, pd.DataFrame] = {k: g for k, g in by_study if g[varied].nunique() > 1}
    if not groups:
        raise Skip(f"it needs complexity trials with more than one --{varied}")
    for (reduced, preset, hit, value), group in groups.items():
        parts = [preset] * (preset != "paper") + ["lasting"] * (hit == "stays")
        parts += [f"{fixed}{value:g}"] * (len({key[3] for key in groups}) > 1)
        parts += ["reduced"] * bool(reduced and len({key[0] for key in groups}) > 1)
        note = _PRESETS.get(preset, "") + (f" — {REDUCED}" if reduced else "")
        first = groups.get((reduced, preset, "first", value), group)
        beside = first[(first.hit != hit) & first.algo.isin(group.algo)]
        yield _Sweep("-".join(parts), note, value, group, beside)


def _rule(trials: pd.DataFrame) -> str:
    return f"{_HITS[trials.hit.iloc[0]]}, {trials.trial.nunique()} trials"


def draw_medians(
    axes: Axes, trials: pd.DataFrame, x: str, measure: str
) -> dict[str, tuple[float, float]]:
    """Medians with quartiles. Returns each algorithm's last known median."""
    curves = sorted(trials.groupby(["algo", "setting_id"]), key=lambda c: rank_of(c[0][0]))
    algos = [algo for (algo, _), _ in curves]
    ends = {}
    colours = colours_of(algos)
    styles = line_styles(colours[algo] for algo in algos)
    for ((algo, setting_id), rows), style in zip(curves, styles, strict=True):
        samples = {place: censored(group, measure) for place, group in rows.groupby(x)}
        places = np.array(list(samples), float)
        middle = np.array([median(sample) for sample in samples.values()])
        low = np.array([np.quantile(s, 0.25, method="lower") for s in samples.values()])
        high = np.array([np.quantile(s, 0.75, method="higher") for s in samples.values()])
        label = plain(label_of(algo, rows.label.iloc[0]))
        colour = colours[algo]
        width = width_of(algo)
        if (trials.algo[trials.label == rows.label.iloc[0]] != algo).any():
            label += plain(f" ({algo})")  # another algorithm declares the same label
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
    """Lasting hits are drawn beside the first hits of the same study, if there are any."""
    for suffix, note, epsilon, group, first_hits in _sweeps(trials, "n", "epsilon"):
        title = rf"Work to reach $\|h\|^2 \leq$ {epsilon:.3g} on the synthetic mixture"
        if first_hits.empty:
            figure, axes = panels(f"{title}\n{_rule(group)}: median and quartiles{note}", 2)
            for panel, measure in zip(axes, _LABELS, strict=True):
                _draw_against_n(panel, group, measure)
                panel.set_title(_MEANINGS[measure])
        else:
            figure, axes = panels(f"{title}: median and quartiles{note}", 4, 2, sharey="row")
            figure.set_figheight(8)
            places = product(_LABELS, (first_hits, group))
            for panel, (measure, rows) in zip(axes, places, strict=True):
                _draw_against_n(panel, rows, measure)
                panel.set_title(f"{_MEANINGS[measure]}\n{_rule(rows)}")
        yield suffix, legend_below(figure, axes[-1:])


def _draw_against_n(panel: Axes, trials: pd.DataFrame, measure: str) -> None:
    sizes = np.array([trials.n.min(), trials.n.max()], float)
    ends = draw_medians(panel, trials, "n", measure)
    for power, name, algo in _REFERENCES[measure]:
        if algo in ends and (algo != "sem-vr" or trials.preset.iloc[0] == "paper"):
            line = ends[algo][1] * (sizes / ends[algo][0]) ** power
            panel.plot(sizes, line, ":", color="#555555", lw=1, label="The paper's rates")
            panel.annotate(name, (sizes[1], line[1]), (7, -3), textcoords="offset points")
    panel.set(xlabel="Rows, $n$", xlim=(sizes[0] / 1.3, sizes[1] * 2))


def against_epsilon(trials: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    for suffix, note, n, group, _ in _sweeps(trials, "epsilon", "n"):
        title = f"Updates to reach an accuracy ε, synthetic mixture, n = {n:,}"
        figure, (axes,) = panels(f"{title}\n{_rule(group)}: median and quartiles{note}", 1)
        draw_medians(axes, group, "epsilon", "k_opt")
        axes.set_xlabel("ε, decreasing (no point where the start is already within ε)")
        axes.invert_xaxis()
        yield suffix, legend_below(figure, [axes])
