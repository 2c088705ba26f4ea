"""Turning the algorithms that a user asked for into `Algo`s, with checked values.

An algorithm's *parameters* are the arguments of its own function, such as DAAREM's m. Its
*settings* are the fields of `Tuning` that it uses, such as the batch size.
"""

import inspect
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from emtool.algorithms.launch import Algo
from emtool.algorithms.tuning import UNIVERSAL_SETTINGS, WARMUP, Tuning
from emtool.catalogue.algorithms import BUILT_IN, PAPERS
from emtool.errors import InputError, unknown_name
from emtool.options.tables import TUNING, Layers, Options, flag, parsed
from emtool.options.values import at_size, bracketed, literal, whole_at_size
from emtool.support.plugins import Plugin, names_plugin

log = logging.getLogger("emtool")

_LARGEST_PARAMETER = 1e300  # a comparison with this bound also refuses inf and NaN


def choose_algorithms(
    asked: Sequence[Any], user: Layers, everything: Sequence[str] = PAPERS
) -> list[Algo]:
    """Return the algorithms that `asked` names, in order and each once. "all" means `everything`.

    The `user`'s options are checked against the choice, for names and flags that match nothing.
    """
    entries: list[Any] = []
    for entry in asked:
        if entry == "all":
            entries += everything
        else:
            entries.append(entry)

    by_title: dict[str, Algo] = {}
    for entry in entries:
        algo = _parse_algorithm(entry)
        _require_distinct_name(algo, by_title.values())
        by_title[algo.title] = algo

    chosen = list(by_title.values())
    _require_known_per_algo(user, chosen)
    _warn_of_unused_flags(user, chosen)
    return chosen


def _require_distinct_name(algo: Algo, earlier: Iterable[Algo]) -> None:
    """Refuse a plug-in that has the name of a built-in algorithm or of a different plug-in."""
    if not algo.plugin:
        return
    namesakes = [other for other in earlier if other.name == algo.name]
    if algo.name in BUILT_IN or any(other.plugin != algo.plugin for other in namesakes):
        raise algo.plugin.broken("another algorithm has this name; rename the function")


def _require_known_per_algo(user: Layers, chosen: Sequence[Algo]) -> None:
    known = [*BUILT_IN, *(algo.name for algo in chosen)]
    for layer in user.layers:
        for name in layer.get("per_algo", {}):
            if name not in known:
                raise unknown_name("algorithm in per_algo", name, known)


def _warn_of_unused_flags(user: Layers, chosen: Sequence[Algo]) -> None:
    """Warn of each setting in the top layer, the flags, that no chosen algorithm uses."""
    flags = user.layers[-1]
    used = {setting for algo in chosen for setting in algo.settings}
    titles = ", ".join(algo.title for algo in chosen)
    for setting in fields(Tuning):
        if flags.get(setting.name) and setting.name not in used:
            log.warning("%s has no effect on %s", flag(setting.name), titles)


def _parse_algorithm(entry: Any) -> Algo:
    """Make an `Algo` from a function, or from NAME or FILE.py:NAME with any [KEY=VALUE,…]."""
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
    """List the parameters and settings that brackets or a grid may give to the algorithm."""
    warmup_settings = () if algo.tunes_itself else (*WARMUP, "sweep")
    names = [*algo.defaults, *algo.traits.settings, *warmup_settings, *UNIVERSAL_SETTINGS]
    return list(dict.fromkeys(names))


def checked_value(algo: Algo, name: str, value: Any) -> Any:
    """Parse and check a value for one of the algorithm's parameters or settings."""
    allowed = adjustable(algo)
    if name not in allowed:
        if allowed == list(UNIVERSAL_SETTINGS):
            raise InputError(f"{algo.name} has no parameters; leave {name!r} out")
        raise unknown_name(f"parameter of {algo.name}", name, allowed)

    value = literal(value)
    if name in algo.defaults:
        return _checked_parameter(algo, name, value)
    # `parsed` would skip None as an option that is not set. As a word, it is refused.
    setting = {name: "none" if value is None else value}
    return parsed(setting, TUNING, algo.name)[name]


def _checked_parameter(algo: Algo, name: str, value: Any) -> Any:
    """Require a number for a parameter whose default is one. Others may have any value."""
    default = algo.defaults[name]
    if not _is_number(default):
        return value

    # A plug-in's author may have written 1 for 1.0, so only a built-in insists on whole numbers.
    must_be_whole = isinstance(default, int) and not algo.plugin
    is_finite = _is_number(value) and abs(value) < _LARGEST_PARAMETER
    if not is_finite or (must_be_whole and value != int(value)):
        kind = "a whole number" if must_be_whole else "a number"
        raise InputError(f"{algo.name}: {name} must be {kind}, not {value!r}")

    # The value takes the default's type if that loses nothing.
    converted = type(default)(value)
    return converted if converted == value else value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def resolved_parameters(algo: Algo) -> dict[str, Any]:
    """Return the parameters whose values are plain enough for the run's record.

    A parameter that has no default, and was not given, is an error.
    """
    plain = {}
    for name, value in (algo.defaults | algo.parameters).items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{algo.name} needs a value for {name}; write {algo.name}[{name}=…]")
        if value is None or isinstance(value, str | int | float):
            plain[name] = value
    return plain


def settings_for(algo: Algo, options: Mapping[str, Any]) -> Options:
    """Pick the settings that the algorithm uses, with formulas not yet worked out.

    Values in the algorithm's brackets override `options`.
    """
    parameters = algo.defaults
    from_brackets = {name: value for name, value in algo.given.items() if name not in parameters}
    merged = {**options, **from_brackets}
    if not algo.traits.samples:
        # The algorithm has no b or γ for a warm-up to borrow later, so they are handed over here.
        merged.setdefault("warmup_batch_size", merged.get("batch_size"))
        merged.setdefault("warmup_step_size", merged.get("step_size"))
    return {name: merged[name] for name in algo.settings if name in merged}


def tuning_for(algo: Algo, options: Mapping[str, Any], n: int) -> Tuning:
    """Return the algorithm's settings for n rows, with every formula worked out."""
    settings = settings_for(algo, options)
    if not settings.get("warmup_epochs"):
        # An algorithm without batches can sweep only in a warm-up.
        unused = WARMUP if algo.traits.samples else (*WARMUP, "sweep")
        settings = {name: value for name, value in settings.items() if name not in unused}

    b = whole_at_size(settings.get("batch_size", 1), n)
    settings["batch_size"] = b
    if "step_size" in settings:
        settings["step_size"] = at_size(settings["step_size"], n, b)
    if "inner_steps" in settings:
        settings["inner_steps"] = whole_at_size(settings["inner_steps"], n, b)

    largest_b = b
    if "warmup_epochs" in settings:
        warmup_b = whole_at_size(settings.get("warmup_batch_size", b), n, b)
        warmup_step_size = settings.get("warmup_step_size") or settings["step_size"]
        settings["warmup_batch_size"] = warmup_b
        settings["warmup_step_size"] = at_size(warmup_step_size, n, warmup_b)
        largest_b = max(b, warmup_b)

    tuning = Tuning(**settings)
    if not tuning.replacement and largest_b > n:
        raise InputError(
            f"--no-replacement cannot draw {largest_b} of {n} rows; lower --batch-size"
        )
    return tuning
