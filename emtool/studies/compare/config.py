"""The options of `compare`: flags, over the user's config, over configs/compare.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from emtool.options import values
from emtool.options.config import checked_config, read_yaml
from emtool.options.tables import COMPARE, TUNING, Option, Options, parsed
from emtool.support.files import bundled, user_path

_DEFAULTS = {
    "epsilon": COMPARE["epsilon"],
    "passes": COMPARE["passes"],
    "starts": COMPARE["starts"],
    "problem": COMPARE["problem"],
    "likelihood_epsilon": COMPARE["epsilon"],
    "effort": Option(values.positive, "", ""),
    "rows": Option(values.count, "", ""),
    "large": COMPARE["problem"],
}
_SECTIONS = {"full": _DEFAULTS, "quick": _DEFAULTS, "settings": TUNING}
"""The sections that a config may have beside its options, each with the keys that it takes."""


class Config(NamedTuple):
    """Everything that the flags and the configs say about one comparison."""

    asked: Options
    """The user's flags, over the options of the user's config."""
    defaults: Options
    """The section `full`, or `quick` for a reduced comparison."""
    settings: Options
    """The algorithms' settings wherever a grid leaves them open."""
    suite: Options
    """The built-in problems, by name."""


def load_config(given: Options) -> Config:
    """Combine the `given` flags with the config that they name, if any, and the built-in one."""
    flags = dict(given)
    config_name = flags.pop("config", None)
    built_in, built_in_sections = _read(bundled("configs/compare.yaml"))
    asked, user_sections = _read(user_path(config_name)) if config_name else ({}, {})
    asked |= parsed(flags, COMPARE)

    size = "quick" if asked.get("quick") else "full"
    defaults = built_in_sections[size] | user_sections.get(size, {})
    settings = built_in_sections["settings"] | user_sections.get("settings", {})
    return Config(asked, defaults, settings, suite=built_in["problems"])


def _read(path: Path) -> tuple[Options, dict[str, Options]]:
    """Read a config, and return its checked options and its checked sections."""
    options = dict(read_yaml(path))
    sections = {}
    for name, known_keys in _SECTIONS.items():
        if name not in options:
            continue
        if name == "quick" and not isinstance(options[name], Mapping):
            continue  # this is the option `quick`, and not the section
        # The parser of `problems` checks that the section is a mapping.
        as_mapping = parsed({name: options.pop(name)}, {name: COMPARE["problems"]}, path)
        sections[name] = parsed(as_mapping.get(name, {}), known_keys, f"{path}: {name}")
    if sections and not options:
        return {}, sections  # `checked_config` would warn that the file is empty
    return checked_config(options, COMPARE, path), sections
