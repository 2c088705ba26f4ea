"""The built-in algorithms by name. Each is imported, with the kernels, only when asked for."""

from collections.abc import Callable, Iterator
from importlib import import_module

from emtool.algorithms.traits import Traits, declared_traits
from emtool.catalogue.algorithms import BUILT_IN


def built_in(name: str) -> Callable[..., Iterator[None]]:
    """Import an algorithm's function. "spider-em" is `spider_em` in spider_em.py."""
    identifier = name.replace("-", "_")
    module = import_module(f"emtool.algorithms.{identifier}")
    return getattr(module, identifier)


def traits_of(name: str) -> Traits:
    """What the built-in algorithm of this name declares about itself."""
    traits = declared_traits(built_in(name))
    assert traits is not None
    return traits


def stem_of(title: str) -> str:
    """A title without its brackets: "daarem" for "daarem[m=3]"."""
    return title.partition("[")[0]


def label_of(title: str, stored: object = None) -> str:
    """An algorithm's name in figures.

    A plug-in's label is `stored` with its results. Older folders have none, so its title serves.
    """
    name = stem_of(title)
    if name in BUILT_IN:
        brackets = title.removeprefix(name)
        return traits_of(name).label + brackets
    return stored if isinstance(stored, str) else title


def shown_name(title: str, label: object) -> str:
    """An algorithm's name in tables: what one types for it, after any label of a plug-in."""
    is_plain = stem_of(title) in BUILT_IN or label_of(title, label) == title
    return title if is_plain else f"{label} ({title})"
