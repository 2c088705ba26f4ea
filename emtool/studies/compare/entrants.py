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
from emtool.algorithms.tuning import UNIVERSAL_SETTINGS, WARMUP, Tuning
from emtool.errors import InputError, OutsideDomain, unknown_name
from emtool.options.tables import Options
from emtool.options.values import Formula, grids
from emtool.running.choice import adjustable, checked_value, resolved_parameters
from emtool.running.task import Context
from emtool.studies.compare.case import Case
from emtool.studies.compare.trial import begin
from emtool.studies.grid import Grid

Axes = dict[str, tuple[Any, ...]]
"""The values to try, by the name of a setting or of an algorithm's own parameter."""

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
"""The settings that tuning tries first, as winners mostly lie there: one for a start far from the
optimum, and a bolder one. On an axis that a guess does not name, it takes the middle."""

AIDS = {"warmup_epochs": "warm-up", "sweep": "sweep", "average": "averaging"}
"""The settings that change an algorithm enough to show in its name, with their words there."""
LARGEST_GRID = 500
"""The most settings that a declared grid and --grid may make, not counting the usual axes."""

# A plug-in's brief probe ends at either of these.
_PROBE_UPDATES = 200
_PROBE_PASSES = 10


@dataclass(frozen=True)
class Entrant:
    """An algorithm in a comparison, with the axes over which it is tuned."""

    algo: Algo
    axes: Axes
    closed: tuple[str, ...]
    """The axes that --grid gave, past whose ends tuning does not go."""
    helped: bool
    """Whether it is offered the help that all get, such as a warm-up, or runs as published."""
    samples: bool | None = None
    """Whether it uses mini-batches after any warm-up. None if it decides that by itself."""
    held: tuple[str, ...] = ()
    """The axes that seldom pay, and that the heats therefore leave to the duels."""

    @property
    def size(self) -> int:
        """The number of settings in its grid."""
        return prod(len(axis) for axis in self.axes.values())

    @property
    def first(self) -> Algo:
        """The algorithm with the first value of each axis."""
        return self.algo.using({name: axis[0] for name, axis in self.axes.items()})

    def on(self, case: Case) -> "Entrant":
        """The entrant with the axes that suit this case.

        Draws and averaging answer the noise of a Monte Carlo E-step, so such a model adds them.
        """
        if not case.problem.is_random:
            exact_axes = {name: axis for name, axis in self.axes.items() if name != "draws"}
            return replace(self, axes=exact_axes)
        against_noise = (DRAWS_GRID | AVERAGING_GRID) if self.helped else DRAWS_GRID
        added = _checked(self.algo, _without_own_parameters(self.algo, against_noise))
        return replace(self, axes=added | self.axes, held=())

    def grid(self, settings: Options, n: int) -> Grid:
        return Grid(self.algo, self.axes, settings, n, self.closed, self.held)

    def aids_in(self, tuning: Tuning) -> tuple[str, ...]:
        """The aids that tuning chose. Any in brackets are left out, as the name shows them."""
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
    """Give each algorithm its axes. Plug-ins are tried briefly on `case`, to see what they use.

    A value in an algorithm's brackets is fixed. Otherwise an axis comes from `overrides`, which is
    --grid, or else from the algorithm's declared grid, or else from the usual one.
    """
    axes_by_algo = _overrides_by_algo(algos, overrides)
    return [
        _enter_one(algo, given_axes, case, settings, helped)
        for algo, given_axes in zip(algos, axes_by_algo, strict=True)
    ]


