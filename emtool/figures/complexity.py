"""Figures of the complexity trials."""

from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emtool.algorithms.lookup import label_of
from emtool.figures.style import (
    Skip,
    colours_of,
    drawing_order,
    legend_below,
    line_styles,
    line_width_of,
    new_panels,
    plain,
    reduced_note,
)
from emtool.studies.estimates import censored, median
from emtool.support.arrays import Floats
from emtool.support.wording import counted

_MEASURE_SYMBOLS = {"k_opt": r"$K_\mathrm{Opt}$", "k_ce_minus_n": r"$K_\mathrm{CE} - n$"}
_MEASURE_MEANINGS = {
    "k_opt": r"Updates of $\hat S$",
    "k_ce_minus_n": "Conditional expectations after the first pass",
}
_HIT_MEANINGS = {"first": "to the first hit", "stays": "until it stays there for three passes"}
_PRESET_NOTES = {"paper": "", "same-settings": ", sEM-vr and FIEM with SPIDER-EM's b and γ"}


class _Rate(NamedTuple):
    """A rate of the paper, drawn as a power of n through the last point of `algo`."""

    power: float
    label: str
    algo: str


_PAPERS_RATES = {
    "k_opt": [
        _Rate(1, "$n$", "iem"),
        _Rate(2 / 3, "$n^{2/3}$", "sem-vr"),
        _Rate(0, "$n^0$", "spider-em"),
    ],
    "k_ce_minus_n": [
        _Rate(1, "$n$", "iem"),
        _Rate(2 / 3, "$n^{2/3}$", "sem-vr"),
        _Rate(0.5, r"$\sqrt{n}$", "spider-em"),
    ],
}


class _StudyKey(NamedTuple):
    """What the trials of one figure have in common."""

    reduced: bool
    preset: str
    hit: str
    fixed_value: Any
    """The value of ε in a figure against n, and of n in a figure against ε."""


class _Study(NamedTuple):
    """The trials of one figure."""

    file_suffix: str
    title_note: str
    fixed_value: Any
    trials: pd.DataFrame
    first_hits: pd.DataFrame
    """If `trials` are lasting hits, any first hits of the same study and algorithms."""


