"""Sorting runs into curves. Only runs that differ in nothing but their seed share one."""

from collections import Counter
from dataclasses import dataclass, replace
from math import log, pi
from typing import Any

import pandas as pd

from emtool.algorithms.lookup import label_of, stem_of
from emtool.figures.style import (
    LINE_STYLES,
    Skip,
    colours_of,
    drawing_order,
    line_styles,
    line_width_of,
    plain,
    reduced_note,
)
from emtool.models.families import is_joint_gaussian
from emtool.support.wording import counted

# With more curves than this, a figure names only each algorithm's most accurate setting.
_MOST_NAMED_CURVES = 14
# A warm-up's setting goes unmentioned in a label if it equals the main setting named here.
_MAIN_SETTING_OF = {"warmup_step_size": "step_size", "warmup_batch_size": "batch_size"}
# The settings that can tell two curves of one algorithm apart, and how a label names them.
_SHORT_NAMES = {
    "batch_size": "b",
    "step_size": "γ",
    "step_decay": "decay",
    "inner_steps": "k_in",
    "warmup_epochs": "warm-up",
    "warmup_step_size": "warm-up γ",
    "warmup_batch_size": "warm-up b",
    "replacement": "replacement",
    "sweep": "sweep",
    "draws": "draws",
    "epochs": "epochs",
    "max_iterations": "iterations",
    "passes": "passes",
    "log_every": "log every",
    "batches_hash": "batches",
    "algo_sha256": "source",
    "emtool_version": "version",
}


@dataclass(frozen=True)
class Curve:
    """The runs of one algorithm with one setting, and how to draw them."""

    algo: str
    label: str
    colour: str
    line_style: str
    double_count: bool
    rows: pd.DataFrame
    """Metrics in order of seed and iteration. `point` numbers the rows of each run."""
    general_label: str
    """The algorithm's label without any setting."""
    faint: bool = False
    """Whether the curve is drawn in the background, under a label that it shares with others."""

    @property
    def look(self) -> dict[str, Any]:
        """The keywords for Matplotlib's `plot`."""
        return {
            "color": self.colour,
            "linestyle": self.line_style,
            "linewidth": 0.7 if self.faint else line_width_of(self.algo),
            "alpha": 0.3 if self.faint else 1.0,
            "label": self.label,
        }

    @property
    def run_count(self) -> int:
        return self.rows.run_id.nunique()

    def runs(self) -> list[pd.DataFrame]:
        """Each run's metrics, in order of seed."""
        return [rows for _, rows in self.rows.groupby("seed")]

    def across_runs(self) -> Any:
        """The rows grouped by logging point, as far as at least half of the runs got."""
        runs_at_point = self.rows.groupby("point").run_id.transform("size")
        return self.rows[2 * runs_at_point >= self.run_count].groupby("point")


@dataclass(frozen=True)
class ProblemCurves:
    """The curves that share data, model and start, and so belong in one figure."""

    slug: str
    """The start of the problem's id, which tells its files from those of other problems."""
    caption: str
    likelihood_offset: float
    """What is added to −W to follow the paper, which omits the constant −p·ln(2π)/2."""
    all_curves: list[Curve]

    @property
    def curves(self) -> list[Curve]:
        """The curves of an ordinary figure that have a label of their own."""
        return [curve for curve in self.curves_with_faint if not curve.faint]

    @property
    def curves_with_faint(self) -> list[Curve]:
        """The curves of an ordinary figure, faint ones included.

        A curve with double counting is left out if its algorithm also ran without, because a
        separate figure compares the two.
        """
        counted_once = {curve.algo for curve in self.all_curves if not curve.double_count}
        return [
            curve
            for curve in self.all_curves
            if not (curve.double_count and curve.algo in counted_once)
        ]

    @property
    def likelihood_label(self) -> str:
        label = r"$-W(\hat S)$"
        if self.likelihood_offset:
            label += r", without $-p\,\ln(2\pi)/2$, as in the paper"
        return label

    def title(self, subject: str) -> str:
        return f"{subject}\n{self.caption}"

    def curves_of(self, *algos: str) -> list[Curve]:
        """The labelled curves of the given algorithms. Raises `Skip` if there are none."""
        chosen = [curve for curve in self.curves if curve.algo in algos]
        if not chosen:
            raise Skip("there are no runs of " + " or ".join(algos))
        return chosen


def problems_in(metrics: pd.DataFrame, runs: pd.DataFrame) -> list[ProblemCurves]:
    """Sort the runs that have metrics into problems, and each problem's runs into curves."""
    runs = runs[runs.run_id.isin(metrics.run_id.unique())]
    ordered = metrics.sort_values(["seed", "iteration"])
    metrics_by_setting = dict(list(ordered.groupby("setting_id")))
    return [
        _problem_curves(problem_runs, metrics_by_setting)
        for _, problem_runs in runs.groupby("problem_id")
    ]


