"""Categorical columns: from users' cells to numbered levels, and back to the levels' names."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.datasets.cache import collect
from emtool.datasets.cells import MISSING, PADDING
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.support.arrays import Data, Floats, row_chunks
from emtool.support.files import printable

_MAX_LEVELS = 10_000
_ALWAYS_ALLOWED_LEVELS = 5
"""A column may have this many levels, however few its rows."""
_MISSING_LEVELS = frozenset(MISSING) - {"none", "-"}
"""Among numbers "none" and "-" mean a gap, but as levels they are common answers."""
_PADDING_BUT_QUOTES = PADDING.strip('"')

# A whole number that is written with decimals, such as 3.0 or -3,00.
_WHOLE_WITH_DECIMALS = re.compile(r"(-?\d+)[.,]0+")
# A level that sorts as a number, such as 10 or -2.5.
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def level_name(cell: str) -> str:
    """Tidy a cell's spaces and Unicode form, to give the name of its level.

    1.0 becomes 1, because pandas writes whole numbers that way in a column with gaps.
    """
    text = normalize("NFC", printable(cell)).strip(_PADDING_BUT_QUOTES)
    text = " ".join(text.split())
    if whole_number := _WHOLE_WITH_DECIMALS.fullmatch(text):
        return whole_number[1]
    return text


def _key(name: str) -> str:
    """Return what identifies a level. Case counts, but programs vary in that of true and false."""
    return name.lower() if name.lower() in ("true", "false") else name


def missing_levels(na_values: Sequence[str]) -> list[str]:
    """Return the names, in lower case, that mean a missing cell in a categorical column."""
    users_names = [level_name(value).lower() for value in na_values]
    return [*_MISSING_LEVELS, *users_names]


def are_too_many(levels: int, rows: int) -> bool:
    """Say whether a column has too many different values for its rows to be categorical."""
    allowed_by_rows = max(_ALWAYS_ALLOWED_LEVELS, rows / 2)
    return levels > min(_MAX_LEVELS, allowed_by_rows)


class Levels:
    """The levels of one column, numbered from 0 in the order in which they first appear."""

    def __init__(self, na_values: Sequence[str]) -> None:
        self.names: list[str] = []
        self._number_of_key: dict[str, int] = {}
        self._n_filled = 0
        self._missing = set(missing_levels(na_values))

    @property
    def are_too_many(self) -> bool:
        return are_too_many(len(self.names), self._n_filled)

    def too_many(self, table: Table, position: int) -> InputError:
        """Return the error for a column that was asked for, and has too many levels."""
        n_levels = len(self.names)
        count = f"over {_MAX_LEVELS:,}" if n_levels > _MAX_LEVELS else f"{n_levels:,}"
        return InputError(
            f"{table.path}: {table.column_label(position)} has {count} different values in "
            f"{self._n_filled:,} rows, too many for levels; leave it out, or group its values"
        )

    def _encode_name(self, name: str) -> float:
        """Return a level's number, adding the level if it is new, or NaN for a missing cell."""
        if name.lower() in self._missing:
            return np.nan
        key = _key(name)
        if key not in self._number_of_key:
            self._number_of_key[key] = len(self.names)
            self.names.append(name)
        return self._number_of_key[key]

    def encode(self, cells: pa.Array | pa.ChunkedArray, bounded: bool) -> Data:
        """Return each cell's level number as float32, with NaN for a missing cell.

        If `bounded`, give up and return zeros once there are more levels than any column may have.
        """
        if bounded and len(self.names) > _MAX_LEVELS:
            self._n_filled += len(cells)
            return np.zeros(len(cells), np.float32)
        if pa.types.is_boolean(cells.type):
            cells = pc.if_else(cells, "True", "False")
        texts = pc.fill_null(pc.cast(cells, pa.string()), "")

        spellings = pc.unique(texts)
        numbers = [self._encode_name(level_name(spelling)) for spelling in spellings.to_pylist()]
        spelling_of_cell = np.asarray(pc.index_in(texts, spellings))
        values = np.array(numbers, np.float32)[spelling_of_cell]
        self._n_filled += int((values >= 0).sum())
        return values


