"""Sorting runs into curves. Only runs that differ in nothing but their seed share one."""

from collections import Counter
from dataclasses import dataclass, replace
from math import log, pi
from typing import Any

import pandas as pd

from emtool.algorithms.lookup import label_of, stem_of
from emtool.figures.style import (
    LINE_STYLES,
    REDUCED,
    Skip,
    colours_of,
    line_styles,
    plain,
    rank_of,
    width_of,
)
from emtool.models.families import is_joint_gaussian

_CROWD = 14
_BORROWED = {"warmup_step_size": "step_size", "warmup_batch_size": "batch_size"}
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
    algo: str
    label: str
    colour: str
    line_style: str
    double_count: bool
    rows: pd.DataFrame
    """Metrics in order of seed and iteration. `point` numbers the rows of each run."""
    general_label: str
    """For all settings of its algorithm."""
    faint: bool = False

    @property
    def look(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": self.line_style,
            "linewidth": 0.7 if self.faint else width_of(self.algo),
            "alpha": 0.3 if self.faint else 1.0,
            "label": self.label,
        }

    @property
    def run_count(self) -> int:
        return self.rows.run_id.nunique()

    def runs(self) -> list[pd.DataFrame]:
        return [rows for _, rows in self.rows.groupby("seed")]

    def across_runs(self) -> Any:
        """The rows grouped by logging point, as far as at least half of the runs got."""
        present = self.rows.groupby("point").run_id.transform("size")
        return self.rows[2 * present >= self.run_count].groupby("point")


@dataclass(frozen=True)
class ProblemCurves:
    """The curves that share data, model and start, and so belong in one figure."""

    slug: str
    caption: str
    constant: float
    """Added to −W to follow the paper, which omits −p·ln(2π)/2."""
    all_curves: list[Curve]

    @property
    def curves(self) -> list[Curve]:
        """Those that have a name of their own."""
        return [curve for curve in self.with_faint if not curve.faint]

    @property
    def with_faint(self) -> list[Curve]:
        """Double counting has a figure of its own where there is a twin to compare with."""
        once = {curve.algo for curve in self.all_curves if not curve.double_count}
        return [c for c in self.all_curves if not (c.double_count and c.algo in once)]

    @property
    def likelihood_label(self) -> str:
        omitted = ", without $-p\\,\\ln(2\\pi)/2$, as in the paper" if self.constant else ""
        return rf"$-W(\hat S)${omitted}"

    def title(self, subject: str) -> str:
        return f"{subject}\n{self.caption}"

    def of(self, *algos: str) -> list[Curve]:
        if chosen := [curve for curve in self.curves if curve.algo in algos]:
            return chosen
        raise Skip("there are no runs of " + " or ".join(algos))


def problems_in(metrics: pd.DataFrame, runs: pd.DataFrame) -> list[ProblemCurves]:
    runs = runs[runs.run_id.isin(metrics.run_id.unique())]
    rows = dict(list(metrics.sort_values(["seed", "iteration"]).groupby("setting_id")))
    return [_problem(group, rows) for _, group in runs.groupby("problem_id")]


def _problem(runs: pd.DataFrame, rows: dict[Any, pd.DataFrame]) -> ProblemCurves:
    settings = runs.drop_duplicates("setting_id").assign(rank=lambda t: t.algo.map(rank_of))
    settings = settings.sort_values(["rank", "algo", "double_count", "step_size", "setting_id"])
    colours = colours_of(settings.algo)
    curves = []
    for _, setting in settings.iterrows():
        own = rows[setting.setting_id]
        label = _label(setting, settings, runs[runs.setting_id == setting.setting_id].status)
        twice = setting.double_count in (True,)
        own = own.assign(point=own.groupby("run_id").cumcount())
        name = stem_of(setting.algo)
        general = stem_of(label_of(setting.algo, setting.label))
        curves.append(Curve(name, label, colours[setting.algo], "-", twice, own, general))
    curves = _thinned(curves)
    first = runs.iloc[0]
    start = "given start" if pd.isna(first.init_seed) else f"init seed {first.init_seed:.0f}"
    caption = (
        f"{first.dataset}, n = {first.n:,}, {first.model} model, g = {first.components}, {start}"
    )
    return ProblemCurves(
        first.problem_id[:6],
        plain(caption) + (f" — {REDUCED}" if first.reduced else ""),
        first.p * log(2 * pi) / 2 if is_joint_gaussian(first.model) else 0.0,
        curves,
    )


def _thinned(curves: list[Curve]) -> list[Curve]:
    """In a crowd, each algorithm's most accurate setting is named and the others are faint."""
    counts = Counter(curve.algo for curve in curves)
    if len(curves) <= _CROWD and max(counts.values()) <= len(LINE_STYLES):
        styles = line_styles(curve.colour for curve in curves)
        return [replace(c, line_style=style) for c, style in zip(curves, styles, strict=True)]
    best: dict[str, Curve] = {}
    for curve in sorted(curves, key=lambda c: c.rows.groupby("run_id").h_sq.last().median()):
        best.setdefault(curve.algo, curve)

    def others(curve: Curve) -> str:
        return plain(f"{curve.general_label}, {counts[curve.algo] - 1} less accurate setting(s)")

    return [c if c is best[c.algo] else replace(c, label=others(c), faint=True) for c in curves]


def _label(setting: pd.Series, settings: pd.DataFrame, statuses: pd.Series) -> str:
    """The algorithm, whatever tells this curve from its siblings, and any runs cut short."""
    siblings = settings[settings.algo == setting.algo]
    notes = ["counted twice"] if setting.double_count in (True,) else []
    if setting.get("average") in (True,) and "average=" not in setting.algo:
        notes.append("averaged")
    for key, name in _SHORT_NAMES.items():
        value = setting.get(key)  # older folders lack some
        follows = key in _BORROWED and value == setting[_BORROWED[key]]
        if not (pd.isna(value) or follows) and siblings[key].nunique(dropna=False) > 1:
            notes.append(
                f"{name} {value:g}" if isinstance(value, float) else f"{name} {value!s:.8}"
            )
    for status, count in statuses[statuses != "finished"].value_counts().items():
        notes.append(f"{count} of {len(statuses)} {status}")
    label = label_of(setting.algo, setting.label)
    if (settings.algo[settings.label == setting.label] != setting.algo).any():
        notes.insert(0, setting.algo)  # another algorithm declares the same label
    return plain(label + (f" ({', '.join(notes)})" if notes else ""))
