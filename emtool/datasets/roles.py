"""Deciding which columns a model uses, and as what: measurements, levels or counts."""

import logging
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from emtool.datasets.columns import (
    COUNTER,
    EMPTY,
    IDENTIFIER,
    TEXT,
    position_of,
    positions,
    stored_positions,
)
from emtool.datasets.dataset import Layout, ReadOptions
from emtool.datasets.levels import LevelColumns
from emtool.datasets.table import IN_MEMORY, Table
from emtool.errors import InputError

log = logging.getLogger("emtool")

AUTO = ("auto",)
_NAMES_SHOWN = 30


@dataclass(frozen=True)
class Roles:
    """Positions in the file."""

    continuous: list[int]  # with any target last
    categorical: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    cells: LevelColumns | None = None  # the categorical ones, already read

    @property
    def all(self) -> list[int]:
        return self.continuous + self.categorical + self.counts


def choose(
    table: Table, options: ReadOptions, with_levels: bool = True, group: int | None = None
) -> Roles:
    """The columns asked for or all numeric ones, less those excluded."""
    table.chosen_automatically = options.columns is None
    target, weights = (
        [] if name is None else [position_of(table, name, by_position=True)]
        for name in (options.target, options.weights)
    )
    listed = [] if options.categorical == AUTO else positions(table, options.categorical)
    counts = positions(table, options.counts)
    excluded = positions(table, options.exclude)
    named = {"target": target, "weights": weights, "categorical": listed, "counts": counts}
    named["group"] = groups = [] if group is None else [group]
    _require_one_role_each(table, named)
    for position in (*target, *weights, *listed, *counts, *groups):
        table.left_out.pop(position, None)
    table.left_out |= dict.fromkeys(stored_positions(table, options.exclude), "excluded")
    listed, counts = ([k for k in each if k not in excluded] for each in (listed, counts))
    apart = {*excluded, *target, *weights, *listed, *counts, *groups}
    offered = [k for k in _offered(table, options) if k not in apart]
    _admit_counter(table, offered, as_regressor=bool(target and not groups))
    unasked = with_levels and not (target or listed or counts) and _are_all_text(table, offered)
    guessed = [k for k in offered if k in table.looks_categorical] * (
        options.categorical == AUTO or unasked
    )
    cells = LevelColumns(table, listed + guessed, options.na_values, bounded=True)
    for position, levels in cells.levels.items():
        if levels.are_too_many and (position in listed or options.columns):
            raise levels.too_many(table, position)
        table.left_out.pop(position, None)
        if levels.are_too_many:
            table.left_out[position] = IDENTIFIER
    measured = _measurements(table, options, [k for k in offered if k not in guessed])
    categorical = sorted(k for k in cells.levels if k not in table.left_out)
    measured = sorted(measured) if target else measured  # coefficients come in the file's order
    if not (measured or categorical or counts or groups):
        remedy = "name fewer in other options" if apart else _remedy_for_text(table)
        kinds = "numeric column, nor one of a few levels," if guessed else "numeric column"
        raise InputError(f"{table.path} has no {kinds} left to use; {remedy}")
    roles = Roles(measured + target, categorical, sorted(counts), cells)
    if options.columns is None or categorical or counts:
        _require_distinct_names(table, roles.all)
    _report(table, roles, with_levels and not target)
    return roles


def _remedy_for_text(table: Table) -> str:
    """Only a single column of numbers with marks between them can be a wrong delimiter."""
    if len(table.names) == 1:
        first = str(next(table.originals([0]))[0][0])
        if joined := re.fullmatch(r"[-+\d.,eE]+([^\w\s.,+-])[-+\d.,eE]+(\1.*)?", first):
            return f"its cells seem to be joined, so give --delimiter {shlex.quote(joined[1])}"
    return "a mixture needs numbers, or text whose values repeat, so turn free text into numbers"


def _require_one_role_each(table: Table, named: dict[str, list[int]]) -> None:
    roles: dict[int, str] = {}
    for option, position in ((option, k) for option, each in named.items() for k in each):
        if position in roles:
            raise InputError(
                f"--{option} names {table.column_label(position)} twice; list each one once"
                if roles[position] == option
                else f"--{roles[position]} and --{option} name the same column; give two"
            )
        roles[position] = option


def _require_distinct_names(table: Table, chosen: list[int]) -> None:
    if len({table.names[k] for k in chosen}) < len(chosen):
        for position in chosen:
            position_of(table, table.names[position])  # names the one that repeats


def _offered(table: Table, options: ReadOptions) -> Sequence[int]:
    if options.columns is None:
        return [k for k in range(len(table.names)) if k not in table.vectors]
    chosen = positions(table, options.columns)
    if len(set(chosen)) < len(chosen):
        raise InputError("--columns names a column twice; list each one once")
    return chosen


