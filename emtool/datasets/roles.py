"""Deciding which of a file's columns a model uses, and as what kind."""

import logging
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from emtool.catalogue.column_kinds import CATEGORICAL, NUMERIC_KINDS
from emtool.datasets.columns import (
    COUNTER,
    EMPTY,
    IDENTIFIER,
    TEXT,
    position_of,
    positions,
    stored_positions,
)
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.levels import LevelColumns
from emtool.datasets.table import IN_MEMORY, Table
from emtool.errors import InputError
from emtool.support.wording import counted

log = logging.getLogger("emtool")

AUTO = ("auto",)
"""What a list of columns is when the user leaves the choice to us."""
_NAMES_SHOWN = 30
_JOINED_NUMBERS = re.compile(r"[-+\d.,eE]+([^\w\s.,+-])[-+\d.,eE]+(\1.*)?")
"""Numbers with the same mark between them, such as "1.5|2|7". Its first group is the mark."""


@dataclass(frozen=True)
class Roles:
    """The positions in the file of the columns that are used, by their kinds."""

    continuous: list[int]
    """Any target comes last."""
    categorical: list[int] = field(default_factory=list)
    numeric_kinds: Mapping[str, list[int]] = field(default_factory=dict)
    """By the option of each `NumericKind` that has a column, in the order of their table."""
    cells: LevelColumns | None = None
    """The categorical columns, already read."""

    @property
    def of_numeric_kinds(self) -> list[int]:
        return list(chain(*self.numeric_kinds.values()))

    @property
    def read_as_numbers(self) -> list[int]:
        return self.continuous + self.of_numeric_kinds

    @property
    def all(self) -> list[int]:
        """In the order of the matrix."""
        return self.continuous + self.categorical + self.of_numeric_kinds


def choose(
    table: Table, options: ReadOptions, with_levels: bool = True, group: int | None = None
) -> Roles:
    """Choose the columns that were asked for, or else all numeric ones, less those excluded.

    With `with_levels`, a table of nothing but text is taken as categorical, unasked. `group` is the
    position of a mixed model's column of groups. The reasons for leaving columns out are recorded
    in `table.left_out`.
    """
    table.chosen_automatically = options.columns is None
    named = _named_columns(table, options, group)
    excluded = positions(table, options.exclude)
    _require_one_role_each(table, named)
    for position in chain(*named.values()):
        table.left_out.pop(position, None)
    table.left_out |= dict.fromkeys(stored_positions(table, options.exclude), "excluded")

    target = named["target"]
    listed_levels = [k for k in named[CATEGORICAL.option] if k not in excluded]
    numeric_kinds = {}
    for kind in NUMERIC_KINDS:
        if kept := sorted(k for k in named[kind.option] if k not in excluded):
            numeric_kinds[kind.option] = kept

    set_apart = {*excluded, *chain(*named.values())}
    offered = [k for k in _offered(table, options) if k not in set_apart]
    _admit_counter(table, offered, as_regressor=bool(target) and group is None)

    may_guess = with_levels and not (target or listed_levels or numeric_kinds)
    guessed_levels = []
    if options.categorical == AUTO or (may_guess and _are_all_text(table, offered)):
        guessed_levels = [k for k in offered if k in table.looks_categorical]
    cells = _read_levels(table, options, listed_levels, guessed_levels)

    continuous = _continuous(table, options, [k for k in offered if k not in guessed_levels])
    if target:
        continuous = sorted(continuous)  # coefficients come in the file's order
    categorical = sorted(k for k in cells.levels if k not in table.left_out)
    if not (continuous or categorical or numeric_kinds) and group is None:
        remedy = "name fewer in other options" if set_apart else _remedy_for_text(table)
        lacking = "numeric column, nor one of a few levels," if guessed_levels else "numeric column"
        raise InputError(f"{table.path} has no {lacking} left to use; {remedy}")

    roles = Roles(continuous + target, categorical, numeric_kinds, cells)
    if options.columns is None or categorical or numeric_kinds:
        _require_distinct_names(table, roles.all)
    _report(table, roles, could_use_levels=with_levels and not target)
    return roles


def _named_columns(table: Table, options: ReadOptions, group: int | None) -> dict[str, list[int]]:
    """The positions of the columns to which an option gives a role, by that option."""
    named: dict[str, list[int]] = {}
    for option, name in (("target", options.target), ("weights", options.weights)):
        named[option] = [] if name is None else [position_of(table, name, by_position=True)]
    is_guessed = options.categorical == AUTO
    named[CATEGORICAL.option] = [] if is_guessed else positions(table, options.categorical)
    for kind in NUMERIC_KINDS:
        named[kind.option] = positions(table, options.named_as(kind))
    named["group"] = [] if group is None else [group]
    return named


def _require_one_role_each(table: Table, named: Mapping[str, list[int]]) -> None:
    """Refuse a column that is named twice, by one option or by two."""
    named_by: dict[int, str] = {}
    for option, its_positions in named.items():
        for position in its_positions:
            earlier = named_by.get(position)
            if earlier == option:
                label = table.column_label(position)
                raise InputError(f"--{option} names {label} twice; list each one once")
            if earlier is not None:
                raise InputError(f"--{earlier} and --{option} name the same column; give two")
            named_by[position] = option


