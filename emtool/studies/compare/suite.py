"""The problems of a comparison: the built-in suite, and the user's data and models."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
from emtool.studies.compare.sizes import case_at_size, cut_down, require_room
from emtool.support.arrays import Data
from emtool.support.machine import require_memory

log = logging.getLogger("emtool")

Ladder = list[Case]
"""One problem at each of its sizes, the smallest first."""

_BYTES_TO_DRAW_A_CELL = 32
"""Room for four float64 copies of the data while it is drawn."""

_PROBLEM_OPTIONS = {
    name: option for name, option in (PROBLEM | PREPARING | READING).items() if name != "n"
}
"""The options that describe a problem. `n` is not among them, as here it lists sizes."""


def _shape_option(**parsers: v.Parser) -> Option:
    """Make an option whose value is a mapping with exactly these keys, such as {n: 100, p: 2}."""
    keys = ", ".join(parsers)

    def parse(value: Any) -> Options:
        if not isinstance(value, Mapping) or value.keys() != parsers.keys():
            raise ValueError(f"a mapping with {keys}")
        try:
            return {key: parser(value[key]) for key, parser in parsers.items()}
        except ValueError:
            raise ValueError(f"a mapping of {keys} to positive numbers") from None

    return Option(parse, "", "")


_GENERATORS: dict[str, Callable[..., Data]] = {"clusters": clusters, "lines": lines}
_GENERATED_SHAPE = _shape_option(n=v.count, p=v.count, g=v.count, gap=v.positive)
_SOURCES = {
    "mnist": _shape_option(n=v.count, p=v.count),
    **dict.fromkeys(_GENERATORS, _GENERATED_SHAPE),
}
"""The keys by which an entry asks us to make its data, in place of naming a `dataset`."""

_ENTRY_OPTIONS = {
    **_PROBLEM_OPTIONS,
    **_SOURCES,
    "n": COMPARE["n"],
    "epsilon": COMPARE["epsilon"],
    "score": COMPARE["score"],
    "missing": Option(v.number("a share between 0 and 1", lambda share: 0 < share < 1), "", ""),
}
"""All that an entry under a config's `problems` may hold."""


def choose_cases(asked: Options, defaults: Options, suite: Options, jobs: int) -> list[Ladder]:
    """Make the problems that the user `asked` for, each at all its sizes.

    `suite` holds the built-in problems' entries, by name. Every problem's sizes are checked before
    any of those sizes is made.
    """
    entries = _chosen_entries(asked, defaults, suite)
    for entry in entries:
        entry.require_room(jobs)
    return [entry.ladder() for entry in entries]


def _chosen_entries(asked: Options, defaults: Options, suite: Options) -> list["_Entry"]:
    """Choose the one problem that the flags describe, or else some that configs describe.

    Each of the user's `problems` takes the place of a built-in one of the same name.
    """
    described = {key: value for key, value in asked.items() if key in _PROBLEM_OPTIONS}
    sizes = {"n": asked["n"]} if "n" in asked else {}
    if "dataset" in asked:
        for key, label in (("problem", "--problem"), ("problems", "a config's problems")):
            if key in asked:
                raise InputError(f"{label} and --dataset both name the data; give one of them")
        return [_Entry(None, described | sizes)]
    if described:
        stray_option = next(iter(described))
        raise InputError(
            f"{flag(stray_option)} describes your own problem; give --dataset with it, or "
            "put it in that problem's entry of the config"
        )

    user_problems = asked.get("problems", {})
    user_names = [str(name) for name in user_problems]
    entries = {}
    for name, entry in (suite | user_problems).items():
        entries[str(name)] = _parse_entry(str(name), entry)

    requested = asked.get("problem") or user_names or defaults.get("problem") or ["all"]
    names = _resolve_names(requested, entries)
    if "all" in names:
        # "all" leaves out the large problems, unless the user names or defines them.
        explicit = {*names, *user_problems}
        names = [name for name in entries if name not in defaults["large"] or name in explicit]

    most_rows = None if sizes else defaults.get("rows")
    return [
        _Entry(name, entries[name] | sizes, most_rows, is_built_in=name not in user_names)
        for name in names
    ]


def _resolve_names(requested: Sequence[str], entries: Options) -> list[str]:
    """Check the names of problems, and drop repeats. MNIST may also go by its dataset's name."""
    names = []
    for name in requested:
        if name == MNIST and name not in entries:
            name = "mnist"
        if name not in entries and name != "all":
            raise unknown_name("problem", name, entries)
        if name not in names:
            names.append(name)
    return names


