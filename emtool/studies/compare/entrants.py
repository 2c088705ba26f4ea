"""Each algorithm of a comparison, with the axes over which it is tuned."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import prod
from typing import Any

from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import Traits
from emtool.algorithms.tuning import FOR_ALL, WARMUP, Tuning
from emtool.errors import InputError, OutsideDomain, unknown_name
from emtool.options.tables import Options
from emtool.options.values import Formula, grids
from emtool.running.choice import adjustable, checked_value, resolved_parameters
from emtool.running.task import Context
from emtool.studies.compare.case import Case
from emtool.studies.compare.trial import begin
from emtool.studies.grid import Grid

Axes = dict[str, tuple[Any, ...]]

USUAL_GRID: Axes = {
    "batch_size": ("sqrt(n)/2", "sqrt(n)", "2*sqrt(n)"),
    "step_size": (0.01, 0.03, 0.1, 0.3, 0.9),
    "inner_steps": ("1+n/b/10", "1+n/b/3", "1+n/b"),
}
WARMUP_GRID: Axes = {"warmup_epochs": (0, 0.5, 1, 2), "warmup_step_size": (0.04, 0.1, 0.25)}
SAMPLING_GRID: Axes = {"sweep": (False, True)}
DECAY_GRID: Axes = {"step_decay": (0, 0.25, 0.5)}
DRAWS_GRID: Axes = {"draws": (1, 3, 10)}
AVERAGING_GRID: Axes = {"average": (False, True)}
_FOR_A_LONG_WAY = {"step_size": 0.3, "warmup_step_size": 0.25, "step_decay": 0, "draws": 1}
_FOR_A_SHORT_WAY = {"step_size": 0.9, "inner_steps": Formula("1+n/b/10"), "warmup_epochs": 0}
GUESSES = (_FOR_A_LONG_WAY, _FOR_A_LONG_WAY | _FOR_A_SHORT_WAY)
"""Where winners mostly lie, on the axes where that is not the middle."""
AIDS = {"warmup_epochs": "warm-up", "sweep": "sweep", "average": "averaging"}
"""The settings that make an algorithm another than its name says, and what tables call them."""
LARGEST_GRID = 500
"""Of the settings that a declared grid and --grid make, without the usual axes."""
_PROBE_UPDATES = 200
_PROBE_PASSES = 10


@dataclass(frozen=True)
class Entrant:
    algo: Algo
    axes: Axes
    closed: tuple[str, ...]
    """The axes that --grid gave."""
    helped: bool
    samples: bool | None = None
    """Whether it uses mini-batches after any warm-up. None if it decides that by itself."""
    held: tuple[str, ...] = ()
    """The axes that seldom pay, and that the heats therefore leave to the duels."""

    @property
    def size(self) -> int:
        return prod(map(len, self.axes.values()))

    @property
    def first(self) -> Algo:
        return self.algo.using({name: axis[0] for name, axis in self.axes.items()})

    def on(self, case: Case) -> "Entrant":
        """Draws and averaging answer the noise of a Monte Carlo E-step, and are tuned there."""
        if not case.problem.is_random:
            return replace(self, axes={k: x for k, x in self.axes.items() if k != "draws"})
        against_noise = (DRAWS_GRID | AVERAGING_GRID) if self.helped else DRAWS_GRID
        added = _checked(self.algo, _not_its_own(self.algo, against_noise))
        return replace(self, axes=added | self.axes, held=())

    def grid(self, settings: Options, n: int) -> Grid:
        return Grid(self.algo, self.axes, settings, n, self.closed, self.held)

    def aids_in(self, tuning: Tuning) -> tuple[str, ...]:
        """Those that tuning chose. What stands in brackets is in the algorithm's name already."""
        chosen = [name for name in AIDS if getattr(tuning, name) and name not in self.algo.given]
        if not self.samples and "sweep" in chosen:
            chosen.remove("sweep")  # only its warm-up sweeps
        return tuple(AIDS[name] for name in chosen)


