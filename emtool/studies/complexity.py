"""K_Opt and K_CE: the work until ‖h‖² ≤ ε, on the synthetic mixture."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path as FilePath

import pandas as pd

from emtool import __version__
from emtool.algorithms.launch import Algo
from emtool.algorithms.tuning import Tuning
from emtool.datasets.builtin import SYNTHETIC
from emtool.errors import InputError
from emtool.options.config import bundled_config, users_layers
from emtool.options.tables import COMPLEXITY, RUN, Layers, Options
from emtool.running.choice import choose_algorithms, resolved_parameters, settings_for, tuning_for
from emtool.running.monitor import Budget, Row
from emtool.running.pools import open_pool
from emtool.running.recipes import source_digest
from emtool.running.task import Context, Pool
from emtool.store.complexity import ComplexityStore
from emtool.studies.runs import BUDGETS, DEFAULT_OUT, budget_for
from emtool.studies.watched_pair import WatchedPair
from emtool.support.identity import fingerprint

SAME_SETTINGS = ("sem-vr", "fiem")
"""The algorithms to which the preset same-settings gives SPIDER-EM's settings."""


@dataclass(frozen=True)
class HitSearch:
    """One path, on which to find each ε from the largest down."""

    algo: Algo
    tuning: Tuning
    budget: Budget
    epsilons: tuple[float, ...]
    labels: Row


@dataclass(frozen=True)
class DataDraw:
    """One draw of the data, which all its searches share."""

    n: int
    seed: int
    searches: list[HitSearch]


def complexity_command(given: Options) -> tuple[pd.DataFrame, int]:
    user = users_layers(given, COMPLEXITY)
    options = user.merged()
    with open_pool(options) as pool:
        folder = FilePath(options.get("out", DEFAULT_OUT))
        return measure_complexity(user, folder, pool, options.get("force", False))


def measure_complexity(
    user: Layers, folder: FilePath, pool: Pool, force: bool, reduced: bool = False
) -> tuple[pd.DataFrame, int]:
    """The trials asked for, a row each, and how many of them the folder already held."""
    problem = bundled_config(SYNTHETIC, RUN)
    layers = user.over(problem, bundled_config("complexity", COMPLEXITY))
    options = layers.merged()
    problem = problem | {"init": options["init"]}
    if options["n"][0] < problem["components"]:
        raise InputError(f"--n must be at least {problem['components']}, the number of components")
    algos = choose_algorithms(options["algo"], user)
    searches = {n: list(_searches(algos, user, layers, n, reduced)) for n in reversed(options["n"])}
    store = ComplexityStore(folder)
    trials = []
    wanted = []
    for n, everything in searches.items():
        cells = [(search, epsilon) for search in everything for epsilon in search.epsilons]
        wanted += [(search.labels["setting_id"], n, epsilon) for search, epsilon in cells]
        done = {key: set() if force else store.trials_done(key) for key in wanted[-len(cells) :]}
        for trial in range(options["trials"]):
            pending = []
            for search in everything:
                setting_id = search.labels["setting_id"]
                left = tuple(e for e in search.epsilons if trial not in done[setting_id, n, e])
                labels = {**search.labels, "trial": trial}
                if left:
                    pending.append(replace(search, epsilons=left, labels=labels))
            if pending:
                trials.append(DataDraw(n, options.get("seed", 0) + trial, pending))
    interpreted = any(s.algo.plugin for trial in trials for s in trial.searches)
    computed = 0
    with closing(store):
        for _, rows in pool.map(run_trial, trials, problem, "Complexity", interpreted):
            store.add(rows)
            computed += len(rows)
    table = store.read(wanted)
    table = table[table.trial < options["trials"]].reset_index(drop=True)
    return table, len(table) - computed


def _searches(
    algos: list[Algo], user: Layers, layers: Layers, n: int, reduced: bool
) -> Iterator[HitSearch]:
    general = layers.merged()
    for algo in algos:
        name = algo.name
        options = layers.merged(name)
        if general["preset"] == "same-settings" and name in SAME_SETTINGS:
            options = layers.merged("spider-em") | user.merged(name)
        # Formulas, not their values, so that one curve spans all n.
        rules = {key: options.get(key) for key in (*BUDGETS, "init", "mixture", "hit")}
        rules |= asdict(Tuning()) | settings_for(algo, options) | {"seed": options.get("seed", 0)}
        identity = algo.title, source_digest(algo.plugin), resolved_parameters(algo)
        setting_id = fingerprint(identity, general["preset"], rules, reduced, __version__)
        tuning = tuning_for(algo, options, n)
        labels = {
            "algo": algo.title,
            "preset": general["preset"],
            "n": n,
            "setting_id": setting_id,
            "reduced": reduced,
            "hit": general["hit"],
            "label": algo.label,
            **{
                key: getattr(tuning, key) if key in algo.traits.settings else None
                for key in ("batch_size", "step_size", "inner_steps")
            },
        }
        yield HitSearch(algo, tuning, budget_for(options, n), general["epsilon"][::-1], labels)


def run_trial(trial: DataDraw, problem: Options, context: Context) -> list[Row]:
    pair = WatchedPair(problem, trial.n, trial.seed, context)
    rows = []
    for search in trial.searches:
        algo = search.algo
        tuning = search.tuning
        budget = search.budget
        if search.labels["hit"] == "first":
            hits = pair.first_hits(algo, pair.path(tuning), search.epsilons, budget)
        else:
            hits = [pair.lasting_hit(algo, pair.path(tuning), x, budget) for x in search.epsilons]
        rows += [search.labels | hit for hit in hits]
    return rows
