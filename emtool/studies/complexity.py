"""K_Opt and K_CE: the work up to the first iterate with ‖h‖² ≤ ε, on the synthetic mixture."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from math import sqrt
from pathlib import Path as FilePath

import numpy as np
import pandas as pd

from emtool import __version__
from emtool.algorithms.launch import launch
from emtool.algorithms.path import Path
from emtool.algorithms.tuning import Tuning
from emtool.arrays import Floats
from emtool.datasets.builtin import SYNTHETIC
from emtool.errors import InputError, OutsideDomain
from emtool.models.families import checked_parameters
from emtool.models.quadrature import Watch, approximate_h_sq
from emtool.models.scalar_pair import ScalarPairModel
from emtool.models.summary import Summary
from emtool.options.config import bundled_config, users_layers
from emtool.options.tables import COMPLEXITY, RUN, Layers, Options
from emtool.plugins import Plugin
from emtool.running.monitor import Budget, Row
from emtool.running.pools import open_pool
from emtool.running.problem import draw_synthetic
from emtool.running.recipes import (
    Algo,
    ModelRecipe,
    choose_algorithms,
    fingerprint,
    name_of,
    settings_used_by,
    source_digest,
    tuning_for,
)
from emtool.running.task import Context, Pool
from emtool.store.complexity import ComplexityStore
from emtool.studies.runs import DEFAULT_OUT, budget_for

SAME_SETTINGS = ("sem-vr", "fiem")
"""The algorithms to which the preset same-settings gives SPIDER-EM's settings."""


@dataclass(frozen=True)
class Search:
    """One path, followed through every ε from the largest down."""

    algo: Algo
    tuning: Tuning
    budget: Budget
    epsilons: tuple[float, ...]
    labels: Row


@dataclass(frozen=True)
class Trial:
    """One draw of the data, which all its searches share."""

    n: int
    seed: int
    searches: list[Search]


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
    if options["n"][0] < problem["components"]:
        raise InputError(f"--n must be at least {problem['components']}, the number of components")
    algos = choose_algorithms(options["algo"], user)
    searches = {n: list(_searches(algos, user, layers, n, reduced)) for n in reversed(options["n"])}
    store, trials, wanted = ComplexityStore(folder), [], []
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
                trials.append(Trial(n, options.get("seed", 0) + trial, pending))
    interpreted = any(isinstance(s.algo, Plugin) for trial in trials for s in trial.searches)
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
) -> Iterator[Search]:
    general = layers.merged()
    for algo in algos:
        name = name_of(algo)
        options = layers.merged(name)
        if general["preset"] == "same-settings" and name in SAME_SETTINGS:
            options = layers.merged("spider-em") | user.merged(name)
        # Formulas, not their values, so that one curve spans all n.
        keys = [*settings_used_by(name), "epochs", "max_iterations", "seed", "init", "mixture"]
        rules = {key: (asdict(Tuning()) | {"seed": 0} | options).get(key) for key in keys}
        setting_id = fingerprint(
            name, source_digest(algo), general["preset"], rules, reduced, __version__
        )
        tuning = tuning_for(name, options, n)
        labels = {
            "algo": name,
            "preset": general["preset"],
            "n": n,
            "setting_id": setting_id,
            "reduced": reduced,
            **{
                key: getattr(tuning, key) if key in settings_used_by(name) else None
                for key in ("batch_size", "step_size", "inner_steps")
            },
        }
        yield Search(algo, tuning, budget_for(options, n), general["epsilon"][::-1], labels)


def run_trial(trial: Trial, problem: Options, context: Context) -> list[Row]:
    data = draw_synthetic({**problem, "n": trial.n, "data_seed": trial.seed}).data
    start = checked_parameters(problem["init"], problem["model"], 1, "init")
    recipe = ModelRecipe(problem["model"], problem["components"], start, scalar_pair=True)
    model, theta = recipe.build(Summary(data), context.threads, context.cancel)
    assert isinstance(model, ScalarPairModel)
    s_init, watch = model.full_pass(theta).s_bar, Watch.of(data[:, 0])
    margin = _quadrature_margin(model, watch, s_init)
    rows = []
    for search in trial.searches:
        path = Path(model, theta, s_init, search.tuning, trial.seed)
        rows += [search.labels | hit for hit in _first_hits(search, path, watch, margin, context)]
    return rows


def _quadrature_margin(model: ScalarPairModel, watch: Watch, s_init: Floats) -> float:
    """A bound on the quadrature's error in ‖h‖.

    The error grows with the gap between the means, which is widest at the start. The bound is a
    hundred times the error there.
    """
    exact = np.linalg.norm(model.full_pass(model.T(s_init)).s_bar - s_init)
    return 1e-13 + 100 * abs(float(exact) - sqrt(approximate_h_sq(watch, model.core, s_init)))


def _first_hits(
    search: Search, path: Path, watch: Watch, margin: float, context: Context
) -> Sequence[Row]:
    """The quadrature screens every iterate, and a full pass decides on those that it lets by."""
    hits: list[Row] = []

    def result(epsilon: float, h_sq: float | None) -> Row:
        return {
            "epsilon": epsilon,
            "k_opt": path.iteration,
            "k_ce_minus_n": path.ce_count - path.model.n,
            "reached": h_sq is not None,
            "h_sq": h_sq,
            "seconds": path.seconds,
        }

    search.budget.limit(path)
    with suppress(OutsideDomain):  # a path that diverges never reaches ε
        for _ in launch(search.algo, path):
            for epsilon in search.epsilons[len(hits) :]:
                path.watch = watch._replace(threshold=(sqrt(epsilon) + margin) ** 2)
                if not path.watch.is_triggered(path.model.core, path.s):
                    break
                if (h_sq := path.h_sq()) > epsilon:
                    break
                hits.append(result(epsilon, h_sq))
            if len(hits) == len(search.epsilons) or search.budget.share_spent(path) >= 1:
                break
            context.checkpoint(0.0)
    return hits + [result(epsilon, None) for epsilon in search.epsilons[len(hits) :]]
