"""YAML configs."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from emtool.errors import InputError
from emtool.files import bundled, read_text, require_format
from emtool.options.tables import Layers, Option, Options, parsed

log = logging.getLogger("emtool")

FORMAT_VERSION = 1


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = []
        for key, _ in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is repeated", key.start_mark)
            seen.append(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    # YAML's scanner refuses a tab after a value, where editors leave them unseen.
    text = "\n".join(line.rstrip() for line in read_text(path).splitlines())
    try:
        document = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{path}{where}: {problem}; correct the YAML") from None
    if not isinstance(document, dict | None):
        raise InputError(f"{path} must hold lines of the form 'option: value'")
    document = document or {}
    require_format(document.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    return document


def read_config(path: Path, known: Mapping[str, Option]) -> Options:
    document = read_yaml(path)
    for key in (key for key, value in document.items() if value is None):
        log.warning("%s: %s has no value, so its default is used", path, key)
    return parsed(document, known, path)


def bundled_config(name: str, known: Mapping[str, Option]) -> Options:
    return read_config(bundled(f"configs/{name}.yaml"), known)


def users_layers(given: Mapping[str, Any], known: Mapping[str, Option]) -> Layers:
    """The file that `given["config"]` names, if any, under the other given options."""
    flags = dict(given)
    config = flags.pop("config", None)
    return Layers(read_config(Path(config), known) if config else {}, parsed(flags, known))
