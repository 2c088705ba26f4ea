"""The figures of a comparison."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from emtool.algorithms.catalogue import label_of
from emtool.arrays import Floats
from emtool.figures.style import (
    H_SQ,
    REDUCED,
    Skip,
    colours_of,
    legend_below,
    line_styles,
    panels,
    plain,
)
from emtool.studies.compare.ranking import Comparison, Entry, censored

_WIDEST_RATIO = 64


def _looks(comparison: Comparison) -> dict[str, dict[str, Any]]:
    colours = colours_of(comparison.algos)
    return {
        algo: {"color": colour, "linestyle": style, "label": plain(label_of(algo))}
        for (algo, colour), style in zip(
            colours.items(), line_styles(colours.values()), strict=True
        )
    }


def _title(comparison: Comparison, text: str) -> str:
    return text + (f" — {REDUCED}" if comparison.reduced else "")


def _by_problem(comparison: Comparison, text: str) -> tuple[Figure, dict[str, Axes]]:
    count = len(comparison.captions)
    figure, axes = panels(_title(comparison, text), count, per_row=2 if count == 4 else 3)
    for panel, (name, caption) in zip(axes, comparison.captions.items(), strict=True):
        panel.set_title(plain(f"{name}: {caption}"))
    return figure, dict(zip(comparison.captions, axes, strict=True))


def profile(comparison: Comparison) -> Figure:
    """Dolan and Moré's performance profile, with each problem and start as one instance."""
    ratios, looks = comparison.ratios, _looks(comparison)
    title = rf"Passes to $\|h\|^2 \leq$ {comparison.epsilon:g}, after tuning"
    scope = f"{len(comparison.captions)} problem(s), {comparison.starts} start(s) each"
    figure, (axes,) = panels(_title(comparison, f"{title}\n{scope}"), 1)
    finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
    widest = float(np.clip(1.1 * finite.max(initial=1), 2, _WIDEST_RATIO))
    for algo in comparison.overall().index:
        own = np.sort(ratios[algo].to_numpy())
        places = np.concatenate([[1], own[own < widest], [widest]])
        axes.step(
            places, np.searchsorted(own, places, "right") / len(own), **looks[algo], where="post"
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(xlim=(1, widest), ylim=(-0.02, 1.02), ylabel="Share of runs within that factor")
    axes.set_xlabel("Passes, as a multiple of the fewest from the same start")
    return legend_below(figure, [axes])


def _median_curve(entry: Entry, places: Floats) -> Floats:
    """A run that has reached ε stays at its last value; one that diverged counts as the worst."""
    logs = []
    for run in entry.outcomes:
        passes, h_sq = run["curve"]["passes"] or [0], run["curve"]["h_sq"] or [np.inf]
        beyond = np.inf if run["status"].startswith("diverged") else None
        logs.append(np.interp(places, passes, np.log(np.maximum(h_sq, 1e-300)), right=beyond))
    return np.exp(np.median(logs, axis=0))


def convergence(comparison: Comparison) -> Figure:
    text = f"{H_SQ} with the tuned settings: median of {comparison.starts} start(s)"
    figure, axes = _by_problem(comparison, text)
    looks, epsilon = _looks(comparison), comparison.epsilon
    for problem, panel in axes.items():
        needed = np.array([np.median(censored(e.outcomes)) for e in comparison.on(problem)])
        last = 1.15 * needed[np.isfinite(needed)].max(initial=0) or comparison.passes
        places = np.linspace(0, min(last, comparison.passes), 400)
        for entry in comparison.on(problem):
            curve = _median_curve(entry, places)
            end = np.argmax(curve <= epsilon) + 1 if (curve <= epsilon).any() else len(curve)
            panel.semilogy(places[:end], curve[:end], **looks[entry.algo], linewidth=1.2)
        panel.axhline(epsilon, color="#777777", linestyle=":", linewidth=1)
        panel.set(xlabel="Passes")
        panel.set_ylim(bottom=epsilon / 5)
    figure.supylabel(H_SQ, fontsize=10)
    return legend_below(figure, axes.values())


def sensitivity(comparison: Comparison) -> Figure:
    if not any(entry.by_step_size for entry in comparison.entries):
        raise Skip("no algorithm that reached ε has several step sizes in its grid")
    text = "Passes against γ, with the other settings as tuned. A cross: the median run failed"
    figure, axes = _by_problem(comparison, text)
    looks, top = _looks(comparison), 1.3 * comparison.passes
    for problem, panel in axes.items():
        varied = [entry for entry in comparison.on(problem) if entry.by_step_size]
        for k, entry in enumerate(varied):
            gammas, look = np.array(sorted(entry.by_step_size)), looks[entry.algo]
            passes = np.array([np.median(censored(entry.by_step_size[x])) for x in gammas])
            failed = np.isinf(passes)
            panel.plot(gammas, np.where(failed, np.nan, passes), marker="o", ms=4, **look)
            apart = gammas[failed] * 1.09 ** (k - (len(varied) - 1) / 2)
            panel.plot(apart, np.full(failed.sum(), top), "x", ms=5, color=look["color"])
        panel.set(xlabel="γ", xscale="log", yscale="log")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        ticks = [x for x in (1, 3, 10, 30, 100, 300, 1000, 3000) if panel.get_ylim()[0] <= x <= top]
        panel.set_yticks(ticks)
    figure.supylabel("Passes", fontsize=10)
    return legend_below(figure, axes.values())
