"""Which options a model reads. One that it does not read is refused, and never dropped."""

from collections.abc import Iterable

from emtool.catalogue.column_kinds import COLUMN_KINDS
from emtool.catalogue.models import STRUCTURED_MODELS
from emtool.errors import InputError
from emtool.models.kind import structured_kind
from emtool.options.tables import PREPARING, PROBLEM, READING, Options, flag
from emtool.running.data import SYNTHETIC_OPTIONS

_MODELLING_A_COLUMN = ("keep_missing", *(kind.option for kind in COLUMN_KINDS))
_OF_EVERY_MODEL = {
    "dataset",
    "model",
    "init",
    "start",
    *SYNTHETIC_OPTIONS,
    *READING.keys() - _MODELLING_A_COLUMN,
}
_OF_MIXTURES = ("components", "target", "reg_covar", *PREPARING, *_MODELLING_A_COLUMN)


def _unread(given: Options, own_options: Iterable[str]) -> list[str]:
    """The given options that describe the problem and that the model would not read."""
    known = _OF_EVERY_MODEL | set(own_options)
    # A switch that is off, or a floor of 0, asks for nothing.
    return [key for key in PROBLEM | PREPARING | READING if key not in known and given.get(key)]


def require_read_by_mixtures(given: Options) -> None:
    """Refuse an option that only a structured model reads, and name those that do."""
    unread = _unread(given, _OF_MIXTURES)
    if not unread:
        return
    option = unread[0]
    readers = [name for name in STRUCTURED_MODELS if option in structured_kind(name).own_options()]
    use = f"is for --model {' or '.join(readers)}" if readers else "is used by no model"
    raise InputError(f"{flag(option)} {use}; leave it out")


def require_read_by(model: str, given: Options) -> None:
    """Refuse an option that the structured model of this name does not read."""
    unread = _unread(given, structured_kind(model).own_options())
    if unread:
        raise InputError(f"{flag(unread[0])} is not for --model {model}; leave it out")
