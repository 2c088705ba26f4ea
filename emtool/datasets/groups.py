"""A table with a target and a column of groups, for the mixed models."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.datasets.columns import position_of, positions
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.formats import open_table
from emtool.datasets.levels import LevelColumns, level_name, lookalikes, missing_levels
from emtool.datasets.read import Reader
from emtool.datasets.roles import Roles, choose
from emtool.datasets.table import Table
from emtool.errors import InputError
from emtool.support.arrays import Data, Indices

log = logging.getLogger("emtool")

_NO_AND_YES = [("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t")]
_INDEPENDENT = 1e-10  # of a regressor's variance must be its own


def read_groups(
    source: Any, options: ReadOptions, group: str, random: tuple[str, ...], yes_or_no: bool
) -> tuple[Dataset, tuple[int, ...]]:
    """Rows of (group, regressors…, target) sorted by group, and the places of the `random` ones."""
    table = open_table(source, options)
    grouping = position_of(table, group, by_position=True)
    *regressors, target = choose(table, options, with_levels=False, group=grouping).continuous
    roles = Roles([*regressors, target])
    if yes_or_no:
        cells = LevelColumns(table, [target], options.na_values, bounded=True)
        roles = Roles(regressors, [target], cells=cells)
    dataset = Reader(table, roles, options).read()
    assert dataset.layout is not None
    for levels in dataset.layout.levels:
        if tuple(level.lower() for level in levels) not in _NO_AND_YES:
            raise InputError(
                f"{table.path}: {table.column_label(target)} has the value(s) "
                f"{', '.join(map(repr, levels[:4]))[:60]}; it needs both 0 and 1, or no and yes"
            )
    groups = np.delete(_group_numbers(table, grouping, options), dataset.dropped)
    if (lacking := np.flatnonzero(groups < 0)).size:
        if not options.drop_missing:
            raise InputError(
                f"{table.path}, row {dataset.file_rows(lacking[:1])[0] + 1} below any header has "
                f"no value in {table.column_label(grouping)}; skip such rows with --drop-missing"
            )
        log.warning("Dropped %s row(s) with no group", f"{len(lacking):,}")
    order = np.argsort(groups, kind="stable")[len(lacking) :]
    data = np.column_stack([groups[order].astype(float), dataset.data[order]])
    _require_estimable(table, data, [grouping, *regressors, target])
    slopes = sorted(set(positions(table, random)))
    for position in set(slopes) - set(regressors):
        raise InputError(f"--random names {table.column_label(position)}, which is no regressor")
    places = tuple(1 + regressors.index(position) for position in slopes)
    return replace(dataset, data=data, layout=None), places


def _group_numbers(table: Table, position: int, options: ReadOptions) -> Indices:
    """For each of the file's rows; −1 if it has no group."""
    try:
        pieces = [pc.cast(cells, pa.string()) for (cells,) in table.originals([position])]
    except pa.ArrowException:
        raise InputError(
            f"{table.path}: {table.column_label(position)} cannot name groups"
        ) from None
    chunks = [x for piece in pieces for x in getattr(piece, "chunks", [piece])]
    cells = pc.fill_null(pa.chunked_array(chunks, pa.string()), "").combine_chunks()
    distinct, numbers = (encoded := cells.dictionary_encode()).dictionary, encoded.indices
    if pc.all(pc.ascii_is_decimal(distinct)).as_py() and not options.na_values:
        return np.asarray(numbers)  # digits need no tidying, and there may be millions of names
    names = list(map(level_name, distinct.to_pylist()))
    missing = missing_levels(options.na_values)
    places = {x: k for k, x in enumerate(dict.fromkeys(names)) if x.lower() not in missing}
    if alike := lookalikes(places):
        log.warning("%s has both %r and %r, as two groups", table.column_label(position), *alike)
    return np.array([places.get(name, -1) for name in names])[np.asarray(numbers)]


def _require_estimable(table: Table, data: Data, columns: list[int]) -> None:
    count = np.count_nonzero(np.diff(data[:, 0], prepend=-1))
    grouping = columns[0]
    if not 1 < count < len(data):
        raise InputError(
            f"{table.path}: {table.column_label(grouping)} makes {count:,} group(s) of "
            f"{len(data):,} rows; a mixed model needs two or more, and one with several rows"
        )
    z = data[:, 1:] - data[0, 1:]
    z -= z.mean(axis=0)
    scatter = z.T @ z
    for j, own in enumerate(np.diag(scatter).copy()):
        if not scatter[j, j] > _INDEPENDENT * own:
            remedy = "check it" if j == len(z.T) - 1 else f"add {table.exclusion(columns[1 + j])}"
            raise InputError(
                f"{table.path}: {table.column_label(columns[1 + j])} is constant, or collinear "
                f"with the columns before it; {remedy}"
            )
        scatter -= np.outer(scatter[j], scatter[j] / scatter[j, j])
