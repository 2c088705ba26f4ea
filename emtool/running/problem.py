"""From options to the data, the model and the start that a sweep of runs shares."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emtool.datasets.builtin import MNIST, SHIPPED, SYNTHETIC, mnist, synthetic
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.patches import PATCHES, patches
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.errors import InputError, unknown_name
from emtool.models.compiled_plugin import is_compiled_family
from emtool.models.families import MODELS, family_for, require_fitting_options
from emtool.models.grouped import Grouped
from emtool.models.logistic_mixed import LogisticMixed
from emtool.models.mixture.entries import numeric_entry
from emtool.models.numpy_model import draws_randomly
from emtool.models.plsa import Plsa
from emtool.options.config import bundled_config
from emtool.options.tables import READING, RUN, Layers, Options, flag
from emtool.options.values import bracketed, literal
from emtool.running.recipes import Kind, ModelRecipe, random_start, source_digest
from emtool.running.structured import STRUCTURED, load_structured
from emtool.support.arrays import Parameters
from emtool.support.files import bundled, read_json
from emtool.support.identity import fingerprint
from emtool.support.machine import require_memory
from emtool.support.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")

_MATRICES = {MNIST: mnist, PATCHES: patches}


@dataclass(frozen=True)
class Problem:
    dataset: Dataset
    model: ModelRecipe
    settings: Options
    """What tells this problem from another, beside the data."""
    is_random: bool = False
    """Whether its E-step is by Monte Carlo."""

    @property
    def n(self) -> int:
        """The number of observations."""
        return self.settings["n"]

    @property
    def observations(self) -> str:
        """What n counts."""
        if isinstance(self.model.family, Plsa):
            return "words"
        return "groups" if isinstance(self.model.family, Grouped) else "rows"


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


def _source(options: Options) -> Any:
    """A path, data in memory, or the name of a built-in data set."""
    source = options["dataset"]
    if not isinstance(source, str) or source in (MNIST, SYNTHETIC):
        return source
    if source == PATCHES and not Path(source).is_file():
        return source
    if source in SHIPPED and not Path(source).exists():
        return bundled(f"data/{SHIPPED[source]}")
    if not (Path(source).exists() or Path(source).suffix):
        known = [MNIST, SYNTHETIC, PATCHES, *SHIPPED, "the path of a file"]
        raise unknown_name("dataset", source, known)
    return Path(source)


def load_dataset(options: Options) -> Dataset:
    source = _source(options)
    name = source if isinstance(source, str) else ""
    for key in ("n", "data_seed", "mixture"):
        if key in options and name != SYNTHETIC:
            raise InputError(f"{flag(key)} is for --dataset synthetic only; leave it out")
    if name:
        for key in {*READING, "target"} & options.keys():
            raise InputError(f"{flag(key)} is for files, not for {name}; leave it out")
        dataset = draw_synthetic(options) if name == SYNTHETIC else _MATRICES[name]()
    else:
        dataset = read_file(source, ReadOptions.among(options))
    return transformed(dataset, options.get("standardize", False), options.get("pca"))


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
    name, arguments = bracketed(model)
    if names_plugin(name):
        return Plugin.read(name).given_arguments({k: literal(x) for k, x in arguments.items()})
    if model not in (*MODELS, *STRUCTURED):
        raise unknown_name("model", model, [*MODELS, *STRUCTURED, "FILE.py:CLASS"])
    if model in MODELS:
        require_fitting_options(model, options)
    return None


def _loaded(options: Options, plugin: Plugin | None) -> tuple[Dataset, Kind | Plugin, Options]:
    """The data, the kind of model, and the settings that those two fix."""
    if not plugin and options["model"] in STRUCTURED:
        if isinstance(source := _source(options), str):
            raise InputError(f"--model {options['model']} needs a file; give one with --dataset")
        return load_structured(source, options)
    for key in sorted({"group", "random"} & options.keys()):
        raise InputError(f"{flag(key)} is for --model mixed or mixed-logit; leave it out")
    dataset = load_dataset(options)
    n, p = dataset.data.shape
    if plugin and not is_compiled_family(plugin):
        return dataset, plugin, {"n": n, "p": p}
    reg_covar = options.get("reg_covar", 0.0)
    return (
        dataset,
        family_for(plugin or options["model"], p, dataset.layout, reg_covar),
        {"n": n, "p": p},
    )


def resolve_problem(user: Layers) -> Problem:
    options = with_defaults(user).merged()
    plugin = _plugin_named(options)
    reg_covar = options.get("reg_covar", 0.0)
    dataset, family, own = _loaded(options, plugin)
    n = own["n"]
    p = own["p"]
    g = own.get("components", options.get("components"))
    start = None
    if "init" in options:
        start = _given_start(options["init"], family)
        g = np.size(start["weights"]) if "weights" in start else g
        g = len(start["topics"]) if isinstance(family, Plsa) else g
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
        drawing = 0 if start else 24 * g * dataset.n_continuous**2
        needed = family.working_bytes(g, dataset.has_gaps) + drawing
        job = f"the {family.name} model with {g:,} components and {p:,} columns"
        require_memory(needed, job, "lower --components, or use --pca")
    kind = options.get("start", "kwedlo")
    start = start or random_start(dataset.data, family, g, kind, init_seed or 0)
    if reg_covar and (plugin or family.name == "means" or not dataset.n_continuous):
        log.warning("--reg-covar has no effect on the model %s", family.name)
    is_pair = "mixture" in options and (options["model"], g) == ("means", 2)
    settings = {
        "dataset": dataset.name,
        **own,
        "standardize": options.get("standardize", False),
        "pca": options.get("pca"),
        "model": family.title if isinstance(family, Plugin) else family.name,
        "model_sha256": source_digest(plugin),
        "components": g,
        "reg_covar": reg_covar,
        "start": None if init_seed is None else kind,
        "init_seed": init_seed,
        "init_hash": fingerprint(start) if init_seed is None else None,
    }
    is_random = (
        draws_randomly(family) if isinstance(family, Plugin) else isinstance(family, LogisticMixed)
    )
    if is_random and plugin and not hasattr(plugin.load(), "s_exact"):
        log.warning("%s has no s_exact, so its ‖h‖² is measured with noise", plugin.title)
    return Problem(dataset, ModelRecipe(family, g, start, is_pair), settings, is_random)


def _given_start(init: Any, family: Kind | Plugin) -> Parameters:
    document, source = (read_json(Path(init)), init) if isinstance(init, str) else (init, "init")
    if isinstance(family, Plugin):
        return {key: numeric_entry(document, key, source) for key in document}
    return family.checked(document, source)
