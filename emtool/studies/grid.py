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

_LARGEST_RATIO = 3.0
"""Past the end of an axis, one step changes the value by at most this factor."""
_FALLBACK_RATIO = 2.0
"""The factor of such a step if the axis's last two values are not both of one sign."""


def concrete(algo: Algo, settings: Options, n: int) -> dict[str, Any]:
    """The algorithm's settings and its own parameters, with formulas worked out for n rows."""
    tuning = tuning_for(algo, settings, n)
    return {key: getattr(tuning, key) for key in algo.settings} | resolved_parameters(algo)


class Grid:
    """The settings of one algorithm that a race may try.

    A setting is an index on each axis. On an axis of numbers the index may lie past either end,
    where the values go on geometrically.
    """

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
        self._algo = algo
        self._settings = settings
        self._n = n
        self._closed = closed
        self._held = held
        self._limits = {
            "batch_size": (1, n),
            "warmup_batch_size": (1, n),
            "inner_steps": (2, n),
            "draws": (1, n),
            "step_size": (0, 1),
            "warmup_step_size": (0, 1),
            "step_decay": (0, 1),
        }
        """The lowest and highest values to which an axis may be extended."""
        self._first_with_values: dict[str, Setting] = {}
        self._canonical_of: dict[Setting, Setting] = {}

        # Formulas depend on b, so it comes first.
        names = sorted(axes, key=lambda name: name != "batch_size")
        self.axes = {name: list(axes[name]) for name in names}
        self._numbers: dict[str, list[float]] = {}
        """The rising values of each axis of numbers, with formulas worked out."""
        self._sort_numeric_axes()

    def _sort_numeric_axes(self) -> None:
        """Sort each axis of numbers by value, and keep one of any entries that are equal at n."""
        at_last_entries = self._algo.using({name: axis[-1] for name, axis in self.axes.items()})
        for name, axis in self.axes.items():
            entry_by_value = {}
            for entry in axis:
                value = self._value(at_last_entries.using({name: entry}), name)
                entry_by_value[value] = entry
            is_numeric = all(type(value) in (int, float) for value in entry_by_value)
            if is_numeric and len(entry_by_value) > 1:
                self._numbers[name] = sorted(entry_by_value)
                self.axes[name] = [entry_by_value[value] for value in self._numbers[name]]

    def _value(self, algo: Algo, name: str) -> Any:
        return concrete(algo, self._settings, self._n).get(name)

    def _is_on_axis(self, name: str, index: int) -> bool:
        return 0 <= index < len(self.axes[name])

    def _indices(self, setting: Setting) -> dict[str, int]:
        return dict(zip(self.axes, setting, strict=True))

    @property
    def size(self) -> int:
        return prod(len(axis) for axis in self.axes.values())

    def algo_at(self, setting: Setting) -> Algo:
        """The algorithm with this setting's values, also where they lie past an axis's end."""
        indices = self._indices(setting)
        nearest_entries = {}
        for name, axis in self.axes.items():
            nearest_index = min(max(indices[name], 0), len(axis) - 1)
            nearest_entries[name] = axis[nearest_index]
        algo = self._algo.using(nearest_entries)

        for name, index in indices.items():
            if self._is_on_axis(name, index):
                continue
            edge = self._value(algo, name)
            if edge:  # nothing lies geometrically beyond 0, or beyond a value that is not in use
                algo = algo.using({name: self._extrapolate(name, edge, index)})
        return algo

    def _extrapolate(self, name: str, edge: float, index: int) -> float:
        """The value at an index past the end of an axis, whose value at that end is `edge`."""
        numbers = self._numbers[name]
        if index < 0:
            outermost = numbers[0]
            next_inward = numbers[1]
            steps = -index
        else:
            outermost = numbers[-1]
            next_inward = numbers[-2]
            steps = index - len(numbers) + 1
        ratio = outermost / next_inward if outermost * next_inward > 0 else _FALLBACK_RATIO
        ratio = min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO)
        value = edge * ratio**steps

        # An edge that is itself outside the limits widens them.
        low, high = self._limits.get(name, (-np.inf, np.inf))
        value = max(value, min(low, edge))
        value = min(value, max(high, edge))
        if all(type(number) is int for number in numbers):
            return round(value)
        return float(f"{value:.3g}")

    def is_within(self, setting: Setting) -> bool:
        """Whether the setting lies past no axis's end."""
        return all(self._is_on_axis(name, index) for name, index in self._indices(setting).items())

    def _canonical(self, setting: Setting) -> Setting:
        """The first setting met that gives the same run as this one.

        For example, all warm-up step sizes give the same run if there is no warm-up.
        """
        if setting not in self._canonical_of:
            values = concrete(self.algo_at(setting), self._settings, self._n)
            self._canonical_of[setting] = self._first_with_values.setdefault(repr(values), setting)
        return self._canonical_of[setting]

    def nearest(self, likely: Mapping[str, Any]) -> Setting:
        """The setting with the `likely` value on each axis that has it, and the middle elsewhere.

        Of two middle values, the later is taken.
        """
        indices = []
        for name, axis in self.axes.items():
            if name in likely and likely[name] in axis:
                indices.append(axis.index(likely[name]))
            else:
                indices.append(len(axis) // 2)
        return self._canonical(tuple(indices))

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
        return list(dict.fromkeys(self._canonical(setting) for setting in settings))

    def _moves(self, setting: Setting) -> Iterator[tuple[str, int, Setting]]:
        """Yield each move to a different run: the axis's name, its new index, and the new setting.

        A move takes one step along an axis of numbers, or goes to any value of another axis.
        """
        origin = self._canonical(setting)
        for position, (name, index) in enumerate(self._indices(setting).items()):
            is_numeric = name in self._numbers
            new_indices = (index + 1, index - 1) if is_numeric else range(len(self.axes[name]))
            for new_index in new_indices:
                moved = list(setting)
                moved[position] = new_index
                neighbour = self._canonical(tuple(moved))
                if neighbour != origin:
                    yield name, new_index, neighbour

    def neighbours(self, setting: Setting) -> list[Setting]:
        """The settings one move away, except those past the end of a closed axis."""
        return [
            neighbour
            for name, index, neighbour in self._moves(setting)
            if name not in self._closed or self._is_on_axis(name, index)
        ]

    def open_edges(self, setting: Setting, tried: Collection[Setting]) -> list[str]:
        """The axes on which no farther value than this setting's was tried, such as "lowest m"."""
        tried_indices = [self._indices(other) for other in tried]
        edges = []
        for name, index, _ in self._moves(setting):
            was_tried = any(indices[name] == index for indices in tried_indices)
            if not self._is_on_axis(name, index) and not was_tried:
                end = "lowest" if index < 0 else "highest"
                edges.append(f"{end} {name}")
        return edges
