"""The JSON model file. docs/fit.md describes its keys."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from emtool import __version__
from emtool.datasets.dataset import Layout
from emtool.datasets.transform import Transform
from emtool.errors import InputError
from emtool.models.catalogue import MODELS, gaussian_family
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters
from emtool.support.files import read_json, require_format, write_json

FORMAT_VERSION = 1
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


def write_model(path: Path, model: SavedModel) -> None:
    family = model.family
    document = {
        "format_version": FORMAT_VERSION,
        "emtool_version": __version__,
        "model": family.name,
        "components": len(model.parameters["weights"]),
        **model.facts,
        **asdict(model.layout),
        **({"target": model.layout.columns[-1]} if family.has_target else {}),
        "na_values": model.na_values,
        "transform": asdict(model.transform) if model.transform else None,
        **family.public(model.parameters),
    }
    write_json(path, document)


def read_model(path: Path) -> SavedModel:
    document = read_json(path)
    require_format(document.get("format_version"), FORMAT_VERSION, path)
    name = str(document.get("model"))
    if name not in MODELS or name == "means":
        raise _damaged(path, "model")
    layout = _layout(document, path)
    transform = _transform(document.get("transform"), len(layout.columns), path)
    na_values = document.get("na_values", [])
    if not (isinstance(na_values, list) and all(isinstance(value, str) for value in na_values)):
        raise _damaged(path, "na_values")
    p = len(layout.columns) if transform is None or transform.axes is None else len(transform.axes)
    family = gaussian_family(name, p)
    parameters = family.checked(document, str(path))
    facts = {key: document[key] for key in _FACTS if key in document}
    return SavedModel(family, parameters, layout, transform, tuple(na_values), facts)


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
    return Layout(tuple(columns), named, width)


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
