"""A data matrix with its origin, and the options for reading one."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from emtool.options.choices import Choices
from emtool.support.arrays import Data, Floats, Indices, row_chunks


@dataclass(frozen=True)
class ReadOptions(Choices):
    """None means: find out from the file."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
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


@dataclass(frozen=True)
class Layout:
    """Which of a file's columns make up the matrix: measurements, then levels, then counts."""

    columns: tuple[str, ...]
    named: bool  # if not, `columns` holds positions from 0
    file_width: int
    levels: tuple[tuple[str, ...], ...] = ()
    """The names of each categorical column's levels. Its cells hold their numbers, from 0."""
    counts: int = 0

    @property
    def n_continuous(self) -> int:
        return len(self.columns) - len(self.levels) - self.counts


@dataclass
class Dataset:
    name: str
    data: Data
    layout: Layout | None = None
    dropped: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The positions, among the file's rows, of the blank and the dropped ones."""
    has_gaps: bool = False
    """Whether a cell is NaN."""
    weights: Floats | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def n_continuous(self) -> int:
        """How many of the first columns are measurements."""
        return self.layout.n_continuous if self.layout else self.data.shape[1]

    def lacks_a_measurement(self) -> bool:
        chunks = (self.data[rows, : self.n_continuous] for rows in row_chunks(*self.data.shape))
        return self.has_gaps and any(np.isnan(chunk).any() for chunk in chunks)

    @cached_property
    def _kept_before_dropped(self) -> Indices:
        return self.dropped - np.arange(len(self.dropped))

    def file_rows(self, rows: Indices) -> Indices:
        """The positions of these rows among the file's."""
        return rows + np.searchsorted(self._kept_before_dropped, rows, "right")

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the shape and the values as float64, whatever file they came from."""
        digest = hashlib.sha256(repr(self.data.shape).encode())
        if self.layout and self.n_continuous < self.data.shape[1]:
            digest.update(repr((self.n_continuous, self.layout.counts)).encode())
        for rows in row_chunks(*self.data.shape):
            digest.update(np.ascontiguousarray(self.data[rows], dtype="<f8").data)
        return digest.hexdigest()
