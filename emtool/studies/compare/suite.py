"""The problems of a comparison: the built-in suite, and the user's data and models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np

from emtool.datasets.builtin import MNIST, SYNTHETIC, clusters, lines, mnist, with_gaps
from emtool.errors import InputError, OutsideDomain, unknown_name
from emtool.models.base import Model, Theta
from emtool.models.grouped import Grouped
from emtool.models.numpy_model import NumpyModel
from emtool.models.rows import WeightedData
from emtool.options import values as v
from emtool.options.tables import (
    COMPARE,
    PREPARING,
    PROBLEM,
    READING,
    Layers,
    Option,
    Options,
    flag,
    parsed,
)
from emtool.running.problem import Problem, resolve_problem
from emtool.running.recipes import random_start
from emtool.support.arrays import Parameters
from emtool.support.identity import fingerprint
from emtool.support.machine import require_memory

_DESCRIBING = PROBLEM | PREPARING | READING


def _shape(**parsers: v.Parser) -> Option:
    def parse(value: Any) -> Options:
        if not isinstance(value, Mapping) or value.keys() != parsers.keys():
            raise ValueError(f"a mapping with {', '.join(parsers)}")
        try:
            return {key: parser(value[key]) for key, parser in parsers.items()}
        except ValueError:
            raise ValueError(f"a mapping of {', '.join(parsers)} to positive numbers") from None

    return Option(parse, "", "")


_DRAWN = _shape(n=v.count, p=v.count, g=v.count, gap=v.positive)
_SOURCES = {"mnist": _shape(n=v.count, p=v.count), "clusters": _DRAWN, "lines": _DRAWN}
_ENTRY = _DESCRIBING | _SOURCES
_ENTRY["epsilon"] = COMPARE["epsilon"]
_ENTRY["missing"] = Option(v.number("a share between 0 and 1", lambda x: 0 < x < 1), "", "")


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem
    draws_means: bool = False
    """The paper's scalar mixture keeps its known weights and variance, from any start."""
    epsilon: float | None = None
    """For ‖h‖², in this problem's units."""

    @cached_property
    def data(self) -> WeightedData:
        return WeightedData(self.problem.dataset.data, has_gaps=self.problem.dataset.has_gaps)

    @cached_property
    def identity(self) -> str:
        return fingerprint(self.problem.dataset.digest, self.problem.settings, self.draws_means)

    @cached_property
    def _starts(self) -> dict[int, Parameters]:
        return {}

    @property
    def n(self) -> int:
        return self.problem.n

    @property
    def has_one_start(self) -> bool:
        """A start that the user gave serves every seed."""
        return not (self.problem.settings["start"] or self.draws_means)

    @property
    def caption(self) -> str:
        settings = self.problem.settings
        shape = f"{self.n:,} × {settings['p']}" + " with gaps" * self.problem.dataset.has_gaps
        if isinstance(self.problem.model.family, Grouped):
            return f"{self.n:,} groups, {settings['p']} coefficients, {settings['model']}"
        if "documents" in settings:
            shape = f"{self.n:,} words in {settings['documents']:,} × {settings['p']:,}"
        return f"{shape}, {settings['model']}, g = {settings['components']}"

    def build(self, seed: int, cancel: Event) -> tuple[Model, Theta]:
        """On one thread, so that seconds compare."""
        recipe = self.problem.model
        if not self.has_one_start:
            if seed not in self._starts:
                kind = self.problem.settings["start"] or "rows"
                drawn = random_start(self.data.values, recipe.family, recipe.components, kind, seed)
                only_means = {**recipe.start, "means": drawn["means"]} if self.draws_means else None
                self._starts[seed] = only_means or drawn
            recipe = replace(recipe, start=self._starts[seed])
        return recipe.build(self.data, 1, cancel)


