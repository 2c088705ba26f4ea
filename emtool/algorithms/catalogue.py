"""The built-in algorithms by name. Each is imported, with the kernels, only when asked for."""

from collections.abc import Callable, Iterator
from importlib import import_module

from emtool.algorithms.traits import Traits, declared_traits

BUILT_IN = (
    "em",
    "online-em",
    "iem",
    "fiem",
    "sem-vr",
    "spider-em",
    "spider-em-pl",
    "geom-spider-em",
    "squarem",
    "daarem",
    "auto",
)
"""`a-b` is the function `a_b` in a_b.py. Its place here gives it its colour and rank in figures."""
PAPERS = BUILT_IN[:7]


def built_in(name: str) -> Callable[..., Iterator[None]]:
    stem = name.replace("-", "_")
    return getattr(import_module(f"emtool.algorithms.{stem}"), stem)


def traits_of(name: str) -> Traits:
    traits = declared_traits(built_in(name))
    assert traits is not None
    return traits


def stem_of(title: str) -> str:
    """`name` of `name[m=3]`."""
    return title.partition("[")[0]


def label_of(title: str) -> str:
    name = stem_of(title)
    return traits_of(name).label + title[len(name) :] if name in BUILT_IN else title