def _offered(table: Table, options: ReadOptions) -> Sequence[int]:
    """The columns of --columns, or else all. A column of vectors is offered as its entries."""
    if options.columns is None:
        return [k for k in range(len(table.names)) if k not in table.vectors]
    chosen = positions(table, options.columns)
    if len(set(chosen)) < len(chosen):
        raise InputError("--columns names a column twice; list each one once")
    return chosen


def _admit_counter(table: Table, offered: list[int], as_regressor: bool) -> None:
    """Use a first column that counts the rows, where it is likely to be data.

    It may be the day or the trial in a regression, or the bins of a histogram if no other column
    is usable.
    """
    if table.left_out.get(0) != COUNTER or 0 not in offered or not table.chosen_automatically:
        return
    has_other_data = any(k not in table.left_out or k in table.looks_categorical for k in offered)
    if as_regressor or not has_other_data:
        del table.left_out[0]
        log.warning(
            "Using %s, which counts the rows; if it only numbers them, add %s",
            table.column_label(0),
            table.exclude_option(0),
        )


def _are_all_text(table: Table, offered: list[int]) -> bool:
    """Whether some column holds text, and none can be used as numbers."""
    has_text = any(table.left_out.get(k) == TEXT for k in offered)
    only_levels = table.looks_categorical - table.boolean_columns
    return has_text and all(k in table.left_out or k in only_levels for k in offered)


def _read_levels(
    table: Table, options: ReadOptions, listed: list[int], guessed: list[int]
) -> LevelColumns:
    """Read the categorical columns. Too many levels are an error only in one that was asked for."""
    cells = LevelColumns(table, listed + guessed, options.na_values, bounded=True)
    for position, levels in cells.levels.items():
        if levels.are_too_many and (position in listed or options.columns):
            raise levels.too_many(table, position)
        table.left_out.pop(position, None)
        if levels.are_too_many:
            table.left_out[position] = IDENTIFIER
    return cells


def _continuous(table: Table, options: ReadOptions, offered: list[int]) -> list[int]:
    """The offered columns that are used as continuous. --columns overrules our doubts."""
    if options.columns is not None:
        return offered
    doubtful = table.doubtful.keys() & offered
    if doubtful:
        position = min(doubtful)
        raise InputError(
            f"{table.path}: {table.column_label(position)} {table.doubtful[position]}; correct it, "
            "list such words in --na-values, name it in --categorical, or leave it out with "
            + table.exclude_option(position)
        )
    if options.keep_missing:
        # Gaps are expected, so a named column that is empty in the first rows may fill later.
        for position in offered:
            if table.left_out.get(position) == EMPTY and table.names[position]:
                del table.left_out[position]
    return [k for k in offered if k not in table.left_out]


def _remedy_for_text(table: Table) -> str:
    """What to do about a table with no usable column. A single one hints at a wrong delimiter."""
    if len(table.names) == 1:
        (first_cells,) = next(table.originals([0]))
        if joined := _JOINED_NUMBERS.fullmatch(str(first_cells[0])):
            return f"its cells seem to be joined, so give --delimiter {shlex.quote(joined[1])}"
    return "a mixture needs numbers, or text whose values repeat, so turn free text into numbers"


def _require_distinct_names(table: Table, chosen: list[int]) -> None:
    if len({table.names[k] for k in chosen}) < len(chosen):
        for position in chosen:
            position_of(table, table.names[position])  # raises at a name that repeats


def left_out(table: Table) -> list[str]:
    """The columns that were not used though --columns was not given, each with its reason."""
    if not table.chosen_automatically:
        return []
    return [f"{table.names[k] or '(unnamed)'} ({reason})" for k, reason in table.left_out.items()]


def _report(table: Table, roles: Roles, could_use_levels: bool) -> None:
    """Log which columns are used, and which are left out."""

    def report_use(noun: str, chosen: list[int]) -> None:
        if chosen:
            names = name_list([table.names[k] for k in chosen])
            log.info("Using %s: %s", counted(len(chosen), noun), names)

    if table.named or len(roles.continuous) < len(table.names):
        report_use("column", roles.continuous)
    elif table.path.name != IN_MEMORY:
        count = len(roles.continuous)
        log.info("Using %s", "the only column" if count == 1 else f"all {count:,} columns")
    report_use(f"{CATEGORICAL.noun} column", roles.categorical)
    for kind in NUMERIC_KINDS:
        report_use(f"{kind.noun} column", roles.numeric_kinds.get(kind.option, []))

    if unused := left_out(table):
        hints = ""
        if could_use_levels and TEXT in table.left_out.values():
            hints += "; --categorical can use text"
        if COUNTER in table.left_out.values():
            hints += "; --columns can use a counter"
        log.info("Left out: %s%s", name_list(unused), hints)


def name_list(names: Sequence[str]) -> str:
    """The names with commas between them, cut short if they are many."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
