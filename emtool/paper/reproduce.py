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

# The options of the sections `tuned` and `random_stop`. A new one borrows a parser of its kind.
_SYNTHETIC_OPTIONS = COMPLEXITY | {
    "grid": COMPARE["grid"],
    "allowance": COMPLEXITY["epochs"],
    "loops": COMPLEXITY["trials"],
    "fiem_trials_elsewhere": COMPLEXITY["trials"],
}
_STUDY_TITLES = (
    "the paper's complexity figure",
    "the paper's MNIST experiment",
    "further studies of the synthetic mixture",
    "further runs on MNIST",
    "MNIST from other starts",
    "memory",
)


def study_settings(quick: bool) -> Options:
    """Read the reduced or the full section of configs/reproduce.yaml."""
    sections = read_yaml(bundled("configs/reproduce.yaml"))
    return sections["quick" if quick else "full"]


def _run_commands(entries: list[Options]) -> list[Layers]:
    """Parse entries of the config, each of which stands for one `emtool run` command."""
    return [Layers(parsed(entry, RUN)) for entry in entries]


def _shortened(command: Layers, most_repeats: int) -> Layers:
    """Give a command fewer repeats, and have it log only the epochs that some claim reads."""
    options = with_defaults(command).merged()
    twice = options.get("double_count", False)
    last_epoch = int(options["epochs"])
    per_algo = {
        algo: {"log_epochs": epochs_read(algo, twice, last_epoch)} for algo in options["algo"]
    }
    repeats = min(most_repeats, options.get("repeats", 1))
    return Layers(*command.layers, {"repeats": repeats, "per_algo": per_algo})


def _other_synthetic_starts(default_init: Options, n_starts: int) -> list[Options]:
    """Return starts like the default one, but whose two means are standard normal draws."""
    inits = []
    for seed in range(n_starts):
        means = np.random.default_rng(seed).normal(size=(2, 1))
        inits.append(default_init | {"means": means.tolist()})
    return inits


