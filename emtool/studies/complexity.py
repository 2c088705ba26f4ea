"""K_Opt and K_CE: the work until ‖h‖² ≤ ε, on the synthetic mixture."""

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
from emtool.store.complexity import Cell, ComplexityStore
from emtool.studies.runs import BUDGETS, DEFAULT_OUT, budget_for
from emtool.studies.watched_pair import WatchedPair
from emtool.support.identity import fingerprint

SAME_SETTINGS = ("sem-vr", "fiem")
"""The algorithms to which the preset same-settings gives SPIDER-EM's settings."""


@dataclass(frozen=True)
class HitSearch:
    """A search for the work that one algorithm needs to reach each ε, from the largest down."""

    algo: Algo
    tuning: Tuning
    budget: Budget
    epsilons: tuple[float, ...]
    labels: Row
    """The columns that say which trial a row belongs to."""

    def cell(self, epsilon: float) -> Cell:
        """Where the store keeps this search's trials for one ε."""
        return self.labels["setting_id"], self.labels["n"], epsilon


@dataclass(frozen=True)
class DataDraw:
    """One draw of the data, which all its searches share."""

    n: int
    seed: int
    searches: list[HitSearch]


def complexity_command(given: Options) -> tuple[pd.DataFrame, int]:
    """Do what `emtool complexity` asks, and return what `measure_complexity` does."""
    user = users_layers(given, COMPLEXITY)
    options = user.merged()
    with open_pool(options) as pool:
        folder = FilePath(options.get("out", DEFAULT_OUT))
        return measure_complexity(user, folder, pool, options.get("force", False))


def measure_complexity(
    user: Layers, folder: FilePath, pool: Pool, force: bool, reduced: bool = False
) -> tuple[pd.DataFrame, int]:
    """Run the trials that the folder lacks.

    Returns all the trials asked for, a row each, and how many of them the folder already held.
    """
    problem = bundled_config(SYNTHETIC, RUN)
    layers = user.over(problem, bundled_config("complexity", COMPLEXITY))
    options = layers.merged()
    problem = problem | {"init": options["init"]}
    sizes = options["n"]  # the smallest first
    if sizes[0] < problem["components"]:
        raise InputError(f"--n must be at least {problem['components']}, the number of components")
    algos = choose_algorithms(options["algo"], user)
    searches_by_size = {}
    for n in reversed(sizes):
        searches_by_size[n] = [_plan_search(algo, user, layers, n, reduced) for algo in algos]

    store = ComplexityStore(folder)
    wanted_cells = []
    draws = []
    for n, searches in searches_by_size.items():
        cells = [search.cell(epsilon) for search in searches for epsilon in search.epsilons]
        wanted_cells += cells
        trials_done = {cell: set() if force else store.trials_done(cell) for cell in cells}
        for trial in range(options["trials"]):
            if pending := _pending_searches(searches, trial, trials_done):
                draws.append(DataDraw(n, options.get("seed", 0) + trial, pending))

    interpreted = any(search.algo.plugin for draw in draws for search in draw.searches)
    n_computed = 0
    with closing(store):
        for _, rows in pool.map(run_trial, draws, problem, "Complexity", interpreted):
            store.add(rows)
            n_computed += len(rows)

    table = store.read(wanted_cells)
    table = table[table.trial < options["trials"]].reset_index(drop=True)
    return table, len(table) - n_computed


def _plan_search(algo: Algo, user: Layers, layers: Layers, n: int, reduced: bool) -> HitSearch:
    """One algorithm's search at size n, for every ε. `layers` are the user's over the defaults."""
    general = layers.merged()
    if general["preset"] == "same-settings" and algo.name in SAME_SETTINGS:
        options = layers.merged("spider-em") | user.merged(algo.name)
    else:
        options = layers.merged(algo.name)
    setting_id = _setting_id(algo, options, general["preset"], reduced)
    tuning = tuning_for(algo, options, n)

    labels = {
        "algo": algo.title,
        "preset": general["preset"],
        "n": n,
        "setting_id": setting_id,
        "reduced": reduced,
        "hit": general["hit"],
        "label": algo.label,
    }
    for key in ("batch_size", "step_size", "inner_steps"):
        labels[key] = getattr(tuning, key) if key in algo.traits.settings else None
    largest_first = general["epsilon"][::-1]
    return HitSearch(algo, tuning, budget_for(options, n), largest_first, labels)


def _setting_id(algo: Algo, options: Options, preset: str, reduced: bool) -> str:
    """Fingerprint the settings as formulas, not as their values, so that one curve spans all n."""
    rules = {key: options.get(key) for key in (*BUDGETS, "init", "mixture", "hit")}
    rules |= asdict(Tuning())
    rules |= settings_for(algo, options)
    rules["seed"] = options.get("seed", 0)
    algo_identity = (algo.title, source_digest(algo.plugin), resolved_parameters(algo))
    return fingerprint(algo_identity, preset, rules, reduced, __version__)


def _pending_searches(
    searches: list[HitSearch], trial: int, trials_done: dict[Cell, set[int]]
) -> list[HitSearch]:
    """The searches that this trial still needs, each with only the ε that are not yet stored."""
    pending = []
    for search in searches:
        missing = tuple(
            epsilon for epsilon in search.epsilons if trial not in trials_done[search.cell(epsilon)]
        )
        if missing:
            labels = {**search.labels, "trial": trial}
            pending.append(replace(search, epsilons=missing, labels=labels))
    return pending


def run_trial(draw: DataDraw, problem: Options, context: Context) -> list[Row]:
    """Draw the data and make its searches. Returns a row for each search and ε."""
    pair = WatchedPair(problem, draw.n, draw.seed, context)
    rows = []
    for search in draw.searches:
        if search.labels["hit"] == "first":
            path = pair.path(search.tuning)
            hits = pair.first_hits(search.algo, path, search.epsilons, search.budget)
        else:
            hits = []
            for epsilon in search.epsilons:
                path = pair.path(search.tuning)
                hits.append(pair.lasting_hit(search.algo, path, epsilon, search.budget))
        rows += [search.labels | hit for hit in hits]
    return rows
