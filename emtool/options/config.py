"""YAML configs."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import yaml

from emtool.errors import InputError
from emtool.options.tables import Layers, Option, Options, parsed
from emtool.support.files import bundled, read_text, require_format, user_path

log = logging.getLogger("emtool")

FORMAT_VERSION = 1


def _null_and_merge_resolvers() -> dict[Any, Any]:
    """Of YAML's rules for guessing a value's type, keep only those for null and the merge key."""
    kept = {}
    for first_character, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items():
        kept[first_character] = [
            (tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))
        ]
    return kept


class _Loader(yaml.SafeLoader):
    """A loader that leaves every value as text, as it would be after a flag.

    Plain YAML would read 010 as 8, and NO as false. The loader also refuses a repeated key, of
    which YAML would silently keep the last.
    """

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = _null_and_merge_resolvers()  # type: ignore[misc]

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        for item in node.value:  # in a list, NULL is a word
            item.tag = item.tag.replace(":null", ":str")
        return super().construct_sequence(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = []
        for key, _ in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is repeated", key.start_mark)
            seen.append(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a config, check its format version, and return its other entries unparsed."""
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
    version = str(document.pop("format_version", FORMAT_VERSION))
    require_format(int(version) if version.isdecimal() else None, FORMAT_VERSION, path)
    return document


def read_config(path: Path, known: Mapping[str, Option]) -> Options:
    return checked_config(read_yaml(path), known, path)


def checked_config(document: Mapping[str, Any], known: Mapping[str, Option], path: Path) -> Options:
    """Parse the entries of the config at `path`, and warn if it or any entry is empty."""
    if not document:
        log.warning("%s is empty, so only the flags and the defaults count", path)
    for key, value in document.items():
        if value is None:
            log.warning("%s: %s has no value, so its default is used", path, key)
    return parsed(document, known, path)


def bundled_config(name: str, known: Mapping[str, Option]) -> Options:
    """Read configs/NAME.yaml, which comes with emtool."""
    return read_config(bundled(f"configs/{name}.yaml"), known)


def users_layers(given: Mapping[str, Any], known: Mapping[str, Option]) -> Layers:
    """Return two layers: the config file that `given` names, if any, under its other options."""
    flags = dict(given)
    config_path = flags.pop("config", None)
    from_config = read_config(user_path(config_path), known) if config_path else {}
    return Layers(from_config, parsed(flags, known))
