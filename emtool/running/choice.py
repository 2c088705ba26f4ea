"""From the names that a user gave to algorithms, their own parameters and their settings."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from emtool.algorithms.launch import Algo
from emtool.algorithms.tuning import FOR_ALL, WARMUP, Tuning
from emtool.catalogue.algorithms import BUILT_IN, PAPERS
from emtool.errors import InputError, unknown_name
from emtool.options.tables import TUNING, Layers, Options, flag, parsed
from emtool.options.values import at_size, bracketed, literal, whole_at_size
from emtool.support.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")


def choose_algorithms(
    asked: Sequence[Any], user: Layers, everything: Sequence[str] = PAPERS
) -> list[Algo]:
    chosen: dict[str, Algo] = {}
    for entry in (name for given in asked for name in (everything if given == "all" else [given])):
        algo = _algorithm(entry)
        rivals = [other for other in chosen.values() if other.name == algo.name]
        if algo.plugin and (algo.name in BUILT_IN or any(r.plugin != algo.plugin for r in rivals)):
            raise algo.plugin.broken("another algorithm has this name; rename the function")
        chosen[algo.title] = algo
    known = [*BUILT_IN, *(algo.name for algo in chosen.values())]
    for layer in user.layers:
        for name in layer.get("per_algo", {}):
            if name not in known:
                raise unknown_name("algorithm in per_algo", name, known)
    used = {setting for algo in chosen.values() for setting in algo.settings}
    for setting in fields(Tuning):
        if user.layers[-1].get(setting.name) and setting.name not in used:
            log.warning("%s has no effect on %s", flag(setting.name), ", ".join(chosen))
    return list(chosen.values())


def _algorithm(entry: Any) -> Algo:
    if callable(entry):
        plugin = Plugin.of(entry)
        return Algo(plugin.name, plugin)
    name, typed = bracketed(entry)
    if names_plugin(name):
        plugin = Plugin.read(name)
        if not callable(plugin.load()):
            raise plugin.broken("an algorithm must be a generator function")
        algo = Algo(plugin.name, plugin)
    elif name in BUILT_IN:
        algo = Algo(name)
    else:
        raise unknown_name("algorithm", name, [*BUILT_IN, "all", "FILE.py:NAME", "NAME[KEY=VALUE]"])
    if not typed:
        return algo
    given = {key: checked_value(algo, key, value) for key, value in typed.items()}
    brackets = ",".join(f"{key}={value}" for key, value in typed.items())
    return Algo(algo.name, algo.plugin, given, f"[{brackets}]")


def adjustable(algo: Algo) -> list[str]:
    of_warmup = () if algo.tunes_itself else (*WARMUP, "sweep")
    return list(dict.fromkeys([*algo.defaults, *algo.traits.settings, *of_warmup, *FOR_ALL]))


def checked_value(algo: Algo, name: str, value: Any) -> Any:
    """A value for one of the algorithm's own parameters or settings."""
    if name not in adjustable(algo):
        if adjustable(algo) == list(FOR_ALL):
            raise InputError(f"{algo.name} has no parameters; leave {name!r} out")
        raise unknown_name(f"parameter of {algo.name}", name, adjustable(algo))
    value = literal(value)
    if name not in algo.defaults:
        return parsed({name: "none" if value is None else value}, TUNING, algo.name)[name]
    default = algo.defaults[name]
    if isinstance(default, int | float) and not isinstance(default, bool):
        whole = isinstance(default, int) and not algo.plugin
        number = (
            isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
        )
        if not number or (whole and value != int(value)):
            kind = "a whole number" if whole else "a number"
            raise InputError(f"{algo.name}: {name} must be {kind}, not {value!r}")
        return type(default)(value) if value == type(default)(value) else value
    return value


def resolved_parameters(algo: Algo) -> dict[str, Any]:
    """Every own parameter that has a plain value, for the run's record."""
    values = algo.defaults | algo.parameters
    for name, value in values.items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{algo.name} needs a value for {name}; write {algo.name}[{name}=…]")
    return {k: v for k, v in values.items() if v is None or isinstance(v, str | int | float)}


def settings_for(algo: Algo, options: Mapping[str, Any]) -> Options:
    """The settings that it uses, before formulas are worked out. Its brackets win."""
    own = algo.defaults
    merged = {**options, **{key: value for key, value in algo.given.items() if key not in own}}
    if not algo.traits.samples:  # it has no b or γ of its own for a warm-up to borrow
        merged = {f"warmup_{key}": merged.get(key) for key in ("batch_size", "step_size")} | merged
    return {name: merged[name] for name in algo.settings if name in merged}


def tuning_for(algo: Algo, options: Mapping[str, Any], n: int) -> Tuning:
    chosen = settings_for(algo, options)
    if not chosen.get("warmup_epochs"):
        unused = WARMUP if algo.traits.samples else (*WARMUP, "sweep")
        chosen = {name: value for name, value in chosen.items() if name not in unused}
    b = chosen["batch_size"] = whole_at_size(chosen.get("batch_size", 1), n)
    if "step_size" in chosen:
        chosen["step_size"] = at_size(chosen["step_size"], n, b)
    if "inner_steps" in chosen:
        chosen["inner_steps"] = whole_at_size(chosen["inner_steps"], n, b)
    if "warmup_epochs" in chosen:
        own_b = chosen["warmup_batch_size"] = whole_at_size(
            chosen.get("warmup_batch_size", b), n, b
        )
        step_size = chosen.get("warmup_step_size") or chosen["step_size"]
        chosen["warmup_step_size"] = at_size(step_size, n, own_b)
        b = max(b, own_b)
    tuning = Tuning(**chosen)
    if not tuning.replacement and b > n:
        raise InputError(f"--no-replacement cannot draw {b} of {n} rows; lower --batch-size")
    return tuning