def enter(
    algos: Sequence[Algo],
    overrides: Mapping[str, Iterable[Any]],
    case: Case,
    settings: Options,
    helped: bool,
) -> list[Entrant]:
    """Values in brackets are fixed. Then come `overrides`, a declared grid, and the usual one."""
    given = _overrides_for(algos, overrides)
    entrants = []
    for algo, own in zip(algos, given, strict=True):
        chosen = Entrant(algo, _checked(algo, _declared_grid(algo) | own), tuple(own), helped)
        if chosen.size > LARGEST_GRID:
            raise InputError(
                f"{algo.title}'s grid has {chosen.size:,} settings, too many to finish; give fewer "
                f"values, for at most {LARGEST_GRID}"
            )
        read = algo.traits.settings
        samples = None if algo.tunes_itself else algo.traits.samples
        if algo.plugin:
            probe = _tried_briefly(chosen.first, case, settings)
            read = sorted(probe.settings_read)
            samples = probe.ce_count > probe.full_passes * case.n * probe.draws
            algo = replace(algo, observed=Traits(samples=bool(read), nested="inner_steps" in read))
        used = {*algo.traits.settings} & {*read, *algo.defaults}
        usual = {name: axis for name, axis in USUAL_GRID.items() if name in used}
        axes = {name: axis for name, axis in chosen.axes.items() if name in adjustable(algo)}
        held: Axes = {}
        if helped and not algo.tunes_itself:
            usual |= _not_its_own(algo, WARMUP_GRID | SAMPLING_GRID)
            # Whoever names the step sizes means those, and no smaller ones.
            is_step_free = "step_size" not in {*axes, *algo.given}
            if "step_decay" in used and is_step_free and "step_decay" not in axes:
                held = _not_its_own(algo, DECAY_GRID)
        axes = _checked(algo, usual | held) | axes
        entrants.append(Entrant(algo, axes, chosen.closed, helped, samples, tuple(held)))
    return entrants


def _not_its_own(algo: Algo, axes: Axes) -> Axes:
    """A plug-in's parameter may have a setting's name, and our values are not for that."""
    return {name: axis for name, axis in axes.items() if name not in algo.defaults}


def _overrides_for(algos: Sequence[Algo], overrides: Mapping[str, Iterable[Any]]) -> list[Axes]:
    given: list[Axes] = [{} for _ in algos]
    for key in sorted(overrides, key=lambda key: ":" in key):  # ALGO:NAME wins over NAME
        owner, _, name = key.rpartition(":")
        name = name.replace("-", "_")
        takers = [
            own
            for algo, own in zip(algos, given, strict=True)
            if owner in ("", algo.name) and name in adjustable(algo)
        ]
        if not takers:
            names = dict.fromkeys(name for algo in algos for name in adjustable(algo))
            if names.keys() <= {*WARMUP, "sweep", *FOR_ALL} and not name.startswith("warm"):
                raise InputError(
                    f"--grid {key}: beyond a warm-up these algorithms have nothing to tune; "
                    "leave it out"
                )
            raise InputError(f"--grid: {unknown_name('parameter', key, names)}")
        for own in takers:
            own[name] = tuple(overrides[key])
    return given


def _declared_grid(algo: Algo) -> Axes:
    try:
        return grids(algo.traits.grid or {})
    except ValueError:
        raise InputError(f"{algo.name}'s grid must map each name to a list of values") from None


def _checked(algo: Algo, axes: Axes) -> Axes:
    return {
        name: tuple({repr(y): y for y in (checked_value(algo, name, x) for x in axis)}.values())
        for name, axis in axes.items()
        if name not in algo.given
    }


def _tried_briefly(algo: Algo, case: Case, settings: Options) -> SamplePath:
    """A plug-in's first updates, so that no effort goes to settings that it never looks at."""
    resolved_parameters(algo)
    cold = algo if "warmup_epochs" in algo.defaults else algo.using({"warmup_epochs": 0})
    path = begin(cold, settings, case, 0, Context())[0]
    with suppress(OutsideDomain):
        for _ in islice(launch(cold, path), _PROBE_UPDATES):
            if path.passes > _PROBE_PASSES:
                break
    return path
