"""Recipes for a model and for an algorithm: resolved, checked, and cheap to send to a worker."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from threading import Event
from typing import Any

from emtool.algorithms.catalogue import TRAITS, traits_of
from emtool.algorithms.tuning import Tuning
from emtool.arrays import Parameters
from emtool.errors import InputError, unknown_name
from emtool.models.base import Model, Theta
from emtool.models.gaussian import GaussianModel, Safeguards
from emtool.models.numpy_model import NumpyModel
from emtool.models.scalar_pair import ScalarPairModel
from emtool.models.summary import Summary
from emtool.options.tables import Layers, Options, flag
from emtool.options.values import at_size, whole_at_size
from emtool.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")

Algo = str | Plugin


def fingerprint(*parts: Any) -> str:
    text = json.dumps(
        parts, sort_keys=True, default=lambda x: x.tolist() if hasattr(x, "tolist") else repr(x)
    )
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def name_of(choice: str | Plugin) -> str:
    return choice.name if isinstance(choice, Plugin) else choice


def source_digest(choice: str | Plugin) -> str | None:
    return choice.digest if isinstance(choice, Plugin) else None


@dataclass(frozen=True)
class ModelRecipe:
    family: str | Plugin
    components: int
    start: Parameters
    reg_covar: float = 0.0
    scalar_pair: bool = False

    def build(self, summary: Summary, threads: int, cancel: Event) -> tuple[Model, Theta]:
        """A fresh model, and θ_init."""
        model: Model
        if isinstance(self.family, Plugin):
            model = NumpyModel(self.family, summary.data, self.components)
        else:
            safeguards = Safeguards(self.reg_covar)
            model = GaussianModel(
                self.family, summary, self.components, safeguards, threads, cancel
            )
            if self.scalar_pair:
                model = ScalarPairModel(model, self.start)
        return model, model.theta_of(self.start)


def choose_algorithms(names: Sequence[str], user: Layers) -> list[Algo]:
    chosen: dict[str, Algo] = {}
    for name in chain.from_iterable(TRAITS if given == "all" else [given] for given in names):
        algo = Plugin.read(name) if names_plugin(name) else name
        if isinstance(algo, str) and algo not in TRAITS:
            raise unknown_name("algorithm", name, [*TRAITS, "all", "FILE.py:NAME"])
        if isinstance(algo, Plugin) and (
            algo.name in TRAITS or chosen.get(algo.name, algo) != algo
        ):
            raise algo.broken("another algorithm has this name; rename the function")
        chosen[name_of(algo)] = algo
    for layer in user.layers:
        for name in layer.get("per_algo", {}):
            if name not in TRAITS and name not in chosen:
                raise unknown_name("algorithm in per_algo", name, TRAITS | chosen)
    used = {setting for name in chosen for setting in settings_used_by(name)}
    for setting in fields(Tuning):
        if user.layers[-1].get(setting.name) and setting.name not in used:
            log.warning("%s has no effect on %s", flag(setting.name), ", ".join(chosen))
    return list(chosen.values())


def settings_used_by(algo: str) -> list[str]:
    traits = traits_of(algo)
    return [
        *["batch_size", "step_size", "step_decay", "replacement"] * traits.samples,
        *["inner_steps"] * traits.nested,
        *["warmup_epochs"] * traits.warms_up,
        *["double_count"] * traits.stores_rows,
    ]


def tuning_for(algo: str, options: Options, n: int) -> Tuning:
    chosen = {name: options[name] for name in settings_used_by(algo) if name in options}
    if not chosen:
        return Tuning()
    b = chosen["batch_size"] = whole_at_size(chosen["batch_size"], n)
    chosen["step_size"] = at_size(chosen["step_size"], n, b)
    if "inner_steps" in chosen:
        chosen["inner_steps"] = whole_at_size(chosen["inner_steps"], n, b)
    tuning = Tuning(**chosen)
    if not tuning.replacement and b > n:
        raise InputError(f"--no-replacement cannot draw {b} of {n} rows; lower --batch-size")
    if algo == "spider-em-pl" and tuning.inner_steps < 2:
        raise InputError(
            "spider-em-pl draws its loop length below k_in; set --inner-steps 2 or more"
        )
    return tuning
