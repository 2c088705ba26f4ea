"""A data matrix with its origin, and the options for reading one."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from emtool.catalogue.column_kinds import CATEGORICAL, NUMERIC_KINDS, ColumnKind
from emtool.options.choices import Choices, require_read
from emtool.options.tables import READING
from emtool.support.arrays import Data, Floats, Indices, row_chunks


@dataclass(frozen=True)
class ReadOptions(Choices):
    """How to read a table, and which columns to use. None means: find out from the file."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    numeric_kinds: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns that were named by the option of each `NumericKind`, such as "counts"."""
    target: str | None = None
    weights: str | None = None
    na_values: tuple[str, ...] = ()
    drop_missing: bool = False
    keep_missing: bool = False
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None

    @classmethod
    def option_names(cls) -> set[str]:
        plain = {field.name for field in fields(cls)} - {"numeric_kinds"}
        return plain | {kind.option for kind in NUMERIC_KINDS}

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        require_read(options.keys() & READING.keys(), cls)
        chosen = {name: options[name] for name in cls.option_names() & options.keys()}
        numeric_kinds = {}
        for kind in NUMERIC_KINDS:
            if kind.option in chosen:
                numeric_kinds[kind.option] = chosen.pop(kind.option)
        return cls(**chosen, numeric_kinds=numeric_kinds)

    def named_as(self, kind: ColumnKind) -> tuple[str, ...]:
        """The columns that the user listed under this kind's option."""
        if kind is CATEGORICAL:
            return self.categorical
        return self.numeric_kinds.get(kind.option, ())


@dataclass(frozen=True)
class Layout:
    """Which of a file's columns make up the matrix: the continuous ones, and then each kind."""

    columns: tuple[str, ...]
    named: bool
    """Whether the file names its columns. If not, `columns` holds positions from 0."""
    file_width: int
    levels: tuple[tuple[str, ...], ...] = ()
    """The names of each categorical column's levels. Its cells hold their numbers, from 0."""
    numeric_widths: Mapping[str, int] = field(default_factory=dict)
    """How many columns each `NumericKind` has, by its option. One that has none is left out."""

    @property
    def n_continuous(self) -> int:
        return len(self.columns) - len(self.levels) - sum(self.numeric_widths.values())

    def spans(self) -> dict[ColumnKind, range]:
        """The places among `columns` of every kind, in order. Some may be empty."""
        end = self.n_continuous + len(self.levels)
        spans = {CATEGORICAL: range(self.n_continuous, end)}
        for kind in NUMERIC_KINDS:
            spans[kind] = range(end, end + self.numeric_widths.get(kind.option, 0))
            end = spans[kind].stop
        return spans

    def names_of(self, kind: ColumnKind) -> list[str]:
        return [self.columns[place] for place in self.spans()[kind]]

    def levels_by_place(self) -> dict[int, tuple[str, ...]]:
        """The levels of each categorical column, by its place among `columns`."""
        return dict(zip(self.spans()[CATEGORICAL], self.levels, strict=True))


@dataclass
class Dataset:
    """A checked matrix, (n, p), with what is known of the file that it came from."""

    name: str
    data: Data
    layout: Layout | None = None
    """None for built-in data, whose columns are all continuous."""
    dropped: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The positions, among the file's rows, of the blank and the dropped ones."""
    has_gaps: bool = False
    """Whether a cell is NaN."""
    weights: Floats | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def n_continuous(self) -> int:
        """How many of the first columns are continuous."""
        return self.layout.n_continuous if self.layout else self.data.shape[1]

    def lacks_a_measurement(self) -> bool:
        """Whether a cell of a continuous column is missing."""
        chunks = (self.data[rows, : self.n_continuous] for rows in row_chunks(*self.data.shape))
        return self.has_gaps and any(np.isnan(chunk).any() for chunk in chunks)

    @cached_property
    def _kept_before_dropped(self) -> Indices:
        """For each dropped row, how many kept rows come before it."""
        return self.dropped - np.arange(len(self.dropped))

    def file_rows(self, rows: Indices) -> Indices:
        """The positions among the file's rows of these rows of the matrix."""
        return rows + np.searchsorted(self._kept_before_dropped, rows, "right")

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the shape, the kinds and the values as float64, whatever file held them."""
        digest = hashlib.sha256(repr(self.data.shape).encode())
        if self.layout and self.n_continuous < self.data.shape[1]:
            widths = [self.layout.numeric_widths.get(kind.option, 0) for kind in NUMERIC_KINDS]
            # Unused kinds at the end do not count, so that a new kind changes no stored digest.
            while len(widths) > 1 and widths[-1] == 0:
                widths.pop()
            digest.update(repr((self.n_continuous, *widths)).encode())
        for rows in row_chunks(*self.data.shape):
            digest.update(np.ascontiguousarray(self.data[rows], dtype="<f8").data)
        return digest.hexdigest()
