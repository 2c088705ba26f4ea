"""The settings over which an algorithm is tuned."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from math import prod
from typing import Any

from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.traits import Traits
from emtool.errors import InputError, OutsideDomain, unknown_name
from emtool.options.tables import Options
from emtool.options.values import grids
from emtool.running.choice import adjustable, checked_value, resolved_parameters, tuning_for
from emtool.running.task import Context
from emtool.studies.compare.suite import Case
from emtool.studies.compare.trial import Trial, begin

LARGEST_GRID = 500
_PROBE_UPDATES, _PROBE_PASSES = 200, 10


@dataclass(frozen=True)
class Entrant:
    algo: Algo
    axes: dict[str, tuple[Any, ...]]

    @property
    def size(self) -> int:
        return prod(map(len, self.axes.values()))

    def points(self) -> list[Algo]:
        values = product(*self.axes.values())
        return [self.algo.using(dict(zip(self.axes, each, strict=True))) for each in values]

    def edges(self, best: Algo, settings: Options, n: int) -> list[str]:
        """The axes on which `best` has the least or the greatest of several numbers."""
        found = []
        for name, axis in self.axes.items():
            values = [concrete(best.using({name: x}), settings, n).get(name) for x in axis]
            if len(set(map(repr, values))) > 1 and all(type(x) in (int, float) for x in values):
                ends = {min(values): "lowest", max(values): "highest"}  # type: ignore[type-var]
                value = concrete(best, settings, n)[name]
                if value and value in ends:  # there is nothing beyond 0 to try
                    found.append(f"{ends[value]} {name}")
        return found


def concrete(algo: Algo, settings: Options, n: int) -> dict[str, Any]:
    """Its own parameters and its settings, with formulas worked out."""
    tuning = tuning_for(algo, settings, n)
    return {key: getattr(tuning, key) for key in algo.traits.settings} | resolved_parameters(algo)


def enter(
    algos: Sequence[Algo], overrides: Mapping[str, Iterable[Any]], case: Case, settings: Options
) -> list[Entrant]:
    """Each algorithm with its grid. Values in its brackets are fixed, and `overrides` come next."""
    entrants, used = [], set()
    for algo in algos:
        axes = _declared_grid(algo)
        for key in sorted(overrides, key=lambda key: ":" in key):
            owner, _, name = key.rpartition(":")
            name = name.replace("-", "_")
            if owner in ("", algo.name) and name in adjustable(algo):
                axes[name] = tuple(overrides[key])
                used.add(key)
        entrants.append(_checked(algo, axes))
    for key in overrides.keys() - used:
        names = dict.fromkeys(name for algo in algos for name in adjustable(algo))
        if not names:
            raise InputError(f"--grid {key}: these algorithms have nothing to tune; leave it out")
        raise InputError(f"--grid: {unknown_name('parameter', key, names)}")
    return [_without_unread(entrant, case, settings) for entrant in entrants]


def _declared_grid(algo: Algo) -> dict[str, tuple[Any, ...]]:
    try:
        return grids(algo.traits.tuning_grid)
    except ValueError:
        raise InputError(f"{algo.name}'s grid must map each name to a list of values") from None


def _checked(algo: Algo, axes: Mapping[str, tuple[Any, ...]]) -> Entrant:
    open_axes = {name: axis for name, axis in axes.items() if name not in algo.given}
    if (size := prod(map(len, open_axes.values()))) > LARGEST_GRID:
        raise InputError(
            f"{algo.title}'s grid has {size:,} settings, too many to finish; give fewer values, "
            f"for at most {LARGEST_GRID}"
        )
    checked = {
        name: tuple({repr(y): y for y in (checked_value(algo, name, x) for x in axis)}.values())
        for name, axis in open_axes.items()
    }
    return Entrant(algo, checked)


def _without_unread(entrant: Entrant, case: Case, settings: Options) -> Entrant:
    """Try a plug-in briefly. Without a grid of its own, settings that it never reads go."""
    algo, first = entrant.algo, entrant.points()[0]
    if not algo.plugin:
        return entrant
    resolved_parameters(first)
    cold = first.using({"warmup_epochs": 0})
    path = begin(Trial(case.name, cold, settings, 0, 0.0, _PROBE_PASSES), case, Context())
    with suppress(OutsideDomain):
        for _ in islice(launch(cold, path), _PROBE_UPDATES):
            if path.passes > _PROBE_PASSES:
                break
    if algo.traits.grid is not None:
        return entrant
    read, samples = path.settings_read, "batch_size" in path.settings_read
    traits = Traits(samples=bool(read), nested="inner_steps" in read, warms_up=samples)
    unread = {"batch_size", "step_size", "inner_steps"} - read - algo.defaults.keys()
    axes = {name: axis for name, axis in entrant.axes.items() if name not in unread}
    return Entrant(replace(algo, observed=traits), axes)
