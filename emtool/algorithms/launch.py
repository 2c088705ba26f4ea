"""An algorithm as it was asked for, and starting it, after the Online EM warm-up if it has one."""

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
from emtool.algorithms.tuning import FOR_ALL, WARMUP
from emtool.catalogue.algorithms import SELF_TUNING
from emtool.support.plugins import Plugin


@dataclass(frozen=True)
class Algo:
    name: str
    plugin: Plugin | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    """What stood in brackets after its name: its own parameters, and settings."""
    brackets: str = ""
    observed: Traits = field(default_factory=Traits)
    """For a plug-in that declares nothing. Until it has been seen at work: SPIDER-EM's."""

    @property
    def title(self) -> str:
        return self.name + self.brackets

    @property
    def function(self) -> Callable[..., Any]:
        return self.plugin.load() if self.plugin else built_in(self.name)

    @property
    def traits(self) -> Traits:
        return declared_traits(self.function) or self.observed

    @property
    def label(self) -> str:
        """What figures and tables call it."""
        return (self.traits.label or self.name) + self.brackets

    @property
    def tunes_itself(self) -> bool:
        return self.name in SELF_TUNING

    @property
    def settings(self) -> list[str]:
        """The fields of `Tuning` that it uses. Any algorithm has a warm-up that it is given."""
        asks_warmup = (self.given.keys() - self.defaults.keys()) & set(WARMUP)
        of_warmup = (*WARMUP, "sweep") if asks_warmup else ()
        return list(dict.fromkeys([*self.traits.settings, *of_warmup, *FOR_ALL]))

    @property
    def defaults(self) -> dict[str, Any]:
        """Its own parameters: the arguments after (problem, s), or after a built-in's path."""
        arguments = list(inspect.signature(self.function).parameters.values())
        own = arguments[2 if self.plugin else 1 :]
        return {a.name: a.default for a in own if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)}

    @property
    def parameters(self) -> dict[str, Any]:
        """Those of its own parameters that were given."""
        return {name: self.given[name] for name in self.defaults if name in self.given}

    def using(self, values: Mapping[str, Any]) -> "Algo":
        return replace(self, given={**self.given, **values})


def launch(algo: Algo | str, path: SamplePath) -> Iterator[None]:
    """Yields at row 0 and then at every pause, for ever. All time between pauses is charged."""
    pauses = _with_warmup(Algo(algo) if isinstance(algo, str) else algo, path)
    path.restart_average()
    while True:
        with path.timed():
            next(pauses)
            if path.average:
                path.average.follow(path.s, path.iteration)
        yield


def _with_warmup(algo: Algo, path: SamplePath) -> Iterator[None]:
    if algo.plugin:
        pauses = numpy_algorithm(algo.plugin, algo.parameters, algo.traits.opens, path)
    else:
        # A nested method samples too few rows to repay the copy. A plug-in gets none either, as
        # it may look up rows by their numbers.
        if algo.traits.samples and not algo.traits.nested:
            path.lay_out_for_sweep()
        pauses = algo.function(path, **algo.parameters)
    tuning = path.tuning
    size = tuning.warmup_batch_size or tuning.batch_size
    path.warmup_iterations = ceil(tuning.warmup_epochs * path.model.n / size)
    if path.warmup_iterations:
        step_size = tuning.warmup_step_size or tuning.step_size
        path.retune(replace(tuning, batch_size=size, step_size=step_size))
        path.warming_up = True
        yield from online_steps(path, path.warmup_iterations)
        path.model.T(path.s)  # so that a last bad step is still the warm-up's
        path.retune(tuning)
        path.warming_up = False
        next(pauses)  # the algorithm starts from the warm-up's last Ŝ; that is not an iteration
        path.restart_average()
    yield from pauses
