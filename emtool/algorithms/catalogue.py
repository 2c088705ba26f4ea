"""The built-in algorithms by name, and which settings each one uses. Imports nothing heavy."""

from typing import NamedTuple


class Traits(NamedTuple):
    label: str
    samples: bool = True
    warms_up: bool = False
    nested: bool = False
    stores_rows: bool = False


TRAITS = {
    "em": Traits("EM", samples=False),
    "online-em": Traits("Online EM"),
    "iem": Traits("iEM", stores_rows=True),
    "fiem": Traits("FIEM", warms_up=True, stores_rows=True),
    "sem-vr": Traits("sEM-vr", warms_up=True, nested=True),
    "spider-em": Traits("SPIDER-EM", warms_up=True, nested=True),
    "spider-em-pl": Traits("SPIDER-EM-PL", warms_up=True, nested=True),
}


def traits_of(algo: str) -> Traits:
    """A plug-in is offered every setting but double counting."""
    return TRAITS.get(algo) or Traits(algo, warms_up=True, nested=True)
