"""The JSON model file. docs/fit.md describes its keys."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from emtool import __version__
from emtool.catalogue.column_kinds import CATEGORICAL, NUMERIC_KINDS
from emtool.datasets.dataset import Layout
from emtool.datasets.logs import NO_LOGS, Logs
from emtool.datasets.transform import Transform
from emtool.errors import InputError
from emtool.models.families import can_be_fitted, family_for
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters
from emtool.support.files import read_json, require_format, write_json

FORMAT_VERSION = 2
"""It adds levels, counts and logarithms. A model without them is still written as format 1."""
_FACTS = ("log_likelihood", "bic", "converged", "rows", "algo", "retreats", "structure", "warnings")


@dataclass(frozen=True)
class SavedModel:
    family: Family
    parameters: Parameters  # of the data after `transform`
    layout: Layout  # with any target last
    transform: Transform | None
    na_values: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    """How the fit went. No prediction depends on them."""
    logs: Logs = NO_LOGS  # they come before `transform`


def write_model(path: Path, model: SavedModel) -> None:
    """Write the model in the oldest format that can hold it."""
    family = model.family
    layout = model.layout
    is_all_continuous = layout.n_continuous == len(layout.columns)
    document = {
        "format_version": 1 if is_all_continuous and not model.logs else FORMAT_VERSION,
        "emtool_version": __version__,
        "model": family.name,
        "components": len(model.parameters["weights"]),
        **model.facts,
        "columns": layout.columns,
        "named": layout.named,
        "file_width": layout.file_width,
    }
    if not is_all_continuous:
        categorical = layout.names_of(CATEGORICAL)
        document[CATEGORICAL.file_key] = dict(zip(categorical, layout.levels, strict=True))
        for kind in NUMERIC_KINDS:
            document[kind.file_key] = layout.names_of(kind)
    if family.has_target:
        document["target"] = layout.columns[-1]
    document["na_values"] = model.na_values
    if model.logs:
        logged = [layout.columns[j] for j in model.logs.columns]
        document["log"] = {"columns": logged, "offsets": model.logs.offsets}
    document["transform"] = asdict(model.transform) if model.transform else None
    write_json(path, document | family.public(model.parameters))


def read_model(path: Path) -> SavedModel:
    document = read_json(path)
    require_format(document.get("format_version"), FORMAT_VERSION, path)
    name = str(document.get("model"))
    layout = _layout(document, path)
    lead = name.partition(" + ")[0]
    width = len(layout.columns)
    if layout.n_continuous and not can_be_fitted(lead):
        raise _damaged(path, "model")
    transform = _transform(document.get("transform"), layout.n_continuous, path)
    na_values = document.get("na_values", [])
    if not (isinstance(na_values, list) and all(isinstance(value, str) for value in na_values)):
        raise _damaged(path, "na_values")
    family = family_for(lead, len(transform.names(layout.columns)) if transform else width, layout)
    if family.name != name:
        raise _damaged(path, "model")
    parameters = family.checked(document, str(path))
    logs = _logs(
        document.get("log"), layout.columns[: layout.n_continuous - family.has_target], path
    )
    facts = {key: document[key] for key in _FACTS if key in document}
    return SavedModel(family, parameters, layout, transform, tuple(na_values), facts, logs)


def _damaged(path: Path, key: str) -> InputError:
    return InputError(f"{path} has no valid {key!r}; give a model file written by 'emtool fit'")


def _layout(document: dict[str, Any], path: Path) -> Layout:
    columns, named, width = (document.get(key) for key in ("columns", "named", "file_width"))
    if not (
        isinstance(columns, list) and columns and isinstance(named, bool) and isinstance(width, int)
    ):
        raise _damaged(path, "columns")
    for name in columns:
        if not isinstance(name, str) or not (named or (name.isdecimal() and int(name) < width)):
            raise _damaged(path, "columns")

    # The kinds' columns are taken off the end, the last kind first.
    remaining = columns
    numeric_widths = {}
    for kind in reversed(NUMERIC_KINDS):
        names = document.get(kind.file_key, [])
        if not isinstance(names, list):
            raise _damaged(path, kind.file_key)
        first = len(remaining) - len(names)
        if remaining[first:] != names:
            raise _damaged(path, kind.file_key)
        if names:
            numeric_widths[kind.option] = len(names)
        remaining = remaining[:first]

    levels = document.get(CATEGORICAL.file_key, {})
    if not (isinstance(levels, dict) and all(map(_are_names, levels.values()))):
        raise _damaged(path, CATEGORICAL.file_key)
    categorical = remaining[len(remaining) - len(levels) :]
    if sorted(categorical) != sorted(levels):
        raise _damaged(path, CATEGORICAL.file_key)
    levels_in_order = tuple(tuple(levels[name]) for name in categorical)
    return Layout(tuple(columns), named, width, levels_in_order, numeric_widths)


def _are_names(names: Any) -> bool:
    are_texts = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return are_texts and 0 < len(names) == len(set(names))


def _logs(entry: Any, measured: tuple[str, ...], path: Path) -> Logs:
    if entry is None:
        return NO_LOGS
    names = entry.get("columns") if isinstance(entry, dict) else None
    if not (names and _are_names(names) and set(names) <= set(measured)):
        raise _damaged(path, "log")
    offsets = numeric_entry(entry, "offsets", str(path), (len(names),))
    return Logs(tuple(map(measured.index, names)), tuple(offsets.tolist()))


def _transform(entry: Any, p: int, path: Path) -> Transform | None:
    if entry is None:
        return None
    if not isinstance(entry, dict) or not {"mean", "scale"} <= entry.keys():
        raise _damaged(path, "transform")
    mean, scale = (numeric_entry(entry, key, str(path)) for key in ("mean", "scale"))
    axes = None if entry.get("axes") is None else numeric_entry(entry, "axes", str(path))
    fits = mean.shape == scale.shape == (p,) and (axes is None or axes.shape[1:] == (p,))
    if not fits or (scale <= 0).any():
        raise _damaged(path, "transform")
    return Transform(mean, scale, axes)
