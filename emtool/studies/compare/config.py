"""The options of `compare`: flags, over the user's config, over configs/compare.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from emtool.options import values
from emtool.options.config import checked_config, read_yaml
from emtool.options.tables import COMPARE, TUNING, Option, Options, parsed
from emtool.support.files import bundled, user_path

_LIMITS = {key: COMPARE[key] for key in ("epsilon", "passes", "starts", "problem")} | {
    "likelihood_epsilon": COMPARE["epsilon"],
    "effort": Option(values.positive, "", ""),
    "rows": Option(values.count, "", ""),
    "large": COMPARE["problem"],
}
_SECTIONS = {"full": _LIMITS, "quick": _LIMITS, "settings": TUNING}


class Config(NamedTuple):
    asked: Options
    defaults: Options
    settings: Options
    """For what a grid leaves open."""
    suite: Options


def load_config(given: Options) -> Config:
    flags = dict(given)
    ours, sections = _read(bundled("configs/compare.yaml"))
    name = flags.pop("config", None)
    asked, own = _read(user_path(name)) if name else ({}, {})
    asked |= parsed(flags, COMPARE)
    size = "quick" if asked.get("quick") else "full"
    defaults, settings = (sections[key] | own.get(key, {}) for key in (size, "settings"))
    return Config(asked, defaults, settings, ours["problems"])


def _read(path: Path) -> tuple[Options, dict[str, Options]]:
    """Its options, and its sections. `quick` may be either."""
    document = read_yaml(path)
    sections = {}
    options = dict(document)
    for name, known in _SECTIONS.items():
        if name in options and (name != "quick" or isinstance(options[name], Mapping)):
            section = parsed({name: options.pop(name)}, {name: COMPARE["problems"]}, path)
            sections[name] = parsed(section.get(name, {}), known, f"{path}: {name}")
    return (checked_config(options, COMPARE, path) if options or not sections else {}), sections
