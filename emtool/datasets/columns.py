"""Deciding which columns hold measurements, and finding the ones that were asked for."""

import logging
import re
from collections.abc import Sequence
from unicodedata import normalize

from emtool.datasets.cells import is_missing, looks_numeric
from emtool.datasets.dataset import Layout, ReadOptions
from emtool.datasets.table import IN_MEMORY, Table
from emtool.errors import InputError, unknown_name

log = logging.getLogger("emtool")

EMPTY, TEXT, IDENTIFIER = "empty", "text", "identifier"
_INDEX_NAME = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_ID_NAME = re.compile(r"(?i:index|idx|row|rownames|#|(.*[ _.-])?id|id[ _.-].*)|.*[a-z](Id|ID)")
# These count only if no value repeats. Ordinary words that end in "id" do not.
_CODE_NAME = re.compile(
    r"(?i:(?!.*(aid|acid|lipid|uid|solid|valid|grid|bid|mid|rapid|hybrid|oid|covid)$).*id|[gu]?uid"
    r"|(.*[ _.-])?(key|code|serial|sku|identifier)|.+[ _.-](no|nr|num|number|#)\.?|no\.|nr\.?"
    r"|(customer|account|order|serial|invoice|item|part|employee|patient)(no|nr|num|number|key|code))"
    r"|.*[a-z](No|Nr|Num|Number|Key|Code)"
)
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
        or (integers and _CODE_NAME.fullmatch(name) and len(set(filled)) == len(filled) > 4)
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


def choose(table: Table, options: ReadOptions) -> list[int]:
    """The columns asked for or all numeric ones, less those excluded, with any target last."""
    table.chosen_automatically = options.columns is None
    target, weights = (
        [] if name is None else [position_of(table, name, by_position=True)]
        for name in (options.target, options.weights)
    )
    if target and target == weights:
        raise InputError("--target and --weights name the same column; give two")
    excluded = positions(table, options.exclude)
    for position in (*target, *weights):
        table.left_out.pop(position, None)
    table.left_out |= dict.fromkeys(excluded, "excluded")
    apart = {*excluded, *target, *weights}
    if options.columns is not None:
        chosen = positions(table, options.columns)
        if len(set(chosen)) < len(chosen):
            raise InputError("--columns names a column twice; list each one once")
    else:
        for position in sorted(table.doubtful.keys() - apart):
            raise InputError(
                f"{table.path}: {table.column_label(position)} {table.doubtful[position]}; "
                "correct it, list such words in --na-values, or leave it out with "
                + table.exclusion(position)
            )
        for position, reason in list(table.left_out.items()):
            # Gaps are expected, so a column with a name may fill later, or must be named if not.
            if options.keep_missing and reason == EMPTY and table.names[position]:
                del table.left_out[position]
        chosen = [k for k in range(len(table.names)) if k not in table.left_out]
    chosen = [k for k in chosen if k not in apart]
    if not chosen:
        remedy = "name fewer in other options" if apart else "check the file, or give --delimiter"
        raise InputError(f"{table.path} has no numeric column left to use; {remedy}")
    if options.columns is None and len({table.names[k] for k in chosen}) < len(chosen):
        for position in chosen:
            position_of(table, table.names[position])  # names the one that repeats
    chosen = sorted(chosen) if target else chosen  # coefficients come in the file's order
    _report(table, chosen + target)
    return chosen + target


def positions(table: Table, pieces: Sequence[str]) -> list[int]:
    """From a list that was cut at its commas: names, positions from 0, and ranges of either."""
    whole = {re.sub(r"\s*,\s*", ",", name): name for name in table.names if "," in name}
    found: list[int] = []
    at = 0
    while at < len(pieces):
        ends = range(len(pieces), at + 1, -1) if whole else ()
        end = next((k for k in ends if ",".join(pieces[at:k]).strip('"') in whole), at + 1)
        name = ",".join(pieces[at:end])
        found += _span(table, whole.get(name.strip('"'), name))
        at = end
    return found


def _span(table: Table, name: str) -> range:
    ends = [name]
    if name not in table.names and (
        span := re.fullmatch(r"(\d+)-(\d+)", name) or re.fullmatch(r"(.+?)\s*\.\.\s*(.+)", name)
    ):
        ends = list(span.groups())
    first, last = (position_of(table, end, by_position=True) for end in (ends[0], ends[-1]))
    if first > last:
        raise InputError(f"the range {name!r} runs backwards; write {ends[1]}..{ends[0]}")
    return range(first, last + 1)


def match(table: Table, layout: Layout, options: ReadOptions, optional: int = 0) -> list[int]:
    """The positions in a new file of a model's columns. It may lack the last `optional` ones."""
    needed = layout.columns[: len(layout.columns) - optional]
    if layout.named and table.named:
        absent = [name for name in needed if name not in table.names]
        if absent:
            raise InputError(
                f"{table.path} lacks the model's column {_listed([repr(n) for n in absent])}; "
                f"its columns are {_listed(table.names)}"
            )
        return [position_of(table, name) for name in layout.columns if name in table.names]
    if (
        not layout.named
        and not table.named
        and not options.exclude
        and len(table.names) == layout.file_width
    ):
        return [int(position) for position in layout.columns]
    chosen = choose(table, options)
    if len(chosen) not in (len(needed), len(layout.columns)):
        raise InputError(
            f"{table.path} has {len(chosen)} numeric columns and the model needs "
            f"{len(layout.columns)}; give a file with the columns {_listed(layout.columns)}"
        )
    log.warning("Columns are matched by position, because one side has no names")
    return chosen


def position_of(table: Table, name: str, by_position: bool = False) -> int:
    if table.names.count(name) > 1:
        raise InputError(f"{table.path} has more than one column named {name!r}; rename them")
    if (name := normalize("NFC", name) if name not in table.names else name) in table.names:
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
