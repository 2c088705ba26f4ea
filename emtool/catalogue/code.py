"""Importing the class that an entry of a table names."""

from importlib import import_module
from typing import Any


def imported(address: str) -> Any:
    """The class at an address such as "emtool.models.poisson:Poisson"."""
    module, _, name = address.partition(":")
    return getattr(import_module(module), name)
