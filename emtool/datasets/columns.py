"""Finding columns by the names that users give, and the words for why one is left out."""

import re
from collections.abc import Collection, Sequence
from unicodedata import normalize

from emtool.datasets.table import Table
from emtool.errors import InputError, unknown_name

# The commonest reasons in `Table.left_out`. Users see them.
EMPTY = "empty"
TEXT = "text"
IDENTIFIER = "identifier"
COUNTER = "counts the rows"

# A range of positions, such as 2-5.
_DASHED_RANGE = re.compile(r"(\d+)-(\d+)")
# A range of names or positions, such as height..weight.
_DOTTED_RANGE = re.compile(r"(.+?)\s*\.\.\s*(.+)")
# A comma with any spaces around it, as in "height, cm".
_PADDED_COMMA = re.compile(r"\s*,\s*")


def positions(table: Table, pieces: Sequence[str]) -> list[int]:
    """Find columns as `stored_positions` does, but replace a column of vectors by its entries."""
    found: list[int] = []
    for position in stored_positions(table, pieces):
        found += table.vectors.get(position, [position])
    return found


def stored_positions(table: Table, pieces: Sequence[str]) -> list[int]:
    """Find the columns that a user lists by names, by positions from 0, or by ranges of either.

    `pieces` is the user's list, cut at its commas. A name that has a comma in it was cut too, so
    its pieces are joined again.
    """
    names_with_commas = {_PADDED_COMMA.sub(",", name): name for name in table.names if "," in name}
    found: list[int] = []
    start = 0
    while start < len(pieces):
        end = _end_of_name(pieces, start, names_with_commas)
        typed = ",".join(pieces[start:end])
        name = names_with_commas.get(typed.strip('"'), typed)
        found += _positions_in(table, name)
        start = end
    return found


def _end_of_name(pieces: Sequence[str], start: int, names_with_commas: Collection[str]) -> int:
    """Return the end of the longest run of pieces from `start` that spells one column's name."""
    if names_with_commas:
        for end in range(len(pieces), start + 1, -1):
            if ",".join(pieces[start:end]).strip('"') in names_with_commas:
                return end
    return start + 1


def _positions_in(table: Table, name: str) -> range:
    """Return the positions that one item of a list stands for: a column, or a range of columns."""
    first_name = name
    last_name = name
    if name not in table.names:
        span = _DASHED_RANGE.fullmatch(name) or _DOTTED_RANGE.fullmatch(name)
        if span:
            first_name, last_name = span.groups()
    first = position_of(table, first_name, by_position=True)
    last = position_of(table, last_name, by_position=True)
    if first > last:
        raise InputError(f"the range {name!r} runs backwards; write {last_name}..{first_name}")
    return range(first, last + 1)


def position_of(table: Table, name: str, by_position: bool = False) -> int:
    """Find the one column with this name. With `by_position`, "2" may also mean the third."""
    if table.names.count(name) > 1:
        raise InputError(f"{table.path} has more than one column named {name!r}; rename them")
    if name not in table.names:
        name = normalize("NFC", name)  # as the names in a text file's header are
    if name in table.names:
        return table.names.index(name)
    if by_position and name.isdecimal() and int(name) < len(table.names):
        return int(name)
    raise InputError(f"{table.path}: {unknown_name('column', name, table.names)}")