def _problem_curves(
    runs: pd.DataFrame, metrics_by_setting: dict[Any, pd.DataFrame]
) -> ProblemCurves:
    """Gather the curves and the description of one problem, to which all of `runs` belong."""
    curves = _curves(runs, metrics_by_setting)
    curves = _with_best_named(curves) if _is_crowded(curves) else _with_line_styles(curves)

    run = runs.iloc[0]
    start = "given start" if pd.isna(run.init_seed) else f"init seed {run.init_seed:.0f}"
    caption = f"{run.dataset}, n = {run.n:,}, {run.model} model, g = {run.components}, {start}"
    return ProblemCurves(
        slug=run.problem_id[:6],
        caption=plain(caption) + reduced_note(run.reduced),
        likelihood_offset=run.p * log(2 * pi) / 2 if is_joint_gaussian(run.model) else 0.0,
        all_curves=curves,
    )


def _curves(runs: pd.DataFrame, metrics_by_setting: dict[Any, pd.DataFrame]) -> list[Curve]:
    """Make a solid curve for each setting among one problem's runs, in the order of drawing."""
    settings = runs.drop_duplicates("setting_id")
    settings = settings.assign(rank=settings.algo.map(drawing_order))
    settings = settings.sort_values(["rank", "algo", "double_count", "step_size", "setting_id"])
    colours = colours_of(settings.algo)
    curves = []
    for _, setting in settings.iterrows():
        rows = metrics_by_setting[setting.setting_id]
        statuses = runs[runs.setting_id == setting.setting_id].status
        curve = Curve(
            algo=stem_of(setting.algo),
            label=_label(setting, settings, statuses),
            colour=colours[setting.algo],
            line_style="-",
            double_count=_is_on(setting.double_count),
            rows=rows.assign(point=rows.groupby("run_id").cumcount()),
            general_label=stem_of(label_of(setting.algo, setting.label)),
        )
        curves.append(curve)
    return curves


def _is_on(switch: Any) -> bool:
    """Whether a switch in the table of runs is true. A missing one may be NaN, which is truthy."""
    return switch in (True,)


def _is_crowded(curves: list[Curve]) -> bool:
    """Whether there are too many curves to name, or too many of one algorithm for the dashes."""
    counts = Counter(curve.algo for curve in curves)
    return len(curves) > _MOST_NAMED_CURVES or max(counts.values()) > len(LINE_STYLES)


def _with_line_styles(curves: list[Curve]) -> list[Curve]:
    styles = line_styles(curve.colour for curve in curves)
    return [replace(curve, line_style=style) for curve, style in zip(curves, styles, strict=True)]


def _with_best_named(curves: list[Curve]) -> list[Curve]:
    """Keep each algorithm's most accurate curve, and make its others faint, under one label."""
    best: dict[str, Curve] = {}
    for curve in sorted(curves, key=_median_final_h_sq):
        best.setdefault(curve.algo, curve)

    counts = Counter(curve.algo for curve in curves)
    restyled = []
    for curve in curves:
        if curve is best[curve.algo]:
            restyled.append(curve)
        else:
            others = counted(counts[curve.algo] - 1, "less accurate setting")
            label = plain(f"{curve.general_label}, {others}")
            restyled.append(replace(curve, label=label, faint=True))
    return restyled


def _median_final_h_sq(curve: Curve) -> float:
    return curve.rows.groupby("run_id").h_sq.last().median()


def _label(setting: pd.Series, settings: pd.DataFrame, statuses: pd.Series) -> str:
    """Label a curve with its algorithm, what tells it from its siblings, and any runs cut short.

    `setting` is the curve's row of `settings`, and `statuses` says how each of its runs ended.
    """
    notes = []
    algos_with_this_label = settings.algo[settings.label == setting.label]
    if (algos_with_this_label != setting.algo).any():
        notes.append(setting.algo)
    if _is_on(setting.double_count):
        notes.append("counted twice")
    if _is_on(setting.get("average")) and "average=" not in setting.algo:
        notes.append("averaged")
    notes += _distinguishing_settings(setting, siblings=settings[settings.algo == setting.algo])
    for status, count in statuses[statuses != "finished"].value_counts().items():
        notes.append(f"{count} of {len(statuses)} {status}")

    label = label_of(setting.algo, setting.label)
    if notes:
        label += f" ({', '.join(notes)})"
    return plain(label)


def _distinguishing_settings(setting: pd.Series, siblings: pd.DataFrame) -> list[str]:
    """Name a curve's value, such as "γ 0.01", of each setting in which its siblings vary."""
    notes = []
    for key, name in _SHORT_NAMES.items():
        value = setting.get(key)  # older folders lack some of the columns
        if pd.isna(value):
            continue
        if key in _MAIN_SETTING_OF and value == setting[_MAIN_SETTING_OF[key]]:
            continue
        if siblings[key].nunique(dropna=False) > 1:
            # Eight characters are enough of a hash.
            text = f"{value:g}" if isinstance(value, float) else str(value)[:8]
            notes.append(f"{name} {text}")
    return notes
