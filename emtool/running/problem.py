"""From options to the data, the model and the start that a set of runs shares."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emtool.catalogue.models import GAUSSIAN_MODELS, MODEL_NAMES, STRUCTURED_MODELS
from emtool.datasets.builtin import MNIST, SYNTHETIC
from emtool.datasets.dataset import Dataset
from emtool.errors import InputError, unknown_name
from emtool.models.compiled_plugin import is_compiled_family
from emtool.models.families import family_for, fits_means_only, require_fitting_options
from emtool.models.kind import ModelKind, structured_kind, table_caption
from emtool.models.mixture.entries import numeric_entry
from emtool.models.numpy_model import draws_randomly
from emtool.options.config import bundled_config
from emtool.options.tables import RUN, Layers, Options
from emtool.options.values import bracketed, literal
from emtool.running.data import load_matrix, request_for
from emtool.running.model_options import require_read_by, require_read_by_mixtures
from emtool.running.recipes import ModelRecipe, random_start, source_digest
from emtool.support.arrays import Parameters
from emtool.support.files import read_json
from emtool.support.identity import fingerprint
from emtool.support.machine import require_memory
from emtool.support.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")


@dataclass(frozen=True)
class Problem:
    """Data, and a model with its start."""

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
        """What n counts: rows, groups or words."""
        family = self.model.family
        return "rows" if isinstance(family, Plugin) else family.observations

    @property
    def caption(self) -> str:
        """Its size and its model in a few words."""
        family = self.model.family
        describe = table_caption if isinstance(family, Plugin) else family.caption
        return describe(self.settings, self.dataset.has_gaps)


def with_defaults(user: Layers) -> Layers:
    """The user's options over the defaults. The paper's data sets bring the paper's settings."""
    options = user.merged()
    name = options.get("dataset", MNIST)
    is_papers = isinstance(name, str) and name in (MNIST, SYNTHETIC)
    defaults = bundled_config(name if is_papers else "own-data", RUN)
    for key in ("model", "components"):
        if key in options and options[key] != defaults.get(key):
            defaults.pop("init", None)  # that start fits only the paper's model
    return user.over(defaults)


def resolve_problem(user: Layers) -> Problem:
    """Load the data, check the model and its options, and fix the start."""
    given = user.merged()
    options = with_defaults(user).merged()
    plugin = _plugin_named(options)
    dataset, family, from_data = _loaded(options, given, plugin)

    given_start = _given_start(options["init"], family) if "init" in options else None
    g = from_data.get("components", options.get("components"))
    if given_start is not None:
        g = _components_in(given_start, family) or g
        if given.get("components", g) != g:
            raise InputError(f"--init has {g} components but --components differs; make them agree")
    if g is None:
        raise InputError("the number of components is not known; give --components")
    _require_room(dataset, family, from_data, g, draws_start=not given_start)

    kind_of_start = options.get("start", "kwedlo")
    init_seed = options.get("init_seed", 0)
    start = given_start or random_start(dataset.data, family, g, kind_of_start, init_seed)

    reg_covar = options.get("reg_covar", 0.0)
    if reg_covar and (plugin or fits_means_only(family.name) or not dataset.n_continuous):
        log.warning("--reg-covar has no effect on the model %s", family.name)
    settings = {
        "dataset": dataset.name,
        **from_data,
        "standardize": options.get("standardize", False),
        "pca": options.get("pca"),
        "model": family.title if isinstance(family, Plugin) else family.name,
        "model_sha256": source_digest(plugin),
        "components": g,
        "reg_covar": reg_covar,
        "start": None if given_start else kind_of_start,
        "init_seed": None if given_start else init_seed,
        "init_hash": fingerprint(start) if given_start else None,
    }
    is_synthetic = "mixture" in options
    is_scalar_pair = is_synthetic and g == 2 and not plugin and fits_means_only(family.name)
    recipe = ModelRecipe(family, g, start, is_scalar_pair)
    return Problem(dataset, recipe, settings, _is_random(family))


def _plugin_named(options: Options) -> Plugin | None:
    """The user's own model, or None for a built-in one. Either is checked before data is read."""
    model = options["model"]
    if isinstance(model, type):
        return Plugin.of(model)
    name, typed = bracketed(model)
    if names_plugin(name):
        arguments = {key: literal(value) for key, value in typed.items()}
        return Plugin.read(name).given_arguments(arguments)
    if model not in MODEL_NAMES:
        raise unknown_name("model", model, [*MODEL_NAMES, "FILE.py:CLASS"])
    if model in GAUSSIAN_MODELS:
        require_fitting_options(model, options)
    return None


def _loaded(
    options: Options, given: Options, plugin: Plugin | None
) -> tuple[Dataset, ModelKind | Plugin, Options]:
    """The data, the kind of model, and the settings that those two fix, such as n and p."""
    model = options["model"]
    if not plugin and model in STRUCTURED_MODELS:
        require_read_by(model, given)
        kind = structured_kind(model)
        loaded = kind.load(request_for(options))
        if "components" in kind.own_options():
            return loaded
        return loaded.dataset, loaded.kind, loaded.settings | {"components": 1}

    require_read_by_mixtures(given)
    dataset = load_matrix(options)
    n, p = dataset.data.shape
    if plugin and not is_compiled_family(plugin):
        return dataset, plugin, {"n": n, "p": p}
    family = family_for(plugin or model, p, dataset.layout, options.get("reg_covar", 0.0))
    return dataset, family, {"n": n, "p": p}


def _given_start(init: Any, family: ModelKind | Plugin) -> Parameters:
    """θ from --init, which is the path of a JSON file or else its content."""
    is_path = isinstance(init, str)
    document = read_json(Path(init)) if is_path else init
    source = init if is_path else "init"
    if isinstance(family, Plugin):
        return {key: numeric_entry(document, key, source) for key in document}
    return family.checked(document, source)


def _components_in(start: Parameters, family: ModelKind | Plugin) -> int | None:
    if isinstance(family, Plugin):
        return np.size(start["weights"]) if "weights" in start else None
    return family.components_in(start)


def _require_room(
    dataset: Dataset, family: ModelKind | Plugin, from_data: Options, g: int, draws_start: bool
) -> None:
    """Refuse more components than the rows can fill, or than the memory can hold."""
    n = from_data["n"]
    p = from_data["p"]
    if g > n:
        raise InputError(f"{g} components need at least {g} rows, not {n}; lower --components")
    if isinstance(family, Plugin):
        require_memory(8 * n * p, "a plug-in model on this data", "use fewer rows")
        return
    needed = family.working_bytes(g, dataset.has_gaps)
    if draws_start:
        # Kwedlo's start draws a full covariance for each component, whatever the family.
        needed += 24 * g * dataset.n_continuous**2
    job = f"the {family.name} model with {g:,} components and {p:,} columns"
    require_memory(needed, job, "lower --components, or use --pca")


def _is_random(family: ModelKind | Plugin) -> bool:
    """Whether the E-step is by Monte Carlo. It warns of a plug-in that has no exact one too."""
    if not isinstance(family, Plugin):
        return family.is_random
    is_random = draws_randomly(family)
    if is_random and not hasattr(family.load(), "s_exact"):
        log.warning("%s has no s_exact, so its ‖h‖² is measured with noise", family.title)
    return is_random