def _admit_counter(table: Table, offered: list[int], as_regressor: bool) -> None:
    """A count of the rows is data if it is a day or a trial, or the bins of a histogram."""
    if table.left_out.get(0) != COUNTER or 0 not in offered or not table.chosen_automatically:
        return
    if as_regressor or (
        all(k in table.left_out for k in offered) and not table.looks_categorical & {*offered}
    ):
        del table.left_out[0]
        log.warning(
            "Using %s, which counts the rows; if it only numbers them, add %s",
            table.column_label(0),
            table.exclusion(0),
        )


def _are_all_text(table: Table, offered: list[int]) -> bool:
    has_text = any(table.left_out.get(k) == TEXT for k in offered)
    return has_text and all(
        k in table.left_out or k in table.looks_categorical - table.truths for k in offered
    )


def _measurements(table: Table, options: ReadOptions, offered: list[int]) -> list[int]:
    if options.columns is not None:
        return offered
    for position in sorted(table.doubtful.keys() & offered):
        raise InputError(
            f"{table.path}: {table.column_label(position)} {table.doubtful[position]}; correct it, "
            "list such words in --na-values, name it in --categorical, or leave it out with "
            + table.exclusion(position)
        )
    for position in offered:
        # Gaps are expected, so a column with a name may fill later, or must be named if not.
        if options.keep_missing and table.left_out.get(position) == EMPTY and table.names[position]:
            del table.left_out[position]
    return [k for k in offered if k not in table.left_out]


def match(table: Table, layout: Layout, options: ReadOptions, optional: int = 0) -> Roles:
    """A model's columns in a new file, which may lack the last `optional` ones."""
    chosen = _matching(table, layout, options, optional)
    needed = len(layout.columns)
    if len(chosen) not in (needed, needed - optional):
        raise InputError(f"the model needs {needed} columns; correct --columns")
    first = layout.n_continuous
    last = needed - layout.counts
    roles = Roles(chosen[:first], chosen[first:last], chosen[last:])
    for option, own in (("categorical", roles.categorical), ("counts", roles.counts)):
        asked = getattr(options, option)
        for position in {*positions(table, asked if asked != AUTO else ())} - {*own}:
            raise InputError(
                f"the model was not fitted with {table.column_label(position)} in --{option}; "
                "leave that option out"
            )
    return replace(roles, cells=LevelColumns(table, roles.categorical, options.na_values, False))


def _matching(table: Table, layout: Layout, options: ReadOptions, optional: int) -> list[int]:
    needed = layout.columns[: len(layout.columns) - optional]
    options = _as_numbers(options)
    if options.columns is not None:
        return choose(table, options, with_levels=False).continuous
    if layout.named and table.named:
        absent = [name for name in needed if name not in table.names]
        if absent:
            raise InputError(
                f"{table.path} lacks the model's column {_listed([repr(n) for n in absent])}; "
                f"its columns are {_listed(table.names)}"
            )
        return [position_of(table, name) for name in layout.columns if name in table.names]
    if (
        not (layout.named or table.named or options.exclude)
        and len(table.names) == layout.file_width
    ):
        return [int(position) for position in layout.columns]
    if layout.n_continuous < len(layout.columns):
        if not layout.named and len(table.names) == len(layout.columns):
            in_file = sorted(layout.columns, key=int)
            return [in_file.index(position) for position in layout.columns]
        raise InputError(
            f"the columns of {table.path} cannot be matched to the model's by name; list them with "
            f"--columns, in the order {_listed(layout.columns)}"
        )
    chosen = choose(table, options, with_levels=False).continuous
    if len(chosen) not in (len(needed), len(layout.columns)):
        raise InputError(
            f"{table.path} has {len(chosen)} numeric columns and the model needs "
            f"{len(layout.columns)}; give a file with the columns {_listed(layout.columns)}"
        )
    log.warning("Columns are matched by position, because one side has no names")
    return chosen


def _as_numbers(options: ReadOptions) -> ReadOptions:
    return replace(options, categorical=(), counts=())


def left_out(table: Table) -> list[str]:
    """The columns that were not used though --columns was not given, each with its reason."""
    reasons = table.left_out.items() if table.chosen_automatically else ()
    return [f"{table.names[k] or '(unnamed)'} ({why})" for k, why in reasons]


def _report(table: Table, roles: Roles, could_use_levels: bool) -> None:
    def names(chosen: list[int]) -> str:
        return _listed([table.names[k] for k in chosen])

    if roles.continuous and (table.named or len(roles.continuous) < len(table.names)):
        log.info("Using %d column(s): %s", len(roles.continuous), names(roles.continuous))
    elif roles.continuous and table.path.name != IN_MEMORY:
        log.info("Using all %d column(s)", len(roles.continuous))
    for kind, chosen in (("categorical", roles.categorical), ("count", roles.counts)):
        if chosen:
            log.info("Using %d %s column(s): %s", len(chosen), kind, names(chosen))
    if reasons := left_out(table):
        usable = could_use_levels and TEXT in table.left_out.values()
        hints = "; --categorical can use text" * usable
        hints += "; --columns can use a counter" * (COUNTER in table.left_out.values())
        log.info("Left out: %s%s", _listed(reasons), hints)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
