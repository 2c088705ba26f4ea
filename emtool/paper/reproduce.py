"""Running every study of the paper, and gathering what was stored as evidence."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from emtool.datasets.builtin import SYNTHETIC
from emtool.files import bundled
from emtool.identity import fingerprint
from emtool.options.config import bundled_config, read_yaml
from emtool.options.tables import COMPARE, COMPLEXITY, RUN, Layers, Options, parsed
from emtool.options.values import count
from emtool.paper.memory import numbers_per_row
from emtool.paper.random_stop import random_stops
from emtool.paper.study import Evidence, Study, SyntheticStudy
from emtool.paper.tuned import tuned_trials
from emtool.running.task import Pool
from emtool.store.documents import Documents
from emtool.store.results import read_metrics, runs_table
from emtool.store.runs import RunStore
from emtool.studies.complexity import measure_complexity
from emtool.studies.resumable import Resumable
from emtool.studies.runs import carry_out, plan

log = logging.getLogger("emtool")

_SYNTHETIC = COMPLEXITY | {
    "grid": COMPARE["grid"],
    "allowance": COMPLEXITY["passes"],
    "loops": COMPLEXITY["trials"],
}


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
        self._announce(1, "the synthetic mixture")
        synthetic = self._synthetic(settings)
        same, accuracy = (self._trials(settings[name]) for name in ("same_settings", "accuracy"))
        self._announce(2, "MNIST")
        mnist = self._study(settings["mnist"], self.folder, "MNIST")
        self._announce(3, "MNIST from other starts")
        total, repeats = (count(settings["starts"][key]) for key in ("count", "repeats"))
        fewer = [
            e | {"repeats": min(repeats, count(e.get("repeats", 1)))} for e in settings["mnist"]
        ]
        starts = [
            self._study(
                [entry | {"init_seed": seed} for entry in fewer],
                self.folder / "starts",
                f"Start {seed + 1} of {total}",
            )
            for seed in range(total)
        ]
        self._announce(4, "memory")
        evidence = Evidence([mnist, *starts], synthetic, same, self._memory())
        trials = pd.concat([synthetic[0].complexity, same, accuracy])
        return evidence, trials.drop_duplicates(["setting_id", "n", "epsilon", "trial"])

    def _announce(self, number: int, name: str) -> None:
        log.info("Study %d of 4: %s%s", number, name, " (reduced)" if self.reduced else "")

    def _trials(self, entry: Options, init: Options | None = None) -> pd.DataFrame:
        layers = Layers({"init": init} if init else {}, parsed(entry, COMPLEXITY))
        folder = self.folder / "starts" if init else self.folder
        return measure_complexity(layers, folder, self.pool, self.force, self.reduced)[0]

    def _synthetic(self, settings: Options) -> list[SyntheticStudy]:
        """From the default start, and from others whose means are standard normal draws."""
        usual, others = bundled_config(SYNTHETIC, RUN), settings["synthetic_starts"]
        inits = [
            usual["init"] | {"means": np.random.default_rng(seed).normal(size=(2, 1)).tolist()}
            for seed in range(count(others["count"]))
        ]
        problems = [usual, *(usual | {"init": init} for init in inits)]
        figures = [self._trials(settings["complexity"])]
        figures += [self._trials(others["complexity"], init) for init in inits]
        work = Resumable(self.pool, Documents(self.folder / "synthetic", self.force))
        tuned, stops = (parsed(settings[name], _SYNTHETIC) for name in ("tuned", "random_stop"))
        trials = [tuned["trials"], *[count(others["trials"])] * len(inits)]
        return [
            SyntheticStudy(figure, table, random_stops(work, problem, stops["trials"], stops))
            for problem, figure, table in zip(
                problems, figures, tuned_trials(work, problems, trials, tuned), strict=True
            )
        ]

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
        documents = Documents(self.folder / "memory", self.force)
        kept = documents.read(name, "numbers_per_row")
        if kept is None:
            kept = {spec.algo.name: numbers_per_row(spec, problem.dataset.data) for spec in specs}
            documents.write(name, "numbers_per_row", kept)
        return kept
