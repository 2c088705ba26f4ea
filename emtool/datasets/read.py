"""From a user's file or array to a checked matrix, in chunks."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emtool.catalogue.column_kinds import NUMERIC_KINDS
from emtool.datasets import columns, placeholders
from emtool.datasets.cache import collect
from emtool.datasets.dataset import Dataset, Layout, ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.levels import in_order, lookalikes, places_among, renumbered, uses
from emtool.datasets.roles import Roles, choose
from emtool.datasets.table import Chunk, Table
from emtool.errors import InputError
from emtool.support.arrays import NO_INDICES, Data, Floats, Indices
from emtool.support.files import printable

log = logging.getLogger("emtool")

LARGEST_VALUE = 1e100
"""Beyond this, products of values and precisions could overflow."""


def read_file(source: Any, options: ReadOptions) -> Dataset:
    """Data to fit, from a Path or from an array or a DataFrame."""
    return read_table(open_table(source, options), options)[0]


def read_table(table: Table, options: ReadOptions) -> tuple[Dataset, Roles]:
    roles = choose(table, options)
    reader = Reader(table, roles, options)
    dataset = reader.read()
    assert dataset.layout is not None
    require_observed(table, roles, reader.observed)
    dataset.warnings = doubts_about(table, roles, dataset.data, dataset.layout)
    return dataset, roles


def require_observed(table: Table, roles: Roles, observed: np.ndarray) -> None:
    for position in np.array(roles.all)[~observed]:
        raise InputError(
            f"{table.path}: {table.column_label(position)} has no value in any row that is used; "
            f"leave it out with {table.exclusion(position)}"
        )


def doubts_about(table: Table, roles: Roles, data: Data, layout: Layout) -> list[str]:
    """It also logs them."""
    warnings = placeholders.suspects(data, layout.columns)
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
    if not usable:
        cause = "no row without a missing value" if incomplete else "no rows"
        remedy = "try --keep-missing" if incomplete else "check the file"
        raise InputError(f"{table.path} has {cause} to use; {remedy}, or --columns")
    if incomplete:
        log.warning("Dropped %s row(s) with a missing value", f"{incomplete:,}")


def layout_of(table: Table, roles: Roles, levels: tuple[tuple[str, ...], ...]) -> Layout:
    names = tuple(table.names[k] for k in roles.all)
    widths = {option: len(chosen) for option, chosen in roles.numeric_kinds.items()}
    return Layout(names, table.named, len(table.names), levels, widths)


@dataclass
class Reader:
    table: Table
    roles: Roles
    options: ReadOptions
    predicting: bool = False
    """Blank rows are then kept if gaps are, and there need be no complete row."""
    optional: int = 0
    """How many of the last columns may have gaps in any case."""
    known_levels: Sequence[Sequence[str]] | None = None
    """A model's. Any other level then counts as missing."""
    is_part: bool = False
    """Of a larger table, so that it may have no usable row."""
    _dropped: list[Indices] = field(default_factory=lambda: [NO_INDICES])
    _weights: list[Floats] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    incomplete: int = 0
    _has_gaps: bool = False

    @cached_property
    def chosen(self) -> list[int]:
        return self.roles.all

    def read(self) -> Dataset:
        table = self.table
        options = self.options
        if options.drop_missing and options.keep_missing:
            raise InputError("--drop-missing and --keep-missing contradict each other; give one")
        self.observed = np.zeros(len(self.chosen), bool)
        self._codes = placeholders.numbers_among(options.na_values)
        data = table.matrix if self.roles.continuous == list(range(len(table.names))) else None
        if data is None or len(self._codes) or not self._usable_in_place():
            data = collect(self._rows(), len(self.chosen))
        dropped = np.concatenate(self._dropped)
        if not self.is_part:
            report_rows(table, len(data) + self.predicting * len(dropped), self.incomplete)
        data, levels = self._with_final_levels(data) if self.roles.categorical else (data, ())
        layout = layout_of(table, self.roles, levels)
        weights = np.concatenate(self._weights) if self._weights else None
        name = printable(table.path.name)
        return Dataset(name, data, layout, dropped, self._has_gaps, weights, self._warnings)

    def _with_final_levels(self, data: Data) -> tuple[Data, tuple[tuple[str, ...], ...]]:
        """A model's levels, or else those that the kept rows have, in order."""
        assert self.roles.cells is not None
        first = len(self.roles.continuous)
        final = []
        renumberings = []
        for j, position in enumerate(self.roles.categorical):
            levels = self.roles.cells.levels[position]
            counts = uses(data, first + j, levels)
            names = np.array(levels.names, object)
            final.append(
                tuple(self.known_levels[j]) if self.known_levels else in_order(names[counts > 0])
            )
            renumberings.append(places := places_among(levels.names, final[-1]))
            if (unseen := np.isnan(places[:-1]) & (counts > 0)).any():
                self._has_gaps = True
                self._warnings.append(
                    f"{self.table.column_label(position)} has {unseen.sum():,} level(s) that the "
                    f"model has not seen, such as {names[unseen][0][:40]!r}, in "
                    f"{counts[unseen].sum():,.0f} row(s); they count as missing"
                )
        return renumbered(data, first, renumberings), tuple(final)

    def _usable_in_place(self) -> bool:
        for chunk in self.table.chunks(self.chosen):
            if _is_clean(chunk.values):
                self.observed[:] = True
            elif not self._kept(chunk, chunk.values).all():
                self.incomplete = 0
                return False
        return True

    def _rows(self) -> Iterator[Data]:
        first = 0
        name = self.options.weights
        width = len(self.chosen)
        roles = self.roles
        extra = [] if name is None else [columns.position_of(self.table, name, by_position=True)]
        for chunk in self.table.chunks(roles.read_as_numbers + extra):
            # float32 where it is exact: it halves the cache.
            is_exact = np.can_cast(chunk.values.dtype, np.float32) or not chunk.values.shape[1]
            dtype = np.float32 if is_exact else np.float64
            values: Data = np.asarray(chunk.values, dtype)
            if len(self._codes):
                values = np.where(np.isin(values, self._codes.astype(dtype)), np.nan, values)
            if roles.cells and roles.categorical:
                levels = roles.cells.numbers(slice(first, first + len(values)), roles.categorical)
                at = len(roles.continuous)
                values = np.hstack([values[:, :at], levels, values[:, at:]])
            values, weights = np.ascontiguousarray(values[:, :width]), values[:, -1]
            wanted = np.ones(len(values), bool)
            if chunk.blank is not None and not (self.predicting and self.options.keep_missing):
                wanted &= ~chunk.blank
            if extra:
                self._check_weights(chunk, extra[0], weights, wanted)
                wanted &= weights > 0
            kept = self._kept(chunk, values, wanted)
            self._check_numeric_kinds(chunk, values, kept)
            if extra:
                self._weights.append(weights[kept].astype(np.float64))
            self._dropped.append(first + np.flatnonzero(~kept))
            first += len(values)
            yield values if kept.all() else values[kept]

    def _check_weights(
        self, chunk: Chunk, position: int, weights: Data, wanted: np.ndarray
    ) -> None:
        for row in np.flatnonzero(wanted & ~((weights >= 0) & (weights < np.inf)))[:1]:
            fault = "missing" if np.isnan(weights[row]) else f"{weights[row]:g}"
            raise InputError(
                f"{self.table.path}, {chunk.place(row)}, {self.table.column_label(position)}: the "
                f"weight is {fault}; make it a number, 0 or more"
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
                    f"{self.table.path}, {chunk.place(row)}, "
                    f"{self.table.column_label(positions[j])}: {cells[row, j]:.10g} "
                    f"{kind.complaint}, or take the column out of --{kind.option}"
                )

    def _kept(self, chunk: Chunk, values: Data, wanted: np.ndarray | None = None) -> np.ndarray:
        wanted = np.ones(len(values), bool) if wanted is None else wanted
        if _is_clean(values):
            self.observed |= wanted.any()
            return wanted
        options = self.options
        gaps = np.isnan(values) & wanted[:, None]
        unwanted = gaps[:, : len(self.chosen) - self.optional] & (not options.keep_missing)
        huge = (np.abs(values, dtype=np.float64) >= LARGEST_VALUE) & wanted[:, None]
        faults = huge.copy()
        faults[:, : unwanted.shape[1]] |= unwanted & (not options.drop_missing)
        for row, k in np.argwhere(faults)[:1]:
            where = (
                f"{self.table.path}, {chunk.place(row)}, {self.table.column_label(self.chosen[k])}"
            )
            if huge[row, k]:
                raise InputError(
                    f"{where}: {values[row, k]:g} is infinite or beyond ±{LARGEST_VALUE:g}; "
                    "correct or rescale it"
                )
            modelling = (
                "" if options.target or self.optional else ", or model them with --keep-missing"
            )
            raise InputError(
                f"{where}: the value is empty or NaN; skip rows with such gaps with --drop-missing"
                + modelling
            )
        incomplete = unwanted.any(axis=1)
        kept = wanted & ~incomplete
        self.incomplete += int(incomplete.sum())
        self._has_gaps |= bool(gaps[kept].any())
        self.observed |= ~gaps[kept].all(axis=0)
        return kept


def _is_clean(values: Data) -> bool:
    return (
        not values.size
        or -LARGEST_VALUE < float(values.min()) <= float(values.max()) < LARGEST_VALUE
    )
