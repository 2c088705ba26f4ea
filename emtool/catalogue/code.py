"""Importing the class that an entry of a table names."""

import inspect
from importlib import import_module
from typing import Any


def imported(address: str, base: type) -> Any:
    """The class at an address such as "emtool.models.poisson:Poisson".

    It must be a subclass of `base` that has all the methods which `base` asks for.
    """
    module, _, name = address.partition(":")
    found = getattr(import_module(module), name)
    if not issubclass(found, base):
        raise TypeError(f"{address} must be a subclass of {base.__name__}")
    if inspect.isabstract(found):
        raise TypeError(f"{address} lacks {', '.join(sorted(found.__abstractmethods__))}")
    return found