def choose_cases(asked: Options, defaults: Options, suite: Options) -> list[Case]:
    """The user's `problems` are the default, and take the place of ours of the same name."""
    described = {key: value for key, value in asked.items() if key in _DESCRIBING}
    if "dataset" in asked:
        for rival, name in (("problem", "--problem"), ("problems", "a config's problems")):
            if rival in asked:
                raise InputError(f"{name} and --dataset both name the data; give one of them")
        return [_case(None, described)]
    for key in described:
        raise InputError(
            f"{flag(key)} describes your own problem; give --dataset with it, or put it in that "
            "problem's entry of the config"
        )
    own = asked.get("problems", {})
    entries = {str(name): _checked(str(name), entry) for name, entry in (suite | own).items()}
    names = asked.get("problem") or list(map(str, own)) or defaults.get("problem") or ["all"]
    names = [("mnist" if x == MNIST and x not in entries else x) for x in names]
    for name in names:
        if name not in entries and name != "all":
            raise unknown_name("problem", name, entries)
    names = entries if "all" in names else dict.fromkeys(names)
    return [_from_entry(name, entries[name], defaults.get("rows")) for name in names]


def require_exact_map(case: Case) -> None:
    """Otherwise ‖h‖² would be noise, and luck would decide the ranking."""
    model, start = case.build(0, Event())
    if not isinstance(model, NumpyModel):
        return
    first, second = (model.full_pass(start).s_bar for _ in range(2))
    repeats = np.allclose(first, second, 1e-10, 1e-13 * abs(first).max(), equal_nan=True)
    if not repeats or (model.is_random and not model.has_exact_map):
        raise InputError(
            f"problem {case.name}: the model's E-step is random, so its ‖h‖² cannot be measured; "
            "add a method s_exact(self, theta, rows) without noise, or use --score likelihood"
        )


def _checked(name: str, entry: Any) -> Options:
    if name == "all" or "," in name or not name.strip() or not name.isprintable():
        raise InputError(f"{name!r} cannot name a problem for --problem; rename it")
    if not isinstance(entry, Mapping):
        raise InputError(
            f"problem {name} must be a mapping, such as {{dataset: points.csv, components: 3}}"
        )
    options = parsed(entry, _ENTRY, f"problem {name}")
    if len(options.keys() & {"dataset", *_SOURCES}) != 1:
        raise InputError(f"problem {name} needs exactly one of dataset, {', '.join(_SOURCES)}")
    return options


def _from_entry(name: str, entry: Options, most_rows: int | None) -> Case:
    options = {key: value for key, value in entry.items() if key in _DESCRIBING}
    try:
        if shape := entry.get("mnist"):
            n, p = mnist().data.shape
            if shape["n"] > n or shape["p"] > p:
                raise InputError(f"mnist has {n:,} rows and {p} columns; ask for no more")
            options["dataset"] = mnist().data[: shape["n"], : shape["p"]][:most_rows]
        for draw in (clusters, lines):
            if shape := entry.get(draw.__name__):
                size = max(shape["n"], shape["g"] * shape["p"]) * shape["p"]
                require_memory(32 * size, "its data", "lower n or p")
                options["dataset"] = draw(**shape)[:most_rows]
        if most_rows and _built_in(options) == SYNTHETIC:
            options["n"] = min(options.get("n", most_rows), most_rows)
        if share := entry.get("missing"):
            if isinstance(options["dataset"], str):
                raise InputError(f"missing is for {', '.join(_SOURCES)}; use keep_missing instead")
            options |= {"dataset": with_gaps(options["dataset"], share), "keep_missing": True}
        return replace(_case(name, options), epsilon=entry.get("epsilon"))
    except InputError as error:
        raise InputError(f"problem {name}: {error}") from None


def _built_in(options: Options) -> str | None:
    source = options["dataset"]
    return source if isinstance(source, str) and source in (MNIST, SYNTHETIC) else None


def _case(name: str | None, options: Options) -> Case:
    usual = {} if _built_in(options) or "init" in options else {"start": "rows"}
    problem = resolve_problem(Layers(usual | options))
    draws_means = problem.model.scalar_pair and not options.keys() & {"init", "start"}
    case = Case(name or problem.dataset.name, problem, draws_means)
    try:  # so that a broken plug-in or a singular start stops nothing midway
        model, start = case.build(0, Event())
        model.full_pass(start).neg_w()
    except OutsideDomain as error:
        raise InputError(
            f"the start is not valid: {error}; check the data, or use --init"
        ) from None
    return case