class LevelColumns:
    """Some columns of a table, read as levels: a row of numbers for each of the table's rows."""

    def __init__(
        self, table: Table, positions: list[int], na_values: Sequence[str], bounded: bool
    ) -> None:
        """Read the columns at once. `bounded` is as for `Levels.encode`."""
        self.levels = {position: Levels(na_values) for position in positions}
        if positions:
            self._numbers = collect(self._read_chunks(table, positions, bounded), len(positions))
        else:
            self._numbers = np.empty((0, 0))

    def _read_chunks(self, table: Table, positions: list[int], bounded: bool) -> Iterator[Data]:
        """Yield the level numbers of consecutive rows, each chunk of shape (rows, positions)."""
        for batch in table.originals(positions):
            columns = []
            for position, cells in zip(positions, batch, strict=True):
                try:
                    columns.append(self.levels[position].encode(cells, bounded))
                except pa.ArrowException:
                    raise InputError(
                        f"{table.path}: {table.column_label(position)} holds {cells.type}, which "
                        "cannot be levels; take it out of --categorical"
                    ) from None
            yield np.column_stack(columns)

    def numbers(self, rows: slice, positions: list[int]) -> Data:
        """Return the level numbers of some rows and columns of the table, (rows, positions)."""
        positions_read = list(self.levels)
        columns = [positions_read.index(position) for position in positions]
        return self._numbers[rows][:, columns]


def count_levels(data: Data, column: int, levels: Levels) -> Floats:
    """Count the rows that have each level in this column of the data."""
    counts = np.zeros(len(levels.names))
    for rows in row_chunks(*data.shape):
        cells = data[rows, column]
        observed = cells[cells >= 0].astype(int)
        counts += np.bincount(observed, minlength=len(counts))
    return counts


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sort levels, numbers by size and then words, so that the order of the rows plays no part."""
    return tuple(sorted(names, key=_sort_key))


def _sort_key(name: str) -> tuple[float, str, str]:
    size = float(name) if _PLAIN_NUMBER.fullmatch(name) else np.inf
    return size, name.casefold(), name


def merged(levels_by_part: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """Return the levels of several parts in order, or enough to show that they are too many."""
    name_of_key: dict[str, str] = {}
    for name in chain.from_iterable(levels_by_part):
        name_of_key.setdefault(_key(name), name)
    return in_order(name_of_key.values())[: _MAX_LEVELS + 1]


def lookalikes(names: Iterable[str]) -> tuple[str, str] | None:
    """Find two levels that may be one, typed in two ways. They may be two, as Aa and aa are."""
    first_spellings: dict[str, str] = {}
    for name in names:
        simplified = normalize("NFKC", name).casefold().rstrip(".")
        first_spelling = first_spellings.setdefault(simplified, name)
        if first_spelling != name:
            return first_spelling, name
    return None


def places_among(levels: Sequence[str], names: Sequence[str]) -> Floats:
    """Return each level's index in `names`, or NaN, and then one more NaN for missing cells."""
    place_of_key = {_key(name): k for k, name in enumerate(names)}
    places = [place_of_key.get(_key(level), np.nan) for level in levels]
    return np.array([*places, np.nan])


def renumbered(data: Data, first: int, renumberings: Sequence[Floats]) -> Data:
    """Return a copy of the data, (n, p), with new level numbers in the columns from `first` on.

    Each of those columns has a renumbering from `places_among`.
    """

    def chunks() -> Iterator[Data]:
        for rows in row_chunks(*data.shape):
            values = data[rows].copy()
            for j, places in enumerate(renumberings, first):
                # A missing cell picks the last place, which is NaN.
                old_numbers = np.nan_to_num(values[:, j], nan=-1).astype(int)
                values[:, j] = places[old_numbers]
            yield values

    return collect(chunks(), data.shape[1])
