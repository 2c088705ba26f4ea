"""From a user's file or array to a checked matrix, in chunks."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emtool.catalogue.column_kinds import NUMERIC_KINDS
from emtool.datasets import placeholders
from emtool.datasets.cache import collect
from emtool.datasets.columns import position_of
from emtool.datasets.dataset import Dataset, Layout, ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.levels import count_levels, in_order, lookalikes, places_among, renumbered
from emtool.datasets.roles import Roles, choose
from emtool.datasets.table import Chunk, Table
from emtool.errors import InputError
from emtool.support.arrays import NO_INDICES, Data, Floats, Indices
from emtool.support.files import printable
from emtool.support.wording import counted, inflected

log = logging.getLogger("emtool")

LARGEST_VALUE = 1e100
"""Beyond this, products of values and precisions could overflow."""
_LONGEST_LEVEL_SHOWN = 40


def read_file(source: Any, options: ReadOptions) -> Dataset:
    """Read the data to fit from a Path, an array or a DataFrame."""
    dataset, _ = read_table(open_table(source, options), options)
    return dataset


def read_table(table: Table, options: ReadOptions) -> tuple[Dataset, Roles]:
    """Choose an open table's columns, and read and check them."""
    roles = choose(table, options)
    reader = Reader(table, roles, options)
    dataset = reader.read()
    assert dataset.layout is not None
    require_observed(table, roles, reader.observed)
    dataset.warnings = report_doubts(table, roles, dataset.data, dataset.layout)
    return dataset, roles


def require_observed(table: Table, roles: Roles, observed: np.ndarray) -> None:
    """Refuse a column with no value at all. `observed` is as in `Reader`."""
    empty_columns = np.array(roles.all)[~observed]
    if len(empty_columns):
        position = empty_columns[0]
        raise InputError(
            f"{table.path}: {table.column_label(position)} has no value in any row that is used; "
            f"leave it out with {table.exclude_option(position)}"
        )


def report_doubts(table: Table, roles: Roles, data: Data, layout: Layout) -> list[str]:
    """Log and return warnings of numbers that may stand for gaps, and of levels that look alike."""
    warnings = placeholders.placeholder_warnings(data, layout.columns)
    for position, levels in zip(roles.categorical, layout.levels, strict=True):
        if pair := lookalikes(levels):
            warnings.append(
                f"{table.column_label(position)} has both {pair[0]!r} and {pair[1]!r}, which count "
                "as two levels; if they are one, spell them alike"
            )
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def report_rows(table: Table, usable: int, incomplete: int) -> None:
    """Refuse a table with no usable row, and warn of any rows that were dropped for their gaps."""
    if not usable:
        cause = "no row without a missing value" if incomplete else "no rows"
        remedy = "try --keep-missing" if incomplete else "check the file"
        raise InputError(f"{table.path} has {cause} to use; {remedy}, or --columns")
    if incomplete:
        log.warning("Dropped %s with a missing value", counted(incomplete, "row"))


def layout_of(table: Table, roles: Roles, levels: tuple[tuple[str, ...], ...]) -> Layout:
    """Describe the matrix's columns. `levels` has the levels' names for each categorical one."""
    names = tuple(table.names[position] for position in roles.all)
    widths = {option: len(chosen) for option, chosen in roles.numeric_kinds.items()}
    return Layout(names, table.named, len(table.names), levels, widths)


