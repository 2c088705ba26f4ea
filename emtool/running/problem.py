"""From options to the data, the model and the start that a sweep of runs shares."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emtool.datasets.builtin import MNIST, SYNTHETIC, mnist, synthetic
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.errors import InputError, unknown_name
from emtool.models.catalogue import MODELS, family_for, require_fitting_options
from emtool.models.compiled_plugin import is_compiled_family
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.options.config import bundled_config
from emtool.options.tables import READING, RUN, Layers, Options, flag
from emtool.running.recipes import ModelRecipe, random_start, source_digest
from emtool.support.arrays import Parameters
from emtool.support.files import read_json
from emtool.support.identity import fingerprint
from emtool.support.machine import require_memory
from emtool.support.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")


@dataclass(frozen=True)
class Problem:
    dataset: Dataset
    model: ModelRecipe
    settings: Options
    """What tells this problem from another, beside the data."""


def with_defaults(user: Layers) -> Layers:
    """A built-in data set brings the paper's settings."""
    options = user.merged()
    name = options.get("dataset", MNIST)
    built_in = isinstance(name, str) and name in (MNIST, SYNTHETIC)
    defaults = bundled_config(name if built_in else "own-data", RUN)
    if any(
        options.get(key, defaults.get(key)) != defaults.get(key) for key in ("model", "components")
    ):
        defaults.pop("init", None)  # it fits the paper's model only
    return user.over(defaults)


def load_dataset(options: Options) -> Dataset:
    source = options["dataset"]
    name = source if isinstance(source, str) else ""
    if name not in ("", MNIST, SYNTHETIC) and not (Path(name).exists() or Path(name).suffix):
        raise unknown_name("dataset", source, [MNIST, SYNTHETIC, "the path of a file"])
    for key in ("n", "data_seed", "mixture"):
        if key in options and name != SYNTHETIC:
            raise InputError(f"{flag(key)} is for --dataset synthetic only; leave it out")
    if name in (MNIST, SYNTHETIC):
        for key in {*READING, "target"} & options.keys():
            raise InputError(f"{flag(key)} is for files, not for {name}; leave it out")
        dataset = mnist() if name == MNIST else draw_synthetic(options)
    else:
        dataset = read_file(Path(source) if name else source, ReadOptions.among(options))
    return transformed(dataset, options.get("standardize", False), options.get("pca"))[0]


def draw_synthetic(options: Options) -> Dataset:
    try:
        weights, means = (np.array(options["mixture"][key], float) for key in ("weights", "means"))
        valid = weights.ndim == 1 and weights.shape == means.shape and np.isfinite(means).all()
    except (KeyError, TypeError, ValueError):
        valid = False
    if not (valid and (weights >= 0).all() and abs(weights.sum() - 1) < 1e-9):
        raise InputError("mixture needs 'weights' that sum to 1, and as many 'means'")
    return synthetic(options["n"], options.get("data_seed", 0), list(weights), list(means))


def _plugin_named(options: Options) -> Plugin | None:
    """None for a built-in model. Either is checked before any data is read."""
    model = options["model"]
    if isinstance(model, type):
        return Plugin.of(model)
    if names_plugin(model):
        return Plugin.read(model)
    if model not in MODELS:
        raise unknown_name("model", model, [*MODELS, "FILE.py:CLASS"])
    require_fitting_options(model, options)
    return None


def resolve_problem(user: Layers) -> Problem:
    options = with_defaults(user).merged()
    plugin, dataset = _plugin_named(options), load_dataset(options)
    (n, p), reg_covar = dataset.data.shape, options.get("reg_covar", 0.0)
    family: Family | Plugin
    if plugin and not is_compiled_family(plugin):
        family = plugin
    else:
        family = family_for(plugin or options["model"], p, dataset.layout, reg_covar)
    g, start = options.get("components"), None
    if "init" in options:
        start = _given_start(options["init"], family)
        g = np.size(start["weights"]) if "weights" in start else g
        if user.merged().get("components", g) != g:
            raise InputError(f"--init has {g} components but --components differs; make them agree")
    if g is None:
        raise InputError("the number of components is not known; give --components")
    if g > n:
        raise InputError(f"{g} components need at least {g} rows, not {n}; lower --components")
    init_seed = None if start else options.get("init_seed", 0)
    if isinstance(family, Plugin):
        require_memory(8 * n * p, "a plug-in model on this data", "use fewer rows")
    else:
        # Kwedlo's start draws a full covariance for each component, whatever the family.
        needed = family.working_bytes(g, dataset.has_gaps) + (
            0 if start else 24 * g * dataset.measured**2
        )
        job = f"the {family.name} model with {g:,} components and {p:,} columns"
        require_memory(needed, job, "lower --components, or use --pca")
    kind = options.get("start", "kwedlo")
    start = start or random_start(dataset.data, family, g, kind, init_seed or 0)
    if reg_covar and (plugin or family.name == "means" or not dataset.measured):
        log.warning("--reg-covar has no effect on the model %s", family.name)
    is_pair = "mixture" in options and (options["model"], g) == ("means", 2)
    settings = {
        "dataset": dataset.name,
        "n": n,
        "p": p,
        "standardize": options.get("standardize", False),
        "pca": options.get("pca"),
        "model": family.name,
        "model_sha256": source_digest(plugin),
        "components": g,
        "reg_covar": reg_covar,
        "start": None if init_seed is None else kind,
        "init_seed": init_seed,
        "init_hash": fingerprint(start) if init_seed is None else None,
    }
    return Problem(dataset, ModelRecipe(family, g, start, is_pair), settings)


def _given_start(init: Any, family: Family | Plugin) -> Parameters:
    document, source = (read_json(Path(init)), init) if isinstance(init, str) else (init, "init")
    if isinstance(family, Plugin):
        return {key: numeric_entry(document, key, source) for key in document}
    return family.checked(document, source)
