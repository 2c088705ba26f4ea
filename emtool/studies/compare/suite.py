"""The problems of a comparison: the built-in suite, or the user's data and model."""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

from emtool.arrays import Parameters
from emtool.datasets.builtin import MNIST, clusters, lines, mnist, with_gaps
from emtool.errors import InputError, unknown_name
from emtool.identity import fingerprint
from emtool.models.base import Model, Theta
from emtool.models.summary import Summary
from emtool.options.tables import PREPARING, PROBLEM, READING, RUN, Layers, Options, flag, parsed
from emtool.options.values import count, positive
from emtool.running.problem import Problem, resolve_problem
from emtool.running.recipes import random_start

_DESCRIBING = PROBLEM | PREPARING | READING


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem

    @cached_property
    def summary(self) -> Summary:
        return Summary(self.problem.dataset.data, has_gaps=self.problem.dataset.has_gaps)

    @cached_property
    def identity(self) -> str:
        return fingerprint(self.problem.dataset.digest, self.problem.settings)

    @cached_property
    def _starts(self) -> dict[int, Parameters]:
        return {}

    @property
    def n(self) -> int:
        return len(self.problem.dataset.data)

    @property
    def caption(self) -> str:
        settings = self.problem.settings
        shape = f"{self.n:,} × {settings['p']}" + " with gaps" * self.problem.dataset.has_gaps
        return f"{shape}, {settings['model']}, g = {settings['components']}"

    def build(self, seed: int, cancel: Event) -> tuple[Model, Theta]:
        """On one thread, so that seconds compare. A given start serves every seed."""
        recipe, kind = self.problem.model, self.problem.settings["start"]
        if kind:
            if seed not in self._starts:
                data = self.summary.data
                self._starts[seed] = random_start(
                    data, recipe.family, recipe.components, kind, seed
                )
            recipe = replace(recipe, start=self._starts[seed])
        return recipe.build(self.summary, 1, cancel)


def choose_cases(asked: Options, defaults: Options, suite: Options) -> list[Case]:
    described = {key: value for key, value in asked.items() if key in _DESCRIBING}
    if "dataset" in asked:
        if "problem" in asked:
            raise InputError("--problem and --dataset both name the data; give one of them")
        problem = _resolved(described)
        return [Case(problem.dataset.name, problem)]
    for key in described:
        raise InputError(f"{flag(key)} describes your own problem; give --dataset with it")
    names = asked.get("problem") or defaults.get("problem") or ["all"]
    names = list(suite) if "all" in names else ["mnist" if x == MNIST else x for x in names]
    for name in names:
        if name not in suite:
            raise unknown_name("problem", name, suite)
    return [_from_suite(name, suite[name], defaults.get("rows")) for name in dict.fromkeys(names)]


def _resolved(options: Options) -> Problem:
    built_in = isinstance(options["dataset"], str) and options["dataset"] in (MNIST, "synthetic")
    usual = {} if built_in or "init" in options else {"start": "rows"}
    return resolve_problem(Layers(usual | options))


def _from_suite(name: str, entry: Options, most_rows: int | None) -> Case:
    entry = dict(entry)
    if shape := entry.pop("mnist", None):
        entry["dataset"] = mnist().data[: count(shape["n"]), : count(shape["p"])]
    for draw in (clusters, lines):
        if draw.__name__ in entry:
            shape = entry.pop(draw.__name__)
            n, p, g = (count(shape[key]) for key in "npg")
            entry["dataset"] = draw(n, p, g, positive(shape["gap"]))
    if share := entry.pop("missing", None):
        entry |= {"dataset": with_gaps(entry["dataset"], positive(share)), "keep_missing": True}
    if shape:
        entry["dataset"] = entry["dataset"][:most_rows]
    elif most_rows:
        entry["n"] = most_rows
    return Case(name, _resolved(parsed(entry, RUN)))
