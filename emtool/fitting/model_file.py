"""The JSON model file. docs/fit.md describes its keys."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from emtool import __version__
from emtool.arrays import Parameters
from emtool.datasets.dataset import Layout
from emtool.datasets.transform import Transform
from emtool.errors import InputError
from emtool.files import read_json, require_format, write_json
from emtool.fitting.fit import Fit
from emtool.models.families import COVARIANCE_TYPES, checked_parameters, numeric_entry

FORMAT_VERSION = 1


@dataclass(frozen=True)
class SavedModel:
    family: str
    parameters: Parameters  # of the data after `transform`
    layout: Layout
    transform: Transform | None


def write_model(path: Path, model: SavedModel, fit: Fit, rows: int) -> None:
    document = {
        "format_version": FORMAT_VERSION,
        "emtool_version": __version__,
        "model": model.family,
        "components": len(model.parameters["weights"]),
        "log_likelihood": fit.log_likelihood,
        "bic": fit.bic,
        "converged": fit.converged,
        "rows": rows,
        "algo": fit.algo,
        "retreats": fit.retreats,
        **asdict(model.layout),
        "transform": asdict(model.transform) if model.transform else None,
        **model.parameters,
    }
    write_json(path, document)


def read_model(path: Path) -> SavedModel:
    document = read_json(path)
    require_format(document.get("format_version"), FORMAT_VERSION, path)
    family = document.get("model")
    if family not in COVARIANCE_TYPES:
        raise _damaged(path, "model")
    layout = _layout(document, path)
    transform = _transform(document.get("transform"), len(layout.columns), path)
    p = len(layout.columns) if transform is None or transform.axes is None else len(transform.axes)
    return SavedModel(family, checked_parameters(document, family, p, str(path)), layout, transform)


def _damaged(path: Path, key: str) -> InputError:
    return InputError(f"{path} has no valid {key!r}; give a model file written by 'emtool fit'")


def _layout(document: dict[str, Any], path: Path) -> Layout:
    columns, named, width = (document.get(key) for key in ("columns", "named", "file_width"))
    if not (isinstance(columns, list) and isinstance(named, bool) and isinstance(width, int)):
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