def against_n(trials: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Yield a file name's suffix and a figure of both measures for each study with several n.

    Lasting hits are drawn beside the first hits of the same study, if there are any.
    """
    for study in _studies(trials, varied="n", fixed="epsilon"):
        epsilon = study.fixed_value
        title = rf"Work to reach $\|h\|^2 \leq$ {epsilon:.3g} on the synthetic mixture"
        if study.first_hits.empty:
            figure, axes = new_panels(f"{title}\n{_subtitle(study)}", 2)
            for panel, measure in zip(axes, _MEASURE_SYMBOLS, strict=True):
                _draw_against_n(panel, study.trials, measure)
                panel.set_title(_MEASURE_MEANINGS[measure])
        else:
            title += f": median and quartiles{study.title_note}"
            figure, axes = new_panels(title, 4, per_row=2, sharey="row")
            figure.set_figheight(8)
            contents = product(_MEASURE_SYMBOLS, (study.first_hits, study.trials))
            for panel, (measure, hits) in zip(axes, contents, strict=True):
                _draw_against_n(panel, hits, measure)
                panel.set_title(f"{_MEASURE_MEANINGS[measure]}\n{_stopping_rule_text(hits)}")
        yield study.file_suffix, legend_below(figure, axes[-1:])


def against_epsilon(trials: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Yield a file name's suffix and a figure of K_Opt for each study with several ε."""
    for study in _studies(trials, varied="epsilon", fixed="n"):
        n = study.fixed_value
        title = f"Updates to reach an accuracy ε, synthetic mixture, n = {n:,}"
        figure, (panel,) = new_panels(f"{title}\n{_subtitle(study)}", 1)
        draw_medians(panel, study.trials, "epsilon", "k_opt")
        panel.set_xlabel("ε, decreasing (no point where the start is already within ε)")
        panel.invert_xaxis()
        yield study.file_suffix, legend_below(figure, [panel])


def _studies(trials: pd.DataFrame, varied: str, fixed: str) -> Iterator[_Study]:
    """Yield each set of trials that has one value in the column `fixed` and several in `varied`."""
    groups = {}
    group_key: Any
    for group_key, group in trials.groupby(["reduced", "preset", "hit", fixed]):
        if group[varied].nunique() > 1:
            groups[_StudyKey(*group_key)] = group
    if not groups:
        raise Skip(f"it needs complexity trials with more than one --{varied}")

    for key, group in groups.items():
        first_key = key._replace(hit="first")
        first_hits = pd.DataFrame()
        if key != first_key and first_key in groups:
            candidates = groups[first_key]
            first_hits = candidates[candidates.algo.isin(group.algo)]
        yield _Study(
            file_suffix=_file_suffix(key, groups.keys(), fixed),
            title_note=_PRESET_NOTES.get(key.preset, "") + reduced_note(key.reduced),
            fixed_value=key.fixed_value,
            trials=group,
            first_hits=first_hits,
        )


def _file_suffix(key: _StudyKey, all_keys: Collection[_StudyKey], fixed: str) -> str:
    """Name what tells a study from the paper's experiment, and from the other studies."""
    parts = []
    if key.preset != "paper":
        parts.append(key.preset)
    if key.hit == "stays":
        parts.append("lasting")
    if any(other.fixed_value != key.fixed_value for other in all_keys):
        parts.append(f"{fixed}{key.fixed_value:g}")
    if key.reduced and not all(other.reduced for other in all_keys):
        parts.append("reduced")
    return "-".join(parts)


def _subtitle(study: _Study) -> str:
    return f"{_stopping_rule_text(study.trials)}: median and quartiles{study.title_note}"


def _stopping_rule_text(trials: pd.DataFrame) -> str:
    return f"{_HIT_MEANINGS[trials.hit.iloc[0]]}, {counted(trials.trial.nunique(), 'trial')}"


def _draw_against_n(panel: Axes, trials: pd.DataFrame, measure: str) -> None:
    """Draw the medians of a measure against n, with the paper's rates as dotted lines."""
    n_range = np.array([trials.n.min(), trials.n.max()], float)
    last_points = draw_medians(panel, trials, "n", measure)
    has_papers_settings = trials.preset.iloc[0] == "paper"
    for rate in _PAPERS_RATES[measure]:
        if rate.algo not in last_points:
            continue
        # sEM-vr's rate is for the settings of its own theory.
        if rate.algo == "sem-vr" and not has_papers_settings:
            continue
        last_n, last_median = last_points[rate.algo]
        line = last_median * (n_range / last_n) ** rate.power
        panel.plot(n_range, line, ":", color="#555555", lw=1, label="The paper's rates")
        panel.annotate(rate.label, (n_range[1], line[1]), (7, -3), textcoords="offset points")
    panel.set(xlabel="Rows, $n$", xlim=(n_range[0] / 1.3, n_range[1] * 2))


def draw_medians(
    panel: Axes, trials: pd.DataFrame, x_column: str, measure: str
) -> dict[str, tuple[float, float]]:
    """Draw each setting's medians of a measure on logarithmic axes, in a band of quartiles.

    Returns the x and the median of each algorithm's last point.
    """
    by_setting = dict(list(trials.groupby(["algo", "setting_id"])))
    settings = sorted(by_setting, key=lambda setting: drawing_order(setting[0]))
    algos = [algo for algo, _ in settings]
    colours = colours_of(algos)
    styles = line_styles(colours[algo] for algo in algos)

    last_points = {}
    for (algo, setting_id), style in zip(settings, styles, strict=True):
        setting_trials = by_setting[algo, setting_id]
        x, low, medians, high = _quartiles(setting_trials, x_column, measure)
        colour = colours[algo]
        width = line_width_of(algo)
        known = np.isfinite(medians) & (medians > 0)
        panel.plot(
            x[known],
            medians[known],
            "o",
            ls=style,
            lw=width,
            ms=2 + 1.5 * width,
            color=colour,
            label=_curve_label(setting_trials, trials, has_siblings=algos.count(algo) > 1),
        )
        banded = np.isfinite(high) & (low > 0)
        panel.fill_between(x[banded], low[banded], high[banded], color=colour, alpha=0.18, lw=0)
        if known.any():
            last_points[algo] = x[known][-1], medians[known][-1]
    if not last_points:
        raise Skip("no median is known and positive; change --epsilon or the budget")
    panel.set(xscale="log", yscale="log", ylabel=_MEASURE_SYMBOLS[measure])
    return last_points


def _quartiles(
    trials: pd.DataFrame, x_column: str, measure: str
) -> tuple[Floats, Floats, Floats, Floats]:
    """The values of x, and the lower quartile, median and upper quartile at each: all (points,).

    A trial that did not reach ε counts as infinite.
    """
    samples = {x: censored(trials_at_x, measure) for x, trials_at_x in trials.groupby(x_column)}
    low = np.array([np.quantile(sample, 0.25, method="lower") for sample in samples.values()])
    medians = np.array([median(sample) for sample in samples.values()])
    high = np.array([np.quantile(sample, 0.75, method="higher") for sample in samples.values()])
    return np.array(list(samples), float), low, medians, high


def _curve_label(setting_trials: pd.DataFrame, all_trials: pd.DataFrame, has_siblings: bool) -> str:
    """Label one setting's curve, so that it differs from the others and tells of missed trials."""
    algo = setting_trials.algo.iloc[0]
    declared_label = setting_trials.label.iloc[0]
    label = plain(label_of(algo, declared_label))
    algos_with_this_label = all_trials.algo[all_trials.label == declared_label]
    if (algos_with_this_label != algo).any():
        label += plain(f" ({algo})")
    if has_siblings:
        label += f" (setting {setting_trials.setting_id.iloc[0][:6]})"
    n_missed = (~setting_trials.reached).sum()
    if n_missed:
        label += f", {counted(n_missed, 'trial')} not reached"
    return label