@dataclass
class Reproduction:
    """The studies of `emtool reproduce`: first `papers_own`, and then `completed`.

    Work that the folder holds is reused. Only the runs that the studies ask for are read back,
    whatever else is there.
    """

    folder: Path
    pool: Pool
    force: bool
    reduced: bool
    settings: Options
    """A section of configs/reproduce.yaml."""
    did_new_work: bool = False
    """Whether any complexity trial or run on MNIST had to be computed."""

    def papers_own(self) -> Evidence:
        """Run the paper's two experiments, from the default start."""
        self._announce(1)
        first_hits = self._complexity_trials(self.settings["complexity"])

        self._announce(2)
        (mnist,) = self._studies([_run_commands(self.settings["mnist"])], self.folder)
        return Evidence([mnist], [SyntheticStudy(first_hits)])

    def completed(self, first: Evidence) -> tuple[Evidence, pd.DataFrame]:
        """Add our further studies to `first`, the evidence of the paper's own experiments.

        Returns all evidence and, for the figures, all complexity trials from the default start.
        """
        settings = self.settings
        first_hits = first.synthetic[0].complexity
        papers_mnist = first.mnist[0]

        self._announce(3)
        synthetic_evidence = self._synthetic_evidence(first_hits)
        tables = [self._complexity_trials(entry) for entry in settings["same_settings"]]
        same_settings = pd.concat(tables, ignore_index=True)
        lasting = self._complexity_trials(settings["lasting"])
        accuracy = self._complexity_trials(settings["accuracy"])

        self._announce(4)
        (further_mnist,) = self._studies([_run_commands(settings["further_mnist"])], self.folder)
        default_start = Study(
            pd.concat([papers_mnist.metrics, further_mnist.metrics], ignore_index=True),
            pd.concat([papers_mnist.runs, further_mnist.runs], ignore_index=True),
        )

        self._announce(5)
        other_starts = self._studies(self._from_other_starts(), self.folder / "starts")

        self._announce(6)
        memory_growth = self._memory()

        evidence = replace(
            synthetic_evidence,
            mnist=[default_start, *other_starts],
            same_settings=same_settings,
            numbers_per_row=memory_growth,
            lasting=lasting,
        )
        trials = pd.concat([first_hits, lasting, same_settings, accuracy])
        return evidence, trials.drop_duplicates(["setting_id", "n", "epsilon", "trial"])

    def _announce(self, number: int) -> None:
        title = _STUDY_TITLES[number - 1]
        note = " (reduced)" if self.reduced else ""
        log.info("Study %d of %d: %s%s", number, len(_STUDY_TITLES), title, note)

    def _complexity_trials(self, entry: Options, init: Options | None = None) -> pd.DataFrame:
        """Run the `emtool complexity` command that `entry` describes, from `init` if given."""
        start = {"init": init} if init else {}
        folder = self.folder / "starts" if init else self.folder
        layers = Layers(start, parsed(entry, COMPLEXITY))
        trials, reused = measure_complexity(layers, folder, self.pool, self.force, self.reduced)
        self.did_new_work |= reused < len(trials)
        return trials

    def _synthetic_evidence(self, default_first_hits: pd.DataFrame) -> Evidence:
        """Run the further studies of the synthetic mixture, from the default start and others.

        The methods are tuned once, from the default start.
        """
        default_problem = bundled_config(SYNTHETIC, RUN)
        other_starts = self.settings["synthetic_starts"]
        problems = [default_problem]
        first_hits_by_start = [default_first_hits]
        for init in _other_synthetic_starts(default_problem["init"], count(other_starts["count"])):
            problems.append(default_problem | {"init": init})
            first_hits_by_start.append(self._complexity_trials(other_starts["complexity"], init))

        work = Resumable(self.pool, Documents(self.folder / "synthetic", self.force))
        tuned_options = parsed(self.settings["tuned"], _SYNTHETIC_OPTIONS)
        stop_options = parsed(self.settings["random_stop"], _SYNTHETIC_OPTIONS)
        readings = tune_both_readings(work, default_problem, tuned_options)

        n_trials = tuned_options["trials"]
        studies = []
        for problem, first_hits in zip(problems, first_hits_by_start, strict=True):
            # As boxed, FIEM's trials take most of the time, so the other starts have fewer.
            is_default = problem is default_problem
            fiem_trials = n_trials if is_default else tuned_options["fiem_trials_elsewhere"]
            boxed = tuned_trials(work, problem, readings.boxed, tuned_options, fiem_trials)
            stops = random_stops(work, problem, stop_options["trials"], stop_options)
            best = tuned_trials(work, problem, readings.best_sampling, tuned_options, n_trials)
            studies.append(
                SyntheticStudy(first_hits, tuned=boxed, random_stops=stops, best_sampling=best)
            )
        return Evidence(
            mnist=[],
            synthetic=studies,
            tuned_costs=tuned_costs(work, default_problem, readings, tuned_options),
            fiem_batches=crossed_trials(work, default_problem, readings, tuned_options),
        )

    def _from_other_starts(self) -> list[list[Layers]]:
        """List, for each other start, shortened forms of all the commands on MNIST."""
        n_starts = count(self.settings["starts"]["count"])
        most_repeats = count(self.settings["starts"]["repeats"])
        commands = _run_commands(self.settings["mnist"] + self.settings["further_mnist"])
        shortened = [_shortened(command, most_repeats) for command in commands]

        studies = []
        for seed in range(n_starts):
            studies.append([Layers(*command.layers, {"init_seed": seed}) for command in shortened])
        return studies

    def _studies(self, studies: list[list[Layers]], folder: Path) -> list[Study]:
        """Carry out studies on MNIST, each a list of commands, and read their results back.

        All commands have the same data, so all their runs go through one queue.
        """
        problems = []
        all_specs = []
        run_ids_by_study = []
        for commands in studies:
            run_ids = []
            for command in commands:
                problem, specs = plan(command, self.reduced)
                problems.append(problem)
                all_specs += specs
                run_ids += [spec.run_id for spec in specs]
            run_ids_by_study.append(run_ids)

        # `carry_out` takes only the data from the problem, so any of them will do.
        done = carry_out(problems[0], all_specs, RunStore(folder), self.pool, self.force, "MNIST")
        self.did_new_work |= done.reused < len(all_specs)

        record_of = {record["run_id"]: record for record in done.records}
        results = []
        for run_ids in run_ids_by_study:
            metrics = read_metrics(folder, set(run_ids))
            runs = runs_table([record_of[run_id] for run_id in run_ids])
            results.append(Study(metrics, runs))
        return results

    def _memory(self) -> dict[str, float]:
        """Measure, or read back, how each algorithm's memory grows with the rows of MNIST."""
        problem, specs = plan(Layers({"algo": ("all",)}))
        name = fingerprint([spec.run_id for spec in specs])
        documents = Documents(self.folder / "memory", self.force)
        growth = documents.read(name, "numbers_per_row")
        if growth is None:
            data = problem.dataset.data
            growth = {spec.algo.name: numbers_per_row(spec, data) for spec in specs}
            documents.write(name, "numbers_per_row", growth)
        return growth
