"""Sorting runs into curves. Only runs that differ in nothing but their seed share one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import log, pi
from typing import Any

import pandas as pd

from emtool.algorithms.catalogue import traits_of
from emtool.figures.style import LINE_STYLES, REDUCED, Skip, colour_of, plain, rank_of, width_of
from emtool.models.families import FAMILIES

_SHORT_NAMES = {
    "batch_size": "b",
    "step_size": "γ",
    "step_decay": "decay",
    "inner_steps": "k_in",
    "warmup_epochs": "warm-up",
    "replacement": "replacement",
    "epochs": "epochs",
    "max_iterations": "iterations",
    "log_every": "log every",
    "batches_hash": "batches",
    "algo_sha256": "source",
    "emtool_version": "version",
}


@dataclass(frozen=True)
class Curve:
    algo: str
    label: str
    line_style: str
    double_count: bool
    rows: pd.DataFrame
    """Metrics in order of seed and iteration. `point` numbers the rows of each run."""

    @property
    def colour(self) -> str:
        return colour_of(self.algo)

    @property
    def look(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": self.line_style,
            "linewidth": width_of(self.algo),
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
class Problem:
    """The curves that share data, model and start, and so belong in one figure."""

    slug: str
    caption: str
    constant: float
    """Added to −W to follow the paper, which omits −p·ln(2π)/2."""
    all_curves: list[Curve]

    @property
    def curves(self) -> list[Curve]:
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


def line_styles(algos: Sequence[str]) -> list[str]:
    """Curves of one colour take different dashes."""
    seen: Counter[str] = Counter()
    styles = []
    for colour in map(colour_of, algos):
        styles.append(LINE_STYLES[seen[colour] % len(LINE_STYLES)])
        seen[colour] += 1
    return styles


def problems_in(metrics: pd.DataFrame, runs: pd.DataFrame) -> list[Problem]:
    runs = runs[runs.run_id.isin(metrics.run_id.unique())]
    rows = dict(list(metrics.sort_values(["seed", "iteration"]).groupby("setting_id")))
    return [_problem(group, rows) for _, group in runs.groupby("problem_id")]


def _problem(runs: pd.DataFrame, rows: dict[Any, pd.DataFrame]) -> Problem:
    settings = runs.drop_duplicates("setting_id").assign(rank=lambda t: t.algo.map(rank_of))
    settings = settings.sort_values(["rank", "algo", "double_count", "step_size", "setting_id"])
    curves = []
    for (_, setting), style in zip(settings.iterrows(), line_styles(settings.algo), strict=True):
        own = rows[setting.setting_id]
        label = _label(setting, settings, runs[runs.setting_id == setting.setting_id].status)
        twice = setting.double_count in (True,)
        own = own.assign(point=own.groupby("run_id").cumcount())
        curves.append(Curve(setting.algo, label, style, twice, own))
    first = runs.iloc[0]
    start = "given start" if pd.isna(first.init_seed) else f"init seed {first.init_seed:.0f}"
    caption = (
        f"{first.dataset}, n = {first.n:,}, {first.model} model, g = {first.components}, {start}"
    )
    return Problem(
        first.problem_id[:6],
        plain(caption) + (f" — {REDUCED}" if first.reduced else ""),
        first.p * log(2 * pi) / 2 if first.model in FAMILIES else 0.0,
        curves,
    )


def _label(setting: pd.Series, settings: pd.DataFrame, statuses: pd.Series) -> str:
    """The algorithm, whatever tells this curve from its siblings, and any runs cut short."""
    siblings = settings[settings.algo == setting.algo]
    notes = ["counted twice"] if setting.double_count in (True,) else []
    for key, name in _SHORT_NAMES.items():
        value = setting[key]
        if siblings[key].nunique(dropna=False) > 1 and not pd.isna(value):
            notes.append(
                f"{name} {value:g}" if isinstance(value, float) else f"{name} {value!s:.8}"
            )
    for status, count in statuses[statuses != "finished"].value_counts().items():
        notes.append(f"{count} of {len(statuses)} {status}")
    return plain(traits_of(setting.algo).label + (f" ({', '.join(notes)})" if notes else ""))
