"""Dataclasses that each hold some of a command's options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from emtool.errors import InputError
from emtool.options.tables import flag


@dataclass(frozen=True)
class Choices:
    """A subclass has a field for each option that it reads, with the default."""

    @classmethod
    def option_names(cls) -> set[str]:
        return {field.name for field in fields(cls)}

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """Pick this class's options out of all that a command was given."""
        return cls(**{name: options[name] for name in cls.option_names() & options.keys()})


def require_read(given: Iterable[str], *readers: type[Choices]) -> None:
    """Refuse an option that none of these classes reads, so that it is not dropped in silence."""
    unread = set(given).difference(*(reader.option_names() for reader in readers))
    if unread:
        raise InputError(f"{flag(min(unread))} is not used by this command; leave it out")
