"""An algorithm as a user asked for it, and its launch, after any warm-up by Online EM."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

from emtool.algorithms.lookup import built_in
from emtool.algorithms.numpy_algorithm import numpy_algorithm
from emtool.algorithms.online_em import online_steps
from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import Traits, declared_traits
from emtool.algorithms.tuning import UNIVERSAL_SETTINGS, WARMUP
from emtool.catalogue.algorithms import SELF_TUNING
from emtool.errors import Idle, OutsideDomain, Stuck
from emtool.support.plugins import Plugin


@dataclass(frozen=True)
class Algo:
    """A built-in or plug-in algorithm, with the values that the user or a tuner gave it.

    Its *parameters* are its function's own keyword arguments, such as DAAREM's m. Its *settings*
    are fields of `Tuning`, such as the batch size, which all algorithms share.
    """

    name: str
    plugin: Plugin | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    """What stood in brackets after its name: its own parameters, and settings."""
    brackets: str = ""
    """The text after its name, such as "[m=3]"."""
    observed: Traits = field(default_factory=Traits)
    """The traits of a plug-in that declares none. They are SPIDER-EM's until it is seen at work."""

    @property
    def title(self) -> str:
        """Its name with its brackets, such as "daarem[m=3]"."""
        return self.name + self.brackets

    @property
    def function(self) -> Callable[..., Any]:
        return self.plugin.load() if self.plugin else built_in(self.name)

    @property
    def traits(self) -> Traits:
        return declared_traits(self.function) or self.observed

    @property
    def label(self) -> str:
        """The name under which figures and tables show the algorithm."""
        return (self.traits.label or self.name) + self.brackets

    @property
    def tunes_itself(self) -> bool:
        return self.name in SELF_TUNING

    @property
    def settings(self) -> list[str]:
        """The fields of `Tuning` that the algorithm uses, each once.

        An algorithm that is given a setting of the warm-up has a warm-up, whatever it declares.
        """
        given_settings = self.given.keys() - self.defaults.keys()
        names = list(self.traits.settings)
        if not given_settings.isdisjoint(WARMUP):
            names += [*WARMUP, "sweep"]
        names += UNIVERSAL_SETTINGS
        return list(dict.fromkeys(names))

    @property
    def defaults(self) -> dict[str, Any]:
        """The default of each of the algorithm's own parameters, by name."""
        arguments = list(inspect.signature(self.function).parameters.values())
        # A plug-in's parameters come after (problem, s), and a built-in's after the path.
        n_leading = 2 if self.plugin else 1
        return {
            argument.name: argument.default
            for argument in arguments[n_leading:]
            if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
        }

    @property
    def parameters(self) -> dict[str, Any]:
        """The values that were given for the algorithm's own parameters, by name."""
        return {name: self.given[name] for name in self.defaults if name in self.given}

    def using(self, values: Mapping[str, Any]) -> "Algo":
        """A copy with these settings or parameters too. Its title stays the same."""
        return replace(self, given={**self.given, **values})


def launch(algo: Algo | str, path: SamplePath) -> Iterator[None]:
    """Run an algorithm on a path, for ever. All time between pauses is charged to it.

    Yields at iteration 0, and then at every pause.
    """
    if isinstance(algo, str):
        algo = Algo(algo)
    pauses = _run_after_warmup(algo, path)
    path.restart_average()
    while True:
        try:
            with path.timed():
                next(pauses)
                if path.average:
                    path.average.follow(path.s, path.iteration)
        except Stuck as cause:
            if algo.plugin:
                raise algo.plugin.broken(f"{cause}; it must yield after each update") from None
            raise OutsideDomain(str(cause)) from None
        if path.watchdog.is_idle_after_pause(path.ce_count):
            endless = "it yields without using the data, so its passes would never end"
            raise Idle(str(algo.plugin.broken(endless))) if algo.plugin else OutsideDomain(endless)
        yield


def _run_after_warmup(algo: Algo, path: SamplePath) -> Iterator[None]:
    """Yield at the pauses of the warm-up, if the path has one, and then at the algorithm's."""
    pauses = _prepare(algo, path)
    tuning = path.tuning
    batch_size = tuning.warmup_batch_size or tuning.batch_size
    path.warmup_iterations = ceil(tuning.warmup_epochs * path.model.n / batch_size)
    if path.warmup_iterations:
        yield from _warm_up(path, batch_size)
        # The algorithm opens from the warm-up's last Ŝ. That is no iteration, and so no pause.
        next(pauses)
        path.restart_average()
    yield from pauses


def _prepare(algo: Algo, path: SamplePath) -> Iterator[None]:
    """Return the algorithm's generator, not yet begun, and lay out the rows for it if that pays."""
    if algo.plugin:
        # A plug-in may look up rows by their numbers, so they are never reordered for it.
        return numpy_algorithm(algo.plugin, algo.parameters, algo.traits.opens, path)
    # A nested method samples too few rows to repay the copy.
    if algo.traits.samples and not algo.traits.nested:
        path.lay_out_for_sweep()
    return algo.function(path, **algo.parameters)


def _warm_up(path: SamplePath, batch_size: int) -> Iterator[None]:
    """Run Online EM with the warm-up's settings, and then restore the algorithm's own.

    After a failure `path.warming_up` stays set, which tells a guard what to blame.
    """
    tuning = path.tuning
    step_size = tuning.warmup_step_size or tuning.step_size
    path.retune(replace(tuning, batch_size=batch_size, step_size=step_size))
    path.warming_up = True
    yield from online_steps(path, path.warmup_iterations)
    # T raises outside its domain, so a bad last step still counts as the warm-up's.
    path.model.T(path.s)
    path.retune(tuning)
    path.warming_up = False
