"""The built-in algorithms by name. Each is imported, with the kernels, only when asked for."""

from collections.abc import Callable, Iterator
from importlib import import_module

from emtool.algorithms.traits import Traits, declared_traits
from emtool.catalogue.algorithms import BUILT_IN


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


def label_of(title: str, stored: object = None) -> str:
    """Its name in figures. A plug-in's is `stored` with its results, except in older folders."""
    name = stem_of(title)
    if name in BUILT_IN:
        return traits_of(name).label + title[len(name) :]
    return stored if isinstance(stored, str) else title


def shown_name(title: str, label: object) -> str:
    """Its name in tables: what one types for it, after a plug-in's label if it has one."""
    is_plain = stem_of(title) in BUILT_IN or label_of(title, label) == title
    return title if is_plain else f"{label} ({title})"
