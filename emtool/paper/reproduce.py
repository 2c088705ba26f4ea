"""Running every study of the paper, and gathering what was stored as evidence."""

import logging
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from emtool.files import bundled
from emtool.options.config import read_yaml
from emtool.options.tables import COMPLEXITY, RUN, Layers, Options, parsed
from emtool.paper.memory import numbers_per_row
from emtool.paper.study import Evidence, Study
from emtool.running.recipes import fingerprint
from emtool.running.task import Pool
from emtool.store.memory import read_memory, write_memory
from emtool.store.results import read_metrics, runs_table
from emtool.store.runs import RunStore
from emtool.studies.complexity import measure_complexity
from emtool.studies.runs import carry_out, plan

log = logging.getLogger("emtool")


def study_settings(quick: bool) -> Options:
    return read_yaml(bundled("configs/reproduce.yaml"))["quick" if quick else "full"]


@dataclass(frozen=True)
class Reproduction:
    """Only the runs that the studies ask for are read back, whatever else the folder holds."""

    folder: Path
    pool: Pool
    force: bool
    reduced: bool

    def gather(self, settings: Options) -> tuple[Evidence, pd.DataFrame]:
        """The evidence for the claims, and all complexity trials, for the figures."""
        self._announce(1, "complexity")
        paper, same, accuracy = (
            self._trials(settings[name]) for name in ("complexity", "same_settings", "accuracy")
        )
        self._announce(2, "MNIST")
        mnist = self._study(settings["mnist"], self.folder, "MNIST")
        self._announce(3, "MNIST from other starts")
        count, repeats = settings["starts"]["count"], settings["starts"]["repeats"]
        fewer = [e | {"repeats": min(repeats, e.get("repeats", 1))} for e in settings["mnist"]]
        starts = [
            self._study(
                [entry | {"init_seed": seed} for entry in fewer],
                self.folder / "starts",
                f"Start {seed + 1} of {count}",
            )
            for seed in range(count)
        ]
        self._announce(4, "memory")
        evidence = Evidence(mnist, starts, paper, same, self._memory())
        trials = pd.concat([paper, same, accuracy])
        return evidence, trials.drop_duplicates(["setting_id", "n", "epsilon", "trial"])

    def _announce(self, number: int, name: str) -> None:
        log.info("Study %d of 4: %s%s", number, name, " (reduced)" if self.reduced else "")

    def _trials(self, entry: Options) -> pd.DataFrame:
        layers = Layers(parsed(entry, COMPLEXITY))
        return measure_complexity(layers, self.folder, self.pool, self.force, self.reduced)[0]

    def _study(self, entries: list[Options], folder: Path, title: str) -> Study:
        plans = [plan(Layers(parsed(entry, RUN)), self.reduced) for entry in entries]
        specs = [spec for _, planned in plans for spec in planned]
        records = carry_out(
            plans[0][0], specs, RunStore(folder), self.pool, self.force, title
        ).records
        return Study(read_metrics(folder, {spec.run_id for spec in specs}), runs_table(records))

    def _memory(self) -> dict[str, float]:
        problem, specs = plan(Layers({"algo": ("all",)}))
        name = fingerprint([spec.run_id for spec in specs])
        kept = None if self.force else read_memory(self.folder, name)
        if kept is None:
            kept = {str(spec.algo): numbers_per_row(spec, problem.dataset.data) for spec in specs}
            write_memory(self.folder, name, kept)
        return kept
