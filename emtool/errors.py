"""The failures that emtool explains in one line."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad usage or input. The message names the cause and the remedy."""


class WriteError(InputError):
    """A file could not be written."""


class RunError(RuntimeError):
    """Work that was properly asked for and could not be finished."""


class Interrupted(Exception):
    """Ctrl-C ended a command. The message says what became of its work."""


class OutsideDomain(ArithmeticError):
    """Ŝ has left the set on which the M-step T is defined."""


class Setback(BaseException):
    """A guard has seen the likelihood fall. Like Ctrl-C, it passes through a plug-in's handlers."""


class Idle(InputError):
    """A plug-in algorithm goes on yielding, but no longer uses the data."""


class BatchesExhausted(Exception):
    """The replayed batches have run out."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    listed = ", ".join(choices[:30]) + (", …" if len(choices) > 30 else "")
    return InputError(f"unknown {kind} {name!r}; {hint}choose from: {listed}")
