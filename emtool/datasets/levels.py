"""Columns of levels: from users' cells to numbers, and back to their names."""

import re
from collections.abc import Iterable, Iterator, Sequence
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

_MOST_LEVELS = 10_000
_ALWAYS_FEW = 5
# Among numbers these two mean a gap, but they are common answers.
_MISSING = frozenset(MISSING) - {"none", "-"}
_WHOLE_WITH_DECIMALS = re.compile(r"(-?\d+)[.,]0+")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def level_name(cell: str) -> str:
    """1.0 is 1, as pandas writes whole numbers so in a column with gaps."""
    text = " ".join(normalize("NFC", printable(cell)).strip(PADDING.strip('"')).split())
    return whole[1] if (whole := _WHOLE_WITH_DECIMALS.fullmatch(text)) else text


def _key(name: str) -> str:
    """Programs spell true and false in their own ways. Other levels differ by their case."""
    return name.lower() if name.lower() in ("true", "false") else name


def missing_levels(na_values: Sequence[str]) -> list[str]:
    """In lower case."""
    return [*_MISSING, *(level_name(value).lower() for value in na_values)]


def are_too_many(levels: int, rows: int) -> bool:
    return levels > min(_MOST_LEVELS, max(_ALWAYS_FEW, rows / 2))


class Levels:
    """One column's, numbered as they first appear."""

    def __init__(self, na_values: Sequence[str]) -> None:
        self.names = list[str]()
        self._numbers = dict[str, int]()
        self._filled = 0
        self._missing = set(missing_levels(na_values))

    @property
    def are_too_many(self) -> bool:
        return are_too_many(len(self.names), self._filled)

    def too_many(self, table: Table, position: int) -> InputError:
        count = (
            f"over {_MOST_LEVELS:,}" if len(self.names) > _MOST_LEVELS else f"{len(self.names):,}"
        )
        return InputError(
            f"{table.path}: {table.column_label(position)} has {count} different values in "
            f"{self._filled:,} rows, too many for levels; leave it out, or group its values"
        )

    def _number(self, name: str) -> float:
        if name.lower() in self._missing:
            return np.nan
        if _key(name) not in self._numbers:
            self._numbers[_key(name)] = len(self.names)
            self.names.append(name)
        return self._numbers[_key(name)]

    def numbered(self, cells: pa.Array | pa.ChunkedArray, bounded: bool) -> Data:
        """NaN for a missing cell. If `bounded`, it gives up on a column of endless values."""
        if bounded and len(self.names) > _MOST_LEVELS:
            self._filled += len(cells)
            return np.zeros(len(cells), np.float32)
        if pa.types.is_boolean(cells.type):
            cells = pc.if_else(cells, "True", "False")
        texts = pc.fill_null(pc.cast(cells, pa.string()), "")
        distinct = pc.unique(texts)
        numbers = np.array([self._number(level_name(x)) for x in distinct.to_pylist()], np.float32)
        values = numbers[np.asarray(pc.index_in(texts, distinct))]
        self._filled += int((values >= 0).sum())
        return values


class LevelColumns:
    """Some columns of a table, read as levels: a row of numbers for each of its rows."""

    def __init__(
        self, table: Table, positions: list[int], na_values: Sequence[str], bounded: bool
    ) -> None:
        self.levels = {position: Levels(na_values) for position in positions}

        def chunks() -> Iterator[Data]:
            for piece in table.originals(positions):
                yield np.column_stack([numbered(*x) for x in zip(positions, piece, strict=True)])

        def numbered(position: int, cells: pa.Array) -> Data:
            try:
                return self.levels[position].numbered(cells, bounded)
            except pa.ArrowException:
                raise InputError(
                    f"{table.path}: {table.column_label(position)} holds {cells.type}, which "
                    "cannot be levels; take it out of --categorical"
                ) from None

        self._numbers = collect(chunks(), len(positions)) if positions else np.empty((0, 0))

    def numbers(self, rows: slice, positions: list[int]) -> Data:
        return self._numbers[rows][:, [list(self.levels).index(k) for k in positions]]


def uses(data: Data, column: int, levels: Levels) -> Floats:
    """How many rows have each level."""
    counts = np.zeros(len(levels.names))
    for cells in (data[rows, column] for rows in row_chunks(*data.shape)):
        counts += np.bincount(cells[cells >= 0].astype(int), minlength=len(counts))
    return counts


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Numbers by their size, and then words, so that the order of the rows plays no part."""
    return tuple(
        sorted(names, key=lambda x: (float(x) if _NUMBER.fullmatch(x) else np.inf, x.casefold(), x))
    )


def merged(each: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """The levels of several parts, or enough of them to show that they are too many."""
    found: dict[str, str] = {}
    for name in (name for names in each for name in names):
        found.setdefault(_key(name), name)
    return in_order(found.values())[: _MOST_LEVELS + 1]


def lookalikes(names: Iterable[str]) -> tuple[str, str] | None:
    """Two levels that may be one, typed in two ways. They may also be two, as Aa and aa are."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return first, name
    return None


def places_among(levels: Sequence[str], names: Sequence[str]) -> Floats:
    """Each level's place among these names, or NaN. A last NaN serves the missing cells."""
    places = {_key(name): k for k, name in enumerate(names)}
    return np.array([*(places.get(_key(name), np.nan) for name in levels), np.nan])


def renumbered(data: Data, first: int, renumberings: Sequence[Floats]) -> Data:
    def chunks() -> Iterator[Data]:
        for rows in row_chunks(*data.shape):
            values = data[rows].copy()
            for j, places in enumerate(renumberings, first):
                values[:, j] = places[np.nan_to_num(values[:, j], nan=-1).astype(int)]
            yield values

    return collect(chunks(), data.shape[1])
