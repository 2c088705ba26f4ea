"""Stored results, arranged for the questions that the claims and figures ask."""

from dataclasses import dataclass, field
from math import inf

import pandas as pd

from emtool.support.arrays import Floats

CheckResult = tuple[bool, str]
"""Whether a criterion holds, and what was measured."""


def first_at_epoch(rows: pd.DataFrame, epoch: float) -> pd.DataFrame:
    """Pick each run's first row in [epoch, epoch + 1), from rows in order of iteration."""
    within_epoch = rows.epoch.between(epoch, epoch + 1, inclusive="left")
    return rows[within_epoch].drop_duplicates("run_id")


def outer_loop_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Tabulate ‖h‖² at the start of each outer loop that all runs reached: (loops, runs)."""
    starts = rows.drop_duplicates(["run_id", "outer_loop"])
    return starts.pivot(index="outer_loop", columns="run_id", values="h_sq").dropna()


@dataclass(frozen=True)
class Study:
    """The runs on MNIST from one start. A run that diverged counts as the worst possible.

    In its methods, `twice` selects the runs of iEM or FIEM that were made with `double_count`.
    """

    metrics: pd.DataFrame
    """A row for each logged iterate."""
    runs: pd.DataFrame
    """A row for each run."""
    _rows: dict[tuple[str, bool], pd.DataFrame] = field(default_factory=dict, init=False)

    def _run_ids(self, algo: str, twice: bool) -> pd.Series:
        runs = self.runs
        counts_twice = runs.double_count.eq(True)  # it is null for the other algorithms
        return runs.run_id[(runs.algo == algo) & (counts_twice == twice)]

    def rows(self, algo: str, twice: bool = False) -> pd.DataFrame:
        """Return the metrics of one algorithm's runs."""
        if (algo, twice) not in self._rows:
            is_selected = self.metrics.run_id.isin(self._run_ids(algo, twice))
            self._rows[algo, twice] = self.metrics[is_selected]
        return self._rows[algo, twice]

    def per_run(self, algo: str, values: pd.Series, worst: float, twice: bool = False) -> Floats:
        """Arrange `values`, indexed by run_id, as (runs,). A run that has none gets `worst`."""
        return values.reindex(self._run_ids(algo, twice)).fillna(worst).to_numpy(float)

    def at(self, algo: str, column: str, epoch: float | None = None, twice: bool = False) -> Floats:
        """Return each run's `h_sq` or `neg_w` at an epoch, or else at its end: (runs,)."""
        rows = self.rows(algo, twice)
        if epoch is None:
            finished = self.runs.run_id[self.runs.status == "finished"]
            rows = rows[rows.run_id.isin(finished)].drop_duplicates("run_id", keep="last")
        else:
            rows = first_at_epoch(rows, epoch)
        worst = inf if column == "h_sq" else -inf
        return self.per_run(algo, rows.set_index("run_id")[column], worst, twice)


@dataclass(frozen=True)
class SyntheticStudy:
    """The trials on the synthetic mixture from one start."""

    complexity: pd.DataFrame
    """First hits, as in the paper. The other tables are from our further studies."""
    tuned: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The tuned study, with batches drawn with replacement as in the paper's algorithm boxes."""
    random_stops: pd.DataFrame = field(default_factory=pd.DataFrame)
    """E‖h‖² at a random stop, for each n, trial and number of updates."""
    best_sampling: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The tuned study where each method may sweep through the rows."""


@dataclass(frozen=True)
class Evidence:
    """All the results by which the claims are judged.

    In both lists of studies the default start comes first, and has the most runs.
    """

    mnist: list[Study]
    synthetic: list[SyntheticStudy]
    same_settings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The complexity experiment in which sEM-vr and FIEM get SPIDER-EM's b and γ."""
    numbers_per_row: dict[str, float] = field(default_factory=dict)
    """For each algorithm, how many float64 numbers its memory grows by with each row."""
    lasting: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The complexity experiment from the default start, to an ε that lasts."""
    tuned_costs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The tuned study's passes and seconds at its largest n, to its own ε and to a looser one."""
    fiem_batches: pd.DataFrame = field(default_factory=pd.DataFrame)
    """FIEM's trials at that n, with each way to draw its batches B and B′."""

    def diverged(self) -> int:
        """Count the runs on MNIST that diverged, from all starts."""
        return sum(int((study.runs.status == "diverged").sum()) for study in self.mnist)
