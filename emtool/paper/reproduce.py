"""Running the paper's own experiments and then our further studies, and gathering the evidence."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from emtool.datasets.builtin import SYNTHETIC
from emtool.options.config import bundled_config, read_yaml
from emtool.options.tables import COMPARE, COMPLEXITY, RUN, Layers, Options, parsed
from emtool.options.values import count
from emtool.paper.fiem_batches import crossed_trials
from emtool.paper.memory import numbers_per_row
from emtool.paper.mnist_checks import epochs_read
from emtool.paper.other_choices import tuned_costs
from emtool.paper.random_stop import random_stops
from emtool.paper.study import Evidence, Study, SyntheticStudy
from emtool.paper.tuned import tune_both_readings, tuned_trials
from emtool.running.problem import with_defaults
from emtool.running.task import Pool
from emtool.store.documents import Documents
from emtool.store.results import read_metrics, runs_table
from emtool.store.runs import RunStore
from emtool.studies.complexity import measure_complexity
from emtool.studies.resumable import Resumable
from emtool.studies.runs import carry_out, plan
from emtool.support.files import bundled
from emtool.support.identity import fingerprint

log = logging.getLogger("emtool")

_SYNTHETIC = COMPLEXITY | {
    "grid": COMPARE["grid"],
    "allowance": COMPLEXITY["epochs"],
    "loops": COMPLEXITY["trials"],
    "fiem_trials_elsewhere": COMPLEXITY["trials"],
}
_STUDIES = (
    "the paper's complexity figure",
    "the paper's MNIST experiment",
    "further studies of the synthetic mixture",
    "further runs on MNIST",
    "MNIST from other starts",
    "memory",
)


def study_settings(quick: bool) -> Options:
    return read_yaml(bundled("configs/reproduce.yaml"))["quick" if quick else "full"]


def _layers(entries: list[Options]) -> list[Layers]:
    return [Layers(parsed(entry, RUN)) for entry in entries]


@dataclass
class Reproduction:
    """Only the runs that the studies ask for are read back, whatever else the folder holds."""

    folder: Path
    pool: Pool
    force: bool
    reduced: bool
    settings: Options
    did_new_work: bool = False

    def papers_own(self) -> Evidence:
        self._announce(1)
        figure = self._trials(self.settings["complexity"])
        self._announce(2)
        (mnist,) = self._studies([_layers(self.settings["mnist"])], self.folder)
        return Evidence([mnist], [SyntheticStudy(figure)])

    def completed(self, first: Evidence) -> tuple[Evidence, pd.DataFrame]:
        """All evidence, and all complexity trials from the default start, for the figures."""
        settings = self.settings
        own = first.mnist[0]
        self._announce(3)
        evidence = self._synthetic(first.synthetic[0].complexity)
        same = pd.concat(map(self._trials, settings["same_settings"]), ignore_index=True)
        lasting, accuracy = (self._trials(settings[name]) for name in ("lasting", "accuracy"))
        self._announce(4)
        (more,) = self._studies([_layers(settings["further_mnist"])], self.folder)
        metrics = pd.concat([own.metrics, more.metrics], ignore_index=True)
        mnist = Study(metrics, pd.concat([own.runs, more.runs], ignore_index=True))
        self._announce(5)
        starts = self._studies(self._from_other_starts(), self.folder / "starts")
        self._announce(6)
        evidence = replace(
            evidence,
            mnist=[mnist, *starts],
            same_settings=same,
            numbers_per_row=self._memory(),
            lasting=lasting,
        )
        trials = pd.concat([evidence.synthetic[0].complexity, lasting, same, accuracy])
        return evidence, trials.drop_duplicates(["setting_id", "n", "epsilon", "trial"])

    def _announce(self, number: int) -> None:
        note = " (reduced)" if self.reduced else ""
        log.info("Study %d of %d: %s%s", number, len(_STUDIES), _STUDIES[number - 1], note)

    def _trials(self, entry: Options, init: Options | None = None) -> pd.DataFrame:
        layers = Layers({"init": init} if init else {}, parsed(entry, COMPLEXITY))
        folder = self.folder / "starts" if init else self.folder
        trials, reused = measure_complexity(layers, folder, self.pool, self.force, self.reduced)
        self.did_new_work |= reused < len(trials)
        return trials

    def _synthetic(self, figure: pd.DataFrame) -> Evidence:
        """From the default start, and from others whose means are standard normal draws."""
        settings = self.settings
        usual = bundled_config(SYNTHETIC, RUN)
        others = settings["synthetic_starts"]
        inits = [
            usual["init"] | {"means": np.random.default_rng(seed).normal(size=(2, 1)).tolist()}
            for seed in range(count(others["count"]))
        ]
        problems = [usual, *(usual | {"init": init} for init in inits)]
        figures = [figure, *(self._trials(others["complexity"], init) for init in inits)]
        work = Resumable(self.pool, Documents(self.folder / "synthetic", self.force))
        study, stops = (parsed(settings[name], _SYNTHETIC) for name in ("tuned", "random_stop"))
        readings = tune_both_readings(work, usual, study)
        studies = []
        for problem, first_hits in zip(problems, figures, strict=True):
            # As boxed, FIEM's trials take most of the time, so the other starts have fewer.
            fiem_trials = study["trials" if problem is usual else "fiem_trials_elsewhere"]
            studies.append(
                SyntheticStudy(
                    first_hits,
                    tuned_trials(work, problem, readings.boxed, study, fiem_trials),
                    random_stops(work, problem, stops["trials"], stops),
                    tuned_trials(work, problem, readings.best_sampling, study, study["trials"]),
                )
            )
        return Evidence(
            [],
            studies,
            tuned_costs=tuned_costs(work, usual, readings, study),
            fiem_batches=crossed_trials(work, usual, readings, study),
        )

    def _from_other_starts(self) -> list[list[Layers]]:
        """The runs on MNIST again: fewer of each, and logged only where a claim reads them."""
        total, repeats = (count(self.settings["starts"][key]) for key in ("count", "repeats"))
        fewer = []
        for layers in _layers(self.settings["mnist"] + self.settings["further_mnist"]):
            options = with_defaults(layers).merged()
            twice = options.get("double_count", False)
            last = int(options["epochs"])
            logged = {x: {"log_epochs": epochs_read(x, twice, last)} for x in options["algo"]}
            own = {"repeats": min(repeats, options.get("repeats", 1)), "per_algo": logged}
            fewer.append((*layers.layers, own))
        return [[Layers(*x, {"init_seed": seed}) for x in fewer] for seed in range(total)]

    def _studies(self, studies: list[list[Layers]], folder: Path) -> list[Study]:
        """They share their data, and all their runs share one queue."""
        plans = [[plan(layers, self.reduced) for layers in study] for study in studies]
        specs = [[spec for _, planned in study for spec in planned] for study in plans]
        every = [spec for study in specs for spec in study]
        sweep = carry_out(plans[0][0][0], every, RunStore(folder), self.pool, self.force, "MNIST")
        self.did_new_work |= sweep.reused < len(every)
        records = {record["run_id"]: record for record in sweep.records}
        return [
            Study(read_metrics(folder, set(ids)), runs_table([records[x] for x in ids]))
            for ids in ([spec.run_id for spec in study] for study in specs)
        ]

    def _memory(self) -> dict[str, float]:
        problem, specs = plan(Layers({"algo": ("all",)}))
        name = fingerprint([spec.run_id for spec in specs])
        documents = Documents(self.folder / "memory", self.force)
        kept = documents.read(name, "numbers_per_row")
        if kept is None:
            kept = {spec.algo.name: numbers_per_row(spec, problem.dataset.data) for spec in specs}
            documents.write(name, "numbers_per_row", kept)
        return kept
