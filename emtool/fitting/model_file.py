"""The JSON model file. docs/fit.md describes its keys."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

from emtool import __version__
from emtool.catalogue.column_kinds import CATEGORICAL, NUMERIC_KINDS
from emtool.datasets.dataset import Layout
from emtool.datasets.logs import NO_LOGS, Logs
from emtool.datasets.transform import Transform
from emtool.errors import InputError
from emtool.models.families import can_be_fitted, family_for, is_known_family
from emtool.models.mixture.entries import numeric_entry
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters
from emtool.support.files import read_json, require_format, write_json

FORMAT_VERSION = 2
"""Format 2 adds levels, counts and logarithms. A model without them is still written as 1."""
_FACTS = ("log_likelihood", "bic", "converged", "rows", "algo", "retreats", "structure", "warnings")


@dataclass(frozen=True)
class SavedModel:
    """A fitted mixture with all that is needed to apply it to a new file."""

    family: Family
    parameters: Parameters
    """θ, which describes the data after `logs` and `transform`."""
    layout: Layout
    """The columns that the model uses, with any target last."""
    transform: Transform | None
    """Any standardising and PCA."""
    na_values: tuple[str, ...] = ()
    """The user's further spellings of a missing cell."""
    facts: dict[str, Any] = field(default_factory=dict)
    """How the fit went. No prediction depends on these facts."""
    logs: Logs = NO_LOGS
    """The logarithms, which are taken before `transform`."""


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
    parameters = family.public(model.parameters)
    if shared_keys := document.keys() & parameters.keys():
        raise TypeError(f"a term's parameters would overwrite the file's {sorted(shared_keys)}")
    write_json(path, document | parameters)


def read_model(path: Path) -> SavedModel:
    """Read and check a model file. If it is damaged, the error names the key at fault."""
    document = read_json(path)
    require_format(document.get("format_version"), FORMAT_VERSION, path)
    family_name = str(document.get("model"))
    if not is_known_family(family_name):
        raise _damaged(path, "model")
    layout = _read_layout(document, path)

    # In a name such as "diag + categorical + poisson", the continuous columns' model comes first.
    continuous_model = family_name.partition(" + ")[0]
    if layout.n_continuous and not can_be_fitted(continuous_model):
        raise _damaged(path, "model")

    transform = _read_transform(document.get("transform"), layout.n_continuous, path)
    na_values = document.get("na_values", [])
    if not _is_list_of_text(na_values):
        raise _damaged(path, "na_values")

    modelled_columns = transform.names(layout.columns) if transform else layout.columns
    family = family_for(continuous_model, len(modelled_columns), layout)
    if family.name != family_name:
        raise _damaged(path, "model")
    parameters = family.checked(document, str(path))

    # A regression's target is the last continuous column, and never gets a logarithm.
    n_loggable = layout.n_continuous - 1 if family.has_target else layout.n_continuous
    logs = _read_logs(document.get("log"), layout.columns[:n_loggable], path)
    facts = {key: document[key] for key in _FACTS if key in document}
    return SavedModel(family, parameters, layout, transform, tuple(na_values), facts, logs)


def _damaged(path: Path, key: str) -> InputError:
    return InputError(f"{path} has no valid {key!r}; give a model file written by 'emtool fit'")


def _read_layout(document: dict[str, Any], path: Path) -> Layout:
    """Read the columns and their kinds. Each kind's list must match its stretch of "columns"."""
    columns = document.get("columns")
    named = document.get("named")
    file_width = document.get("file_width")
    if not (_is_list_of_text(columns) and columns):
        raise _damaged(path, "columns")
    if not (isinstance(named, bool) and isinstance(file_width, int)):
        raise _damaged(path, "columns")
    # Columns without names are listed by their positions in the file.
    if not named and not all(name.isdecimal() and int(name) < file_width for name in columns):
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
    if not (isinstance(levels, dict) and all(map(_are_distinct_names, levels.values()))):
        raise _damaged(path, CATEGORICAL.file_key)
    categorical = remaining[len(remaining) - len(levels) :]
    if sorted(categorical) != sorted(levels):
        raise _damaged(path, CATEGORICAL.file_key)
    levels_in_order = tuple(tuple(levels[name]) for name in categorical)
    return Layout(tuple(columns), named, file_width, levels_in_order, numeric_widths)


def _is_list_of_text(value: Any) -> TypeGuard[list[str]]:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _are_distinct_names(value: Any) -> TypeGuard[list[str]]:
    """Tell whether the value is a list of one or more strings, no two of them equal."""
    if not _is_list_of_text(value) or not value:
        return False
    return len(set(value)) == len(value)


def _read_logs(entry: Any, loggable: tuple[str, ...], path: Path) -> Logs:
    """Read the "log" entry, which may name only the `loggable` columns, the model's first."""
    if entry is None:
        return NO_LOGS
    names = entry.get("columns") if isinstance(entry, dict) else None
    if not (_are_distinct_names(names) and set(names) <= set(loggable)):
        raise _damaged(path, "log")
    places = tuple(loggable.index(name) for name in names)
    offsets = numeric_entry(entry, "offsets", str(path), (len(names),))
    return Logs(places, tuple(offsets.tolist()))


def _read_transform(entry: Any, p: int, path: Path) -> Transform | None:
    """Read the "transform" entry: a mean (p,), a positive scale (p,), and perhaps axes (any, p)."""
    if entry is None:
        return None
    if not isinstance(entry, dict) or not {"mean", "scale"} <= entry.keys():
        raise _damaged(path, "transform")
    mean = numeric_entry(entry, "mean", str(path))
    scale = numeric_entry(entry, "scale", str(path))
    axes = None if entry.get("axes") is None else numeric_entry(entry, "axes", str(path))

    if mean.shape != (p,) or scale.shape != (p,) or (scale <= 0).any():
        raise _damaged(path, "transform")
    if axes is not None and axes.shape[1:] != (p,):
        raise _damaged(path, "transform")
    return Transform(mean, scale, axes)
