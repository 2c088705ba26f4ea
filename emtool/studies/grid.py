"""The settings over which an algorithm is tuned, and the way past their edges."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from emtool.algorithms.launch import Algo
from emtool.options.tables import Options
from emtool.running.choice import resolved_parameters, tuning_for
from emtool.studies.race import Setting

_LONGEST_STEP = 3.0


def concrete(algo: Algo, settings: Options, n: int) -> dict[str, Any]:
    """Its own parameters and its settings, with formulas worked out."""
    tuning = tuning_for(algo, settings, n)
    return {key: getattr(tuning, key) for key in algo.settings} | resolved_parameters(algo)


class Grid:
    """A setting is an index on each axis. Past an axis's ends, its numbers go on geometrically."""

    def __init__(
        self,
        algo: Algo,
        axes: Mapping[str, Sequence[Any]],
        settings: Options,
        n: int,
        closed: Collection[str] = (),
        held: Collection[str] = (),
    ) -> None:
        """`settings` fill in what the axes leave open. The race stays within the `closed` axes.

        A spread keeps the `held` axes at their first value, and only neighbours move along them.
        """
        self._held = held
        self._algo = algo
        self._settings = settings
        self._n = n
        self._closed = closed
        self._limits = {"batch_size": (1, n), "warmup_batch_size": (1, n), "inner_steps": (2, n)}
        self._limits["draws"] = (1, n)
        self._limits |= dict.fromkeys(("step_size", "warmup_step_size", "step_decay"), (0, 1))
        self._known: dict[str, Setting] = {}
        self._names: dict[Setting, Setting] = {}
        # Formulas depend on b, so it comes first.
        self.axes = {name: list(axes[name]) for name in sorted(axes, key="batch_size".__ne__)}
        self._numbers: dict[str, list[float]] = {}
        usual = algo.using({name: axis[-1] for name, axis in axes.items()})
        for name, axis in self.axes.items():
            by_value = {self._value(usual.using({name: x}), name): x for x in axis}
            if len(by_value) > 1 and all(type(value) in (int, float) for value in by_value):
                self._numbers[name] = sorted(by_value)
                self.axes[name] = [by_value[value] for value in sorted(by_value)]

    def _value(self, algo: Algo, name: str) -> Any:
        return concrete(algo, self._settings, self._n).get(name)

    @property
    def size(self) -> int:
        return prod(map(len, self.axes.values()))

    def algo_at(self, setting: Setting) -> Algo:
        places = list(zip(self.axes.items(), setting, strict=True))
        algo = self._algo.using(
            {name: axis[min(max(k, 0), len(axis) - 1)] for (name, axis), k in places}
        )
        for (name, axis), k in places:
            if not 0 <= k < len(axis) and (edge := self._value(algo, name)):
                algo = algo.using({name: self._beyond(name, edge, k)})
        return algo

    def _beyond(self, name: str, edge: float, index: int) -> float:
        numbers = self._numbers[name]
        last, before = numbers[:2] if index < 0 else numbers[:-3:-1]
        steps = -index if index < 0 else index - len(numbers) + 1
        ratio = last / before if last * before > 0 else 2.0
        value = edge * min(max(ratio, 1 / _LONGEST_STEP), _LONGEST_STEP) ** steps
        low, high = self._limits.get(name, (-np.inf, np.inf))
        value = min(max(value, min(low, edge)), max(high, edge))
        return round(value) if all(type(x) is int for x in numbers) else float(f"{value:.3g}")

    def is_within(self, setting: Setting) -> bool:
        return all(0 <= k < len(axis) for axis, k in zip(self.axes.values(), setting, strict=True))

    def _usual_name(self, setting: Setting) -> Setting:
        """Settings that give the same run, such as any two without a warm-up, are one."""
        if setting not in self._names:
            values = concrete(self.algo_at(setting), self._settings, self._n)
            self._names[setting] = self._known.setdefault(repr(values), setting)
        return self._names[setting]

    def nearest(self, likely: Mapping[str, Any]) -> Setting:
        """The `likely` value on each axis that has it, and otherwise the later of the middles."""
        indices = (
            axis.index(likely[name]) if name in likely and likely[name] in axis else len(axis) // 2
            for name, axis in self.axes.items()
        )
        return self._usual_name(tuple(indices))

    def spread(self, count: int) -> list[Setting]:
        """All settings, or a Latin hypercube of them, in which every value of each axis appears."""
        sizes = [1 if name in self._held else len(axis) for name, axis in self.axes.items()]
        rng = np.random.default_rng(0)
        if prod(sizes) <= count:
            settings = list(product(*map(range, sizes)))
            rng.shuffle(settings)  # a good one is then met early, which cuts later runs short
        else:
            count = max(count, *sizes)
            columns = [rng.permutation(np.arange(count) % size).tolist() for size in sizes]
            settings = list(zip(*columns, strict=True))
        return list(dict.fromkeys(map(self._usual_name, settings)))

    def _moves(self, setting: Setting) -> Iterator[tuple[str, int, Setting]]:
        """Along each axis: its name, the new index, and the setting there, if that is another."""
        here = self._usual_name(setting)
        for axis, (name, k) in enumerate(zip(self.axes, setting, strict=True)):
            for index in (k + 1, k - 1) if name in self._numbers else range(len(self.axes[name])):
                there = self._usual_name((*setting[:axis], index, *setting[axis + 1 :]))
                if there != here:
                    yield name, index, there

    def neighbours(self, setting: Setting) -> list[Setting]:
        return [
            there
            for name, index, there in self._moves(setting)
            if name not in self._closed or 0 <= index < len(self.axes[name])
        ]

    def open_edges(self, setting: Setting, tried: Collection[Setting]) -> list[str]:
        """The axes on which no farther value than this setting's was tried, such as "lowest m"."""
        seen = dict(zip(self.axes, map(set, zip(*tried, strict=True)), strict=True))
        return [
            f"{'lowest' if index < 0 else 'highest'} {name}"
            for name, index, _ in self._moves(setting)
            if not 0 <= index < len(self.axes[name]) and index not in seen[name]
        ]