def _enter_one(
    algo: Algo, given_axes: Axes, case: Case, settings: Options, helped: bool
) -> Entrant:
    """Make one entrant, from the axes that are named for the algorithm and the usual ones."""
    named_axes = _checked(algo, _declared_grid(algo) | given_axes)
    as_named = Entrant(algo, named_axes, closed=tuple(given_axes), helped=helped)
    if as_named.size > LARGEST_GRID:
        raise InputError(
            f"{algo.title}'s grid has {as_named.size:,} settings, too many to finish; give fewer "
            f"values, for at most {LARGEST_GRID}"
        )

    samples: bool | None
    if algo.plugin:
        probe = _probe(as_named.first, case, settings)
        settings_read = probe.settings_read
        ce_in_full_passes = probe.full_passes * case.n * probe.draws
        samples = probe.ce_count > ce_in_full_passes
        observed = Traits(samples=bool(settings_read), nested="inner_steps" in settings_read)
        algo = replace(algo, observed=observed)
    else:
        settings_read = set(algo.traits.settings)
        samples = None if algo.tunes_itself else algo.traits.samples
    used = set(algo.traits.settings) & {*settings_read, *algo.defaults}

    named_axes = {name: axis for name, axis in named_axes.items() if name in adjustable(algo)}
    usual_axes = {name: axis for name, axis in USUAL_GRID.items() if name in used}
    held_axes: Axes = {}
    if helped and not algo.tunes_itself:
        usual_axes |= _without_own_parameters(algo, WARMUP_GRID | SAMPLING_GRID)
        # Whoever names the step sizes means those, and not the smaller ones that a decay gives.
        names_step_size = "step_size" in named_axes or "step_size" in algo.given
        if "step_decay" in used and "step_decay" not in named_axes and not names_step_size:
            held_axes = _without_own_parameters(algo, DECAY_GRID)
    axes = _checked(algo, usual_axes | held_axes) | named_axes
    return Entrant(algo, axes, as_named.closed, helped, samples, held=tuple(held_axes))


def _without_own_parameters(algo: Algo, axes: Axes) -> Axes:
    """Drop any axis whose name a plug-in uses for a parameter: our values are not for that."""
    return {name: axis for name, axis in axes.items() if name not in algo.defaults}


def _overrides_by_algo(algos: Sequence[Algo], overrides: Mapping[str, Iterable[Any]]) -> list[Axes]:
    """Share out the axes of --grid, whose keys are NAME or ALGO:NAME, among the algorithms."""
    axes_by_algo: list[Axes] = [{} for _ in algos]
    for key in sorted(overrides, key=lambda key: ":" in key):  # ALGO:NAME comes last, and so wins
        owner, _, name = key.rpartition(":")
        name = name.replace("-", "_")
        is_taken = False
        for algo, axes in zip(algos, axes_by_algo, strict=True):
            if owner in ("", algo.name) and name in adjustable(algo):
                axes[name] = tuple(overrides[key])
                is_taken = True
        if not is_taken:
            raise _unknown_axis(key, name, algos)
    return axes_by_algo


def _unknown_axis(key: str, name: str, algos: Sequence[Algo]) -> InputError:
    """The error for a key of --grid that none of the algorithms takes."""
    known = dict.fromkeys(setting for algo in algos for setting in adjustable(algo))
    have_only_shared_settings = known.keys() <= {*WARMUP, "sweep", *UNIVERSAL_SETTINGS}
    if have_only_shared_settings and not name.startswith("warm"):
        return InputError(
            f"--grid {key}: beyond a warm-up these algorithms have nothing to tune; leave it out"
        )
    return InputError(f"--grid: {unknown_name('parameter', key, known)}")


def _declared_grid(algo: Algo) -> Axes:
    try:
        return grids(algo.traits.grid or {})
    except ValueError:
        raise InputError(f"{algo.name}'s grid must map each name to a list of values") from None


def _checked(algo: Algo, axes: Axes) -> Axes:
    """The axes with checked values and no repeats, without those that the brackets fix."""
    checked = {}
    for name, axis in axes.items():
        if name not in algo.given:
            values = [checked_value(algo, name, value) for value in axis]
            distinct = {repr(value): value for value in values}
            checked[name] = tuple(distinct.values())
    return checked


def _probe(algo: Algo, case: Case, settings: Options) -> SamplePath:
    """Run a plug-in's first updates, so that no effort goes to settings that it never reads."""
    resolved_parameters(algo)  # raises if a parameter lacks a value
    if "warmup_epochs" not in algo.defaults:
        algo = algo.using({"warmup_epochs": 0})
    path = begin(algo, settings, case, 0, Context()).path
    with suppress(OutsideDomain):
        for _ in islice(launch(algo, path), _PROBE_UPDATES):
            if path.passes > _PROBE_PASSES:
                break
    return path