@dataclass
class Reader:
    """Reads the chosen columns of one table into a matrix, and checks each cell on the way."""

    table: Table
    roles: Roles
    options: ReadOptions
    predicting: bool = False
    """If so, blank rows are kept whenever gaps are, and it is no error if all rows are dropped."""
    optional: int = 0
    """How many of the last columns may have gaps, whatever the options say."""
    known_levels: Sequence[Sequence[str]] | None = None
    """A fitted model's levels for each categorical column. Any other level counts as missing."""
    is_part: bool = False
    """Whether the table is one part of a larger one, and so may have no usable row."""

    # The rest is filled in by `read`.
    observed: np.ndarray = field(init=False, repr=False)
    """For each chosen column, whether it has a value in any row that is kept."""
    incomplete: int = 0
    """How many rows were dropped for a missing value."""
    _has_gaps: bool = False
    _dropped: list[Indices] = field(default_factory=lambda: [NO_INDICES])
    _weights: list[Floats] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)

    @cached_property
    def chosen(self) -> list[int]:
        """The position in the file of each of the matrix's columns."""
        return self.roles.all

    @cached_property
    def _gap_codes(self) -> Floats:
        """The numbers that stand for a missing cell, such as −999."""
        return placeholders.numbers_among(self.options.na_values)

    def read(self) -> Dataset:
        """Read the whole table. Call this only once."""
        if self.options.drop_missing and self.options.keep_missing:
            raise InputError("--drop-missing and --keep-missing contradict each other; give one")
        self.observed = np.zeros(len(self.chosen), bool)
        data = self._matrix_in_place()
        if data is None:
            data = collect(self._checked_chunks(), len(self.chosen))

        dropped = np.concatenate(self._dropped)
        if not self.is_part:
            usable = len(data) + len(dropped) if self.predicting else len(data)
            report_rows(self.table, usable, self.incomplete)

        levels: tuple[tuple[str, ...], ...] = ()
        if self.roles.categorical:
            data, levels = self._with_final_levels(data)
        layout = layout_of(self.table, self.roles, levels)
        weights = np.concatenate(self._weights) if self._weights else None
        name = printable(self.table.path.name)
        return Dataset(name, data, layout, dropped, self._has_gaps, weights, self._warnings)

    def _matrix_in_place(self) -> Data | None:
        """Check and return the table's own matrix, or return None if it needs any change."""
        matrix = self.table.matrix
        uses_all_columns = self.roles.continuous == list(range(len(self.table.names)))
        if matrix is None or not uses_all_columns or len(self._gap_codes):
            return None
        for chunk in self.table.chunks(self.chosen):
            if _is_clean(chunk.values):
                self.observed[:] = True
                continue
            all_rows = np.ones(len(chunk.values), bool)
            if not self._rows_to_keep(chunk, chunk.values, all_rows).all():
                self.incomplete = 0  # They are counted again while the rows are copied.
                return None
        return matrix

    def _checked_chunks(self) -> Iterator[Data]:
        """Yield the kept rows of each chunk. Their weights, and the dropped rows, are recorded."""
        positions = self.roles.read_as_numbers
        weight_position = None
        if self.options.weights is not None:
            weight_position = position_of(self.table, self.options.weights, by_position=True)
            positions = [*positions, weight_position]
        keeps_blank_rows = self.predicting and self.options.keep_missing

        first_row = 0
        for chunk in self.table.chunks(positions):
            cells = self._cells_of(chunk, first_row)
            values = np.ascontiguousarray(cells[:, : len(self.chosen)])

            wanted = np.ones(len(values), bool)
            if chunk.blank is not None and not keeps_blank_rows:
                wanted &= ~chunk.blank
            if weight_position is not None:
                weights = cells[:, -1]
                self._check_weights(chunk, weight_position, weights, wanted)
                wanted &= weights > 0

            kept = self._rows_to_keep(chunk, values, wanted)
            self._check_numeric_kinds(chunk, values, kept)
            if weight_position is not None:
                self._weights.append(weights[kept].astype(np.float64))
            self._dropped.append(first_row + np.flatnonzero(~kept))
            first_row += len(values)
            yield values if kept.all() else values[kept]

    def _cells_of(self, chunk: Chunk, first_row: int) -> Data:
        """Return a chunk's cells in the order of the matrix, and then any column of weights.

        Numbers that stand for gaps become NaN, and the categorical columns' numbers are put in.
        """
        # float32 halves the cache, so it is used wherever it loses nothing.
        has_numbers = chunk.values.shape[1] > 0
        fits_float32 = not has_numbers or np.can_cast(chunk.values.dtype, np.float32)
        dtype = np.float32 if fits_float32 else np.float64
        cells: Data = np.asarray(chunk.values, dtype)
        if len(self._gap_codes):
            is_gap = np.isin(cells, self._gap_codes.astype(dtype))
            cells = np.where(is_gap, np.nan, cells)

        roles = self.roles
        if roles.cells and roles.categorical:
            rows = slice(first_row, first_row + len(cells))
            levels = roles.cells.numbers(rows, roles.categorical)
            n_continuous = len(roles.continuous)
            cells = np.hstack([cells[:, :n_continuous], levels, cells[:, n_continuous:]])
        return cells

    def _rows_to_keep(self, chunk: Chunk, values: Data, wanted: np.ndarray) -> np.ndarray:
        """Check the wanted rows among `values`, (m, p), and mark those to keep, (m,).

        This also updates what is known of the table's gaps.
        """
        if _is_clean(values):
            self.observed |= wanted.any()
            return wanted
        gaps = np.isnan(values) & wanted[:, None]
        n_required = 0 if self.options.keep_missing else len(self.chosen) - self.optional
        required_gaps = gaps[:, :n_required]

        # A huge value is always an error. A gap in a required column is one unless its row may go.
        faults = (np.abs(values, dtype=np.float64) >= LARGEST_VALUE) & wanted[:, None]
        if not self.options.drop_missing:
            faults[:, :n_required] |= required_gaps
        if faults.any():
            row, j = np.argwhere(faults)[0]
            place = self._cell_label(chunk, row, self.chosen[j])
            raise InputError(f"{place}: {self._complaint_about(values[row, j])}")

        incomplete = required_gaps.any(axis=1)
        kept = wanted & ~incomplete
        self.incomplete += int(incomplete.sum())
        self._has_gaps |= bool(gaps[kept].any())
        self.observed |= ~gaps[kept].all(axis=0)
        return kept

    def _cell_label(self, chunk: Chunk, row: int, position: int) -> str:
        """Name a cell for an error message, by its file, its line and its column."""
        return f"{self.table.path}, {chunk.place(row)}, {self.table.column_label(position)}"

    def _complaint_about(self, value: float) -> str:
        """Say what is wrong with a huge or missing value, and what to do about it."""
        if not np.isnan(value):
            return f"{value:g} is infinite or beyond ±{LARGEST_VALUE:g}; correct or rescale it"
        complaint = "the value is empty or NaN; skip rows with such gaps with --drop-missing"
        if self.options.target or self.optional:  # A model with a target needs complete rows.
            return complaint
        return f"{complaint}, or model them with --keep-missing"

    def _check_weights(
        self, chunk: Chunk, position: int, weights: Data, wanted: np.ndarray
    ) -> None:
        """Refuse the first wanted row whose weight is missing, negative or infinite."""
        is_valid = (weights >= 0) & (weights < np.inf)
        invalid_rows = np.flatnonzero(wanted & ~is_valid)
        if len(invalid_rows):
            row = invalid_rows[0]
            fault = "missing" if np.isnan(weights[row]) else f"{weights[row]:g}"
            raise InputError(
                f"{self._cell_label(chunk, row, position)}: the weight is {fault}; "
                "make it a number, 0 or more"
            )

    def _check_numeric_kinds(self, chunk: Chunk, values: Data, kept: np.ndarray) -> None:
        """Refuse the first cell of a kept row that its column's kind does not allow."""
        first = len(self.roles.continuous) + len(self.roles.categorical)
        for kind in NUMERIC_KINDS:
            positions = self.roles.numeric_kinds.get(kind.option, [])
            cells = values[:, first : first + len(positions)]
            first += len(positions)
            invalid = np.argwhere(kind.is_invalid(cells) & kept[:, None])
            if len(invalid):
                row, j = invalid[0]
                raise InputError(
                    f"{self._cell_label(chunk, row, positions[j])}: {cells[row, j]:.10g} "
                    f"{kind.complaint}, or take the column out of --{kind.option}"
                )

    def _with_final_levels(self, data: Data) -> tuple[Data, tuple[tuple[str, ...], ...]]:
        """Renumber the categorical columns, and return the data with each one's levels' names.

        Levels were numbered as they first appeared. The final ones are the `known_levels`, or else
        those that the kept rows have, in sorted order.
        """
        assert self.roles.cells is not None
        first = len(self.roles.continuous)
        final_levels = []
        renumberings = []
        for j, position in enumerate(self.roles.categorical):
            levels = self.roles.cells.levels[position]
            names = np.array(levels.names, object)
            counts = count_levels(data, first + j, levels)
            is_used = counts > 0
            final = tuple(self.known_levels[j]) if self.known_levels else in_order(names[is_used])
            new_numbers = places_among(levels.names, final)
            final_levels.append(final)
            renumberings.append(new_numbers)

            # The last of the new numbers is that of a missing cell, and belongs to no level.
            is_unseen = is_used & np.isnan(new_numbers[:-1])
            if is_unseen.any():
                self._has_gaps = True
                self._warn_of_unseen(position, names[is_unseen], counts[is_unseen].sum())
        return renumbered(data, first, renumberings), tuple(final_levels)

    def _warn_of_unseen(self, position: int, names: np.ndarray, n_rows: float) -> None:
        """Record that a column has levels with these names, which the model does not know."""
        example = names[0][:_LONGEST_LEVEL_SHOWN]
        they_count = inflected(len(names), "it counts", "they count")
        self._warnings.append(
            f"{self.table.column_label(position)} has {counted(len(names), 'level')} that the "
            f"model has not seen, such as {example!r}, in {counted(n_rows, 'row')}; "
            f"{they_count} as missing"
        )


def _is_clean(values: Data) -> bool:
    """Whether no cell is huge or missing. A NaN spreads to both extremes, and fails the test."""
    if not values.size:
        return True
    return -LARGEST_VALUE < float(values.min()) <= float(values.max()) < LARGEST_VALUE
