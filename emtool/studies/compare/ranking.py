"""The outcome of a comparison, and its tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emtool.arrays import Floats
from emtool.studies.estimates import bootstrap, median
from emtool.studies.race import Winner

Outcomes = Sequence[dict[str, Any]]

_UNREMARKABLE = {"step_decay": 0, "replacement": True, "double_count": False, "warmup_epochs": 0}


def censored(outcomes: Outcomes, measure: str = "passes") -> Floats:
    """A run that diverged or ran out counts as longer than any that reached ε."""
    return np.array([run[measure] if run["status"] == "reached" else inf for run in outcomes])


@dataclass
class Entry:
    """One algorithm on one problem."""

    problem: str
    algo: str
    settings: dict[str, Any]
    grid_size: int
    tuning: Winner
    edges: list[str]
    outcomes: Outcomes
    """One for each scoring start."""
    by_step_size: dict[float, Outcomes] = field(default_factory=dict)

    @property
    def reached(self) -> float:
        return float(np.isfinite(censored(self.outcomes)).mean())

    @property
    def settings_text(self) -> str:
        """As it would stand in brackets after the algorithm's name."""
        return ",".join(
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.settings.items()
            if value is not None and value != _UNREMARKABLE.get(name)
        )


@dataclass(frozen=True)
class Comparison:
    folder: Path
    entries: list[Entry]
    captions: dict[str, str]
    """Each problem's size and model, by its name."""
    epsilon: float
    passes: float
    starts: int
    reduced: bool
    reused: int

    @property
    def algos(self) -> list[str]:
        return list(dict.fromkeys(entry.algo for entry in self.entries))

    def on(self, problem: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.problem == problem]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each scoring run."""
        runs = pd.DataFrame(
            {"problem": entry.problem, "algo": entry.algo, "start": start}
            | {key: run[key] for key in ("status", "passes", "seconds", "neg_w")}
            for entry in self.entries
            for start, run in enumerate(entry.outcomes)
        )
        best = runs.groupby(["problem", "start"]).neg_w.transform("max")
        return runs.assign(neg_w_gap=(best - runs.neg_w).fillna(inf))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each problem and algorithm, the best first within a problem."""
        gaps = self.runs.groupby(["problem", "algo"]).neg_w_gap.agg(lambda x: np.median(x))
        rows = []
        for entry in self.entries:
            passes = bootstrap(median, censored(entry.outcomes))
            rows.append(
                {
                    "problem": entry.problem,
                    "algo": entry.algo,
                    "settings": entry.settings_text,
                    "passes": passes.value,
                    "passes_low": passes.low if self.starts > 1 else passes.value,
                    "passes_high": passes.high if self.starts > 1 else passes.value,
                    "seconds": median(censored(entry.outcomes, "seconds")),
                    "reached": entry.reached,
                    "neg_w_gap": gaps[entry.problem, entry.algo],
                    "tuning_passes": entry.tuning.spent,
                }
            )
        order = {name: k for k, name in enumerate(self.captions)}
        rows.sort(key=lambda row: (order[row["problem"]], row["passes"], -row["reached"]))
        return pd.DataFrame(rows)

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """Passes over the fewest from the same start: a column for each algorithm."""
        cost = self.runs.passes.clip(lower=1).where(self.runs.status == "reached", inf)
        table = self.runs.assign(cost=cost).pivot(
            index=["problem", "start"], columns="algo", values="cost"
        )
        return table.div(table.min(axis=1), axis=0).fillna(inf)[self.algos]

    def overall(self) -> pd.DataFrame:
        """By algorithm, the best first: its median ratio, and the share of runs that reached ε."""
        table = pd.DataFrame(
            {"ratio": self.ratios.apply(np.median), "reached": (self.ratios < inf).mean()}
        )
        return table.sort_values(["ratio", "reached"], ascending=[True, False], kind="stable")

    def warnings(self) -> list[str]:
        notes = [
            f"no run on {problem} reached ε; raise --epsilon or --passes, or try --standardize"
            for problem in self.captions
            if not any(entry.reached for entry in self.on(problem))
        ]
        for algo in self.algos:
            own = [e for e in self.entries if e.algo == algo and e.edges and e.reached]
            if own:
                places = "; ".join(f"{e.problem}: {', '.join(e.edges)}" for e in own)
                notes.append(
                    f"{algo}'s best setting is on the edge of its grid ({places}); --grid widens it"
                )
        return notes
