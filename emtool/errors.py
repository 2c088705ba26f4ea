"""The failures that emtool explains in one line, and the signals that end a run early."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 30


class InputError(ValueError):
    """An option, a file or the data cannot be used as given.

    The message names the cause and the remedy. It spells an option as its flag, so
    ``--batch-size`` means the keyword ``batch_size``. An exception in a plug-in's code is
    reported in this way too, and is kept as ``__cause__``. The command line exits with status 2.

    Examples
    --------
    >>> import emtool
    >>> try:
    ...     emtool.run(epochs=1, repeats=0)
    ... except emtool.InputError as error:
    ...     print(error)
    --repeats must be a positive whole number, not 0
    """


class WriteError(InputError):
    """A file could not be written, as when its folder is read-only or the disk is full."""


class RunError(RuntimeError):
    """Work that was properly asked for could not be finished.

    For example, a cluster was lost, or EM could not go on with the data. The command line exits
    with status 1.
    """


class Interrupted(Exception):
    """Ctrl-C ended a command. The message says what became of its work."""


class OutsideDomain(ArithmeticError):
    """The statistic Ŝ has left the set on which the M-step T is defined.

    That happens when, say, a weight turns negative or a covariance is not positive definite. A
    plug-in model raises this error from its ``T``, and a plug-in algorithm may catch it from
    ``problem.T`` to take a step back. If nothing catches it, `emtool.run` records that the run
    diverged, with the message as the cause.

    Examples
    --------
    In a plug-in model whose statistic begins with the weights:

    >>> import emtool
    >>> def T(self, s):
    ...     if min(s[:2]) <= 0:
    ...         raise emtool.OutsideDomain("a weight is not positive")
    ...     return {"weights": s[:2], "means": s[2:] / s[:2]}
    """


class Setback(BaseException):
    """The guard of `compare` or `fit` has seen the likelihood fall, and wants a retreat.

    Like KeyboardInterrupt it is no `Exception`, so it passes through a plug-in's handlers.
    """


class Stuck(BaseException):
    """One update of an algorithm will not end. Like `Setback`, it passes a plug-in's handlers."""


class Idle(InputError):
    """A plug-in algorithm goes on yielding, but no longer uses the data."""


class BatchesExhausted(Exception):
    """The replayed batches have run out."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for a name that is not among the `known` ones, suggesting the closest."""
    choices = list(known)
    closest = get_close_matches(str(name), choices, n=1)
    hint = f"did you mean {closest[0]!r}? " if closest else ""
    listed = ", ".join(choices[:_MOST_CHOICES_LISTED])
    if len(choices) > _MOST_CHOICES_LISTED:
        listed += ", …"
    return InputError(f"unknown {kind} {name!r}; {hint}choose from: {listed}")
