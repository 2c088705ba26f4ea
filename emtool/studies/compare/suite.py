"""The problems of a comparison: the built-in suite, and the user's data and models."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from emtool.datasets.builtin import MNIST, SYNTHETIC, clusters, lines, mnist, with_gaps
from emtool.errors import InputError, unknown_name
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
from emtool.studies.compare.case import Case
from emtool.studies.compare.sizes import at_size, cut_down, require_room
from emtool.support.arrays import Data
from emtool.support.machine import require_memory

log = logging.getLogger("emtool")

Ladder = list[Case]
"""One problem at each of its sizes, the smallest first."""

_DESCRIBING = {key: x for key, x in (PROBLEM | PREPARING | READING).items() if key != "n"}


def _shape(**parsers: v.Parser) -> Option:
    def parse(value: Any) -> Options:
        if not isinstance(value, Mapping) or value.keys() != parsers.keys():
            raise ValueError(f"a mapping with {', '.join(parsers)}")
        try:
            return {key: parser(value[key]) for key, parser in parsers.items()}
        except ValueError:
            raise ValueError(f"a mapping of {', '.join(parsers)} to positive numbers") from None

    return Option(parse, "", "")


_DRAWS: dict[str, Callable[..., Data]] = {"clusters": clusters, "lines": lines}
_DRAWN = _shape(n=v.count, p=v.count, g=v.count, gap=v.positive)
_SOURCES = {"mnist": _shape(n=v.count, p=v.count)} | dict.fromkeys(_DRAWS, _DRAWN)
_ENTRY = _DESCRIBING | _SOURCES | {key: COMPARE[key] for key in ("n", "epsilon", "score")}
_ENTRY["missing"] = Option(v.number("a share between 0 and 1", lambda x: 0 < x < 1), "", "")


def choose_cases(asked: Options, defaults: Options, suite: Options, jobs: int) -> list[Ladder]:
    """Every problem's sizes are checked before any of them is made."""
    entries = _chosen_entries(asked, defaults, suite)
    for entry in entries:
        entry.require_room(jobs)
    return [entry.ladder() for entry in entries]


def _chosen_entries(asked: Options, defaults: Options, suite: Options) -> list["_Entry"]:
    """The user's `problems` are the default, and take the place of ours of the same name."""
    described = {key: value for key, value in asked.items() if key in _DESCRIBING}
    sizes = {"n": asked["n"]} if "n" in asked else {}
    if "dataset" in asked:
        for rival, name in (("problem", "--problem"), ("problems", "a config's problems")):
            if rival in asked:
                raise InputError(f"{name} and --dataset both name the data; give one of them")
        return [_Entry(None, described | sizes)]
    if described:
        raise InputError(
            f"{flag(next(iter(described)))} describes your own problem; give --dataset with it, or "
            "put it in that problem's entry of the config"
        )
    own = asked.get("problems", {})
    entries = {str(name): _checked(str(name), entry) for name, entry in (suite | own).items()}
    names = asked.get("problem") or list(map(str, own)) or defaults.get("problem") or ["all"]
    names = [("mnist" if x == MNIST and x not in entries else x) for x in names]
    for name in names:
        if name not in entries and name != "all":
            raise unknown_name("problem", name, entries)
    if "all" in names:
        names = [
            name for name in entries if name not in defaults["large"] or name in (*names, *own)
        ]
    most_rows = None if sizes else defaults.get("rows")
    return [
        _Entry(name, entries[name] | sizes, most_rows, is_ours=name not in map(str, own))
        for name in dict.fromkeys(names)
    ]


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


@contextmanager
def _warnings_only() -> Iterator[None]:
    """Keep back the messages that are less than warnings."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    log.addFilter(is_warning)
    try:
        yield
    finally:
        log.removeFilter(is_warning)


@dataclass(frozen=True)
class _Entry:
    name: str | None
    """None for the problem that the flags describe."""
    options: Options
    most_rows: int | None = None
    """A reduced comparison takes no more of the data that we make."""
    is_ours: bool = False
    """Whether it is a problem of the built-in suite."""

    def _names_dataset(self, name: str) -> bool:
        source = self.options.get("dataset")
        return isinstance(source, str) and source == name

    @property
    def _is_drawn(self) -> bool:
        return self._names_dataset(SYNTHETIC) or bool(self.options.keys() & _DRAWS.keys())

    @property
    def _sizes(self) -> tuple[int, ...]:
        """Empty if it runs at its usual size. A single n is the synthetic data's usual size."""
        sizes = self.options.get("n", ())
        return () if len(sizes) == 1 and self._names_dataset(SYNTHETIC) else sizes

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self.name is None:
                raise
            raise InputError(f"problem {self.name}: {error}") from None

    def require_room(self, jobs: int) -> None:
        with self._named_in_errors():
            usual = self._usual
            if self._sizes:
                require_room(usual, self._sizes, self._is_drawn, jobs)

    def ladder(self) -> Ladder:
        with self._named_in_errors():
            usual = self._usual
            problem_at = self._problem if self._is_drawn else partial(cut_down, usual.problem)
            return [at_size(usual, n, problem_at) for n in self._sizes] or [usual]

    @cached_property
    def _usual(self) -> Case:
        problem = self._problem()
        has_papers_weights = problem.model.scalar_pair
        draws_means = has_papers_weights and not self.options.keys() & {"init", "start"}
        own_aim = self.options.get("epsilon"), self.options.get("score")
        case = Case(self.name or problem.dataset.name, problem, draws_means, *own_aim)
        case.require_valid_start()
        return case

    def _problem(self, n: int | None = None) -> Problem:
        """Drawn data has n rows, or else its usual number."""
        options = {key: value for key, value in self.options.items() if key in _DESCRIBING}
        if self.options.keys() & _SOURCES.keys():
            options["dataset"] = self._rows(n)
        elif "missing" in self.options and isinstance(options["dataset"], str):
            raise InputError(f"missing is for {', '.join(_SOURCES)}; use keep_missing instead")
        if self._names_dataset(SYNTHETIC):
            options["n"] = n or self._usual_synthetic_size()
        if share := self.options.get("missing"):
            options |= {"dataset": with_gaps(options["dataset"], share), "keep_missing": True}
        is_papers = self._names_dataset(MNIST) or self._names_dataset(SYNTHETIC)
        if not (is_papers or "init" in options):
            options.setdefault("start", "rows")
        given = {key: value for key, value in options.items() if value is not None}
        # Which columns were read is news only about the user's own files.
        with _warnings_only() if self.is_ours else nullcontext():
            return resolve_problem(Layers(given))

    def _usual_synthetic_size(self) -> int | None:
        own = None if self._sizes else self.options.get("n", [None])[0]
        return min(filter(None, (own, self.most_rows)), default=None)

    def _rows(self, n: int | None) -> Data:
        if shape := self.options.get("mnist"):
            rows, columns = mnist().data.shape
            if shape["n"] > rows or shape["p"] > columns:
                raise InputError(f"mnist has {rows:,} rows and {columns} columns; ask for no more")
            # Other sizes are cut from all of its rows.
            kept = rows if self._sizes else shape["n"]
            return mnist().data[:kept, : shape["p"]][: self.most_rows]
        (source,) = self.options.keys() & _DRAWS.keys()
        shape = self.options[source] | ({"n": n} if n else {})
        size = max(shape["n"], shape["g"] * shape["p"]) * shape["p"]
        require_memory(32 * size, "its data", "lower n or p")
        return _DRAWS[source](**shape)[: None if n else self.most_rows]