def _parse_entry(name: str, entry: Any) -> Options:
    """Check the name and the options of one problem in a config, and parse the options."""
    if name == "all" or "," in name or not name.strip() or not name.isprintable():
        raise InputError(f"{name!r} cannot name a problem for --problem; rename it")
    if not isinstance(entry, Mapping):
        raise InputError(
            f"problem {name} must be a mapping, such as {{dataset: points.csv, components: 3}}"
        )
    options = parsed(entry, _ENTRY_OPTIONS, f"problem {name}")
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
    """The description of one problem, from which its cases are made."""

    name: str | None
    """None for the problem that the flags describe."""
    options: Options
    most_rows: int | None = None
    """A reduced comparison takes at most this many rows of the data that we make."""
    is_built_in: bool = False
    """Whether it is a problem of the built-in suite."""

    def _names_dataset(self, name: str) -> bool:
        dataset = self.options.get("dataset")
        # The dataset may be an array, which == would compare cell by cell.
        return isinstance(dataset, str) and dataset == name

    def _has_any(self, keys: Iterable[str]) -> bool:
        return any(key in self.options for key in keys)

    @property
    def _is_drawn(self) -> bool:
        """Whether the data is drawn at random, and so can have any size."""
        return self._names_dataset(SYNTHETIC) or self._has_any(_GENERATORS)

    @property
    def _sizes(self) -> tuple[int, ...]:
        """The sizes at which the problem runs, or none if it runs only at its usual size."""
        sizes = self.options.get("n", ())
        if len(sizes) == 1 and self._names_dataset(SYNTHETIC):
            # For the synthetic data, a single n sets the usual size.
            return ()
        return sizes

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        """Put the problem's name, if it has one, in front of the message of any InputError."""
        try:
            yield
        except InputError as error:
            if self.name is None:
                raise
            raise InputError(f"problem {self.name}: {error}") from None

    def require_room(self, jobs: int) -> None:
        """Make the problem at its usual size, and refuse any other size that cannot be run."""
        with self._named_in_errors():
            usual = self._usual_case
            if self._sizes:
                require_room(usual, self._sizes, self._is_drawn, jobs)

    def ladder(self) -> Ladder:
        """Make a case of each size. Drawn data is drawn again, and real data is cut down."""
        with self._named_in_errors():
            usual = self._usual_case
            if not self._sizes:
                return [usual]
            problem_at = self._problem if self._is_drawn else partial(cut_down, usual.problem)
            return [case_at_size(usual, n, problem_at) for n in self._sizes]

    @cached_property
    def _usual_case(self) -> Case:
        """The problem at its usual size, with its start checked."""
        problem = self._problem()
        # The paper's scalar mixture has known weights, so by default only its means are drawn.
        draws_means = problem.model.scalar_pair and not self._has_any(("init", "start"))
        case = Case(
            self.name or problem.dataset.name,
            problem,
            draws_means,
            epsilon=self.options.get("epsilon"),
            score=self.options.get("score"),
        )
        case.require_valid_start()
        return case

    def _problem(self, n: int | None = None) -> Problem:
        """Make or read the data, and resolve the model. Drawn data gets n rows, if n is given."""
        options = {key: value for key, value in self.options.items() if key in _PROBLEM_OPTIONS}
        if "mnist" in self.options:
            options["dataset"] = self._mnist_rows()
        elif self._has_any(_GENERATORS):
            options["dataset"] = self._generate_rows(n)
        elif "missing" in self.options and isinstance(options["dataset"], str):
            raise InputError(f"missing is for {', '.join(_SOURCES)}; use keep_missing instead")

        if self._names_dataset(SYNTHETIC):
            options["n"] = n or self._usual_synthetic_size()
        if missing_share := self.options.get("missing"):
            options["dataset"] = with_gaps(options["dataset"], missing_share)
            options["keep_missing"] = True
        is_from_paper = self._names_dataset(MNIST) or self._names_dataset(SYNTHETIC)
        if not is_from_paper and "init" not in options:
            options.setdefault("start", "rows")

        given = {key: value for key, value in options.items() if value is not None}
        # Only for the user's own files is it worth saying which columns were read.
        with _warnings_only() if self.is_built_in else nullcontext():
            return resolve_problem(Layers(given))

    def _usual_synthetic_size(self) -> int | None:
        """The lesser of the entry's single n and `most_rows`, or None if neither is given."""
        limits = []
        if "n" in self.options and not self._sizes:
            limits.append(self.options["n"][0])
        if self.most_rows:
            limits.append(self.most_rows)
        return min(limits, default=None)

    def _mnist_rows(self) -> Data:
        """Take the first rows and columns of MNIST, as the entry's `mnist` asks: (n, p)."""
        shape = self.options["mnist"]
        data = mnist().data
        n_rows, n_columns = data.shape
        if shape["n"] > n_rows or shape["p"] > n_columns:
            raise InputError(f"mnist has {n_rows:,} rows and {n_columns} columns; ask for no more")
        # If the problem has sizes, keep all rows, as each size is cut from them.
        n_kept = n_rows if self._sizes else shape["n"]
        return data[:n_kept, : shape["p"]][: self.most_rows]

    def _generate_rows(self, n: int | None) -> Data:
        """Draw the entry's `clusters` or `lines`, (n, p), by default at their usual size."""
        (source,) = self.options.keys() & _GENERATORS.keys()
        shape = dict(self.options[source])
        if n:
            shape["n"] = n
        # The largest array is the data, (n, p), or else a matrix for each cluster, (g, p, p).
        n_cells = max(shape["n"], shape["g"] * shape["p"]) * shape["p"]
        require_memory(_BYTES_TO_DRAW_A_CELL * n_cells, "its data", "lower n or p")
        rows = _GENERATORS[source](**shape)
        return rows if n else rows[: self.most_rows]
