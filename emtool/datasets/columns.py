"""Deciding which columns hold measurements, and finding the ones that were asked for."""

import logging
import re
from collections.abc import Sequence

from emtool.datasets.cells import is_missing, looks_numeric
from emtool.datasets.dataset import Layout
from emtool.datasets.table import IN_MEMORY, Table
from emtool.errors import InputError, unknown_name

log = logging.getLogger("emtool")

EMPTY, TEXT, IDENTIFIER = "empty", "text", "identifier"
_INDEX_NAME = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_ID_NAME = re.compile(r"(?i:index|idx|row|rownames|#|(.*[ _.-])?id|id[ _.-].*)|.*[a-z](Id|ID)")
_WHOLE = re.compile(r"[+-]?\d+([.,]0)?")
_COUNTER_ROWS = 20
_STRAY_NUMBERS = 0.1
_NAMES_SHOWN = 30


def classify(table: Table, position: int, sample: Sequence[str]) -> None:
    """Record why a column is left out, if it is, from its name and its first cells."""
    name = table.names[position]
    filled = [cell for cell in sample if not is_missing(cell)]
    numeric = [cell for cell in filled if looks_numeric(cell)]
    integers = bool(filled) and all(_WHOLE.fullmatch(cell.strip()) for cell in filled)
    if not filled:
        table.left_out[position] = EMPTY
    elif len(numeric) <= _STRAY_NUMBERS * len(filled):
        table.left_out[position] = TEXT
    elif len(table.names) > 1 and (
        (position == 0 and _INDEX_NAME.fullmatch(name))
        or (integers and (_ID_NAME.fullmatch(name) or _INDEX_NAME.fullmatch(name)))
        or (integers and position == 0 and _counts_rows(filled))
    ):
        table.left_out[position] = IDENTIFIER
    elif 2 * len(numeric) < len(filled):
        word = next(cell for cell in filled if not looks_numeric(cell))
        table.doubtful[position] = f"mixes numbers ({numeric[0]!r}) with text ({word!r})"


def _counts_rows(cells: Sequence[str]) -> bool:
    texts = [re.split("[.,]", cell.strip())[0] for cell in cells]
    counters = ([str(k) for k in range(start, start + len(texts))] for start in (0, 1))
    return len(texts) >= _COUNTER_ROWS and texts in counters


def choose(table: Table, wanted: Sequence[str] | None) -> list[int]:
    """The positions of the columns asked for by name or position, or of all numeric ones."""
    table.chosen_automatically = wanted is None
    if wanted is not None:
        chosen = [_position(table, name, by_position=True) for name in wanted]
        if len(set(chosen)) < len(chosen):
            raise InputError("--columns names a column twice; list each one once")
    else:
        for position, reason in table.doubtful.items():
            raise InputError(
                f"{table.path}: {table.column_label(position)} {reason}; "
                "correct it, or name the columns to use with --columns"
            )
        chosen = [k for k in range(len(table.names)) if k not in table.left_out]
        if not chosen:
            raise InputError(
                f"{table.path} has no numeric column; check the file, or give --delimiter"
            )
        if len({table.names[k] for k in chosen}) < len(chosen):
            for position in chosen:
                _position(table, table.names[position])  # names the one that repeats
    _report(table, chosen)
    return chosen


def match(table: Table, layout: Layout) -> list[int]:
    """The positions in a new file of the columns that a model was fitted on."""
    if layout.named and table.named:
        absent = [name for name in layout.columns if name not in table.names]
        if absent:
            raise InputError(
                f"{table.path} lacks the model's column {_listed([repr(n) for n in absent])}; "
                f"its columns are {_listed(table.names)}"
            )
        return [_position(table, name) for name in layout.columns]
    if not layout.named and not table.named and len(table.names) == layout.file_width:
        return [int(position) for position in layout.columns]
    chosen = choose(table, None)
    if len(chosen) != len(layout.columns):
        raise InputError(
            f"{table.path} has {len(chosen)} numeric columns and the model needs "
            f"{len(layout.columns)}; give a file with the columns {_listed(layout.columns)}"
        )
    log.warning("Columns are matched by position, because one side has no names")
    return chosen


def _position(table: Table, name: str, by_position: bool = False) -> int:
    if table.names.count(name) > 1:
        raise InputError(f"{table.path} has more than one column named {name!r}; rename them")
    if name in table.names:
        return table.names.index(name)
    if by_position and name.isdecimal() and int(name) < len(table.names):
        return int(name)
    raise InputError(f"{table.path}: {unknown_name('column', name, table.names)}")


def _report(table: Table, chosen: list[int]) -> None:
    if table.named or len(chosen) < len(table.names):
        log.info("Using %d column(s): %s", len(chosen), _listed([table.names[k] for k in chosen]))
    elif table.path.name != IN_MEMORY:
        log.info("Using all %d column(s)", len(chosen))
    if table.chosen_automatically and table.left_out:
        reasons = [f"{table.names[k] or '(unnamed)'} ({why})" for k, why in table.left_out.items()]
        log.info("Left out: %s", _listed(reasons))


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
