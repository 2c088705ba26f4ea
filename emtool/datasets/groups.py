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
from emtool.support.wording import counted, inflected

log = logging.getLogger("emtool")

_NO_AND_YES = [("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t")]
"""The levels that a binary target may have, in lower case. "No" sorts first, and so becomes 0."""
_NO_GROUP = -1
_MIN_UNEXPLAINED_SHARE = 1e-10
"""A column is collinear if those before it leave no more than this share of its variance."""


def read_groups(
    source: Any, options: ReadOptions, group: str, random: tuple[str, ...], yes_or_no: bool
) -> tuple[Dataset, tuple[str, ...], tuple[int, ...]]:
    """Read a mixed model's data as rows of (group, regressors…, target), sorted by group.

    `group` names the column of groups, and `random` the regressors that have random slopes. With
    `yes_or_no` the target is binary. Also return the regressors' names, and the columns of the
    `random` ones in the data.
    """
    table = open_table(source, options)
    group_column = position_of(table, group, by_position=True)
    *regressors, target = choose(table, options, with_levels=False, group=group_column).continuous
    if yes_or_no:
        dataset = _read_with_binary_target(table, regressors, target, options)
    else:
        dataset = Reader(table, Roles([*regressors, target]), options).read()

    data = _sort_by_group(table, dataset, group_column, options)
    _require_several_groups(table, data[:, 0], group_column)
    _require_independent_columns(table, data[:, 1:], [*regressors, target])
    random_columns = _random_slope_columns(table, random, regressors)
    names = tuple(table.names[position] for position in regressors)
    return replace(dataset, data=data, layout=None), names, random_columns


def _read_with_binary_target(
    table: Table, regressors: list[int], target: int, options: ReadOptions
) -> Dataset:
    """Read the regressors, and then the target as 0 for no and 1 for yes."""
    cells = LevelColumns(table, [target], options.na_values, bounded=True)
    dataset = Reader(table, Roles(regressors, [target], cells=cells), options).read()
    assert dataset.layout is not None
    (levels,) = dataset.layout.levels
    if tuple(level.lower() for level in levels) not in _NO_AND_YES:
        shown = ", ".join(map(repr, levels[:4]))[:60]
        raise InputError(
            f"{table.path}: {table.column_label(target)} has the "
            f"{inflected(len(levels), 'value')} {shown}; it needs both 0 and 1, or no and yes"
        )
    return dataset


def _sort_by_group(table: Table, dataset: Dataset, group_column: int, options: ReadOptions) -> Data:
    """Put each row's group before its cells, and sort by it. Rows of no group may be dropped."""
    groups = np.delete(_group_numbers(table, group_column, options), dataset.dropped)
    ungrouped = np.flatnonzero(groups == _NO_GROUP)
    if len(ungrouped):
        if not options.drop_missing:
            row = dataset.file_rows(ungrouped[:1])[0] + 1
            raise InputError(
                f"{table.path}, row {row} below any header has no value in "
                f"{table.column_label(group_column)}; skip such rows with --drop-missing"
            )
        log.warning("Dropped %s with no group", counted(len(ungrouped), "row"))
    order = np.argsort(groups, kind="stable")[len(ungrouped) :]  # the ungrouped rows sort first
    return np.column_stack([groups[order].astype(float), dataset.data[order]])


def _group_numbers(table: Table, position: int, options: ReadOptions) -> Indices:
    """Return a number for the group of each of the file's rows, or `_NO_GROUP`."""
    encoded = _column_as_text(table, position).dictionary_encode()
    spellings = encoded.dictionary
    spelling_of_row = np.asarray(encoded.indices)
    # Digits need no tidying, and there may be millions of names.
    if pc.all(pc.ascii_is_decimal(spellings)).as_py() and not options.na_values:
        return spelling_of_row

    names = [level_name(spelling) for spelling in spellings.to_pylist()]
    missing = missing_levels(options.na_values)
    distinct_names = dict.fromkeys(names)
    numbers = {name: k for k, name in enumerate(distinct_names) if name.lower() not in missing}
    if pair := lookalikes(numbers):
        log.warning("%s has both %r and %r, as two groups", table.column_label(position), *pair)
    group_of_spelling = np.array([numbers.get(name, _NO_GROUP) for name in names])
    return group_of_spelling[spelling_of_row]


def _column_as_text(table: Table, position: int) -> pa.Array:
    """Read the whole column of groups as one array of strings, with "" for a missing cell."""
    try:
        pieces = [pc.cast(cells, pa.string()) for (cells,) in table.originals([position])]
    except pa.ArrowException:
        raise InputError(
            f"{table.path}: {table.column_label(position)} cannot name groups"
        ) from None
    chunks: list[pa.Array] = []
    for piece in pieces:
        chunks += piece.chunks if isinstance(piece, pa.ChunkedArray) else [piece]
    return pc.fill_null(pa.chunked_array(chunks, pa.string()), "").combine_chunks()


def _require_several_groups(table: Table, sorted_groups: Data, group_column: int) -> None:
    """Raise unless there are two groups or more, and one of them has several rows."""
    n_rows = len(sorted_groups)
    n_groups = int(np.count_nonzero(np.diff(sorted_groups, prepend=_NO_GROUP)))
    if not 1 < n_groups < n_rows:
        raise InputError(
            f"{table.path}: {table.column_label(group_column)} makes {counted(n_groups, 'group')} "
            f"of {counted(n_rows, 'row')}; a mixed model needs two or more, and one with several "
            "rows"
        )


def _require_independent_columns(table: Table, values: Data, columns: list[int]) -> None:
    """Raise for the first column that is constant, or collinear with those before it.

    `values` is (n, p), with the target last, and `columns` gives the p positions in the file.
    """
    centred = values - values[0]  # so that a constant column is exactly 0
    centred -= centred.mean(axis=0)
    scatter = centred.T @ centred
    total_squares = np.diag(scatter).copy()
    for j, position in enumerate(columns):
        # Gaussian elimination has left here what the earlier columns do not explain.
        unexplained = scatter[j, j]
        if not unexplained > _MIN_UNEXPLAINED_SHARE * total_squares[j]:
            is_target = j == len(columns) - 1
            remedy = "check it" if is_target else f"add {table.exclude_option(position)}"
            raise InputError(
                f"{table.path}: {table.column_label(position)} is constant, or collinear "
                f"with the columns before it; {remedy}"
            )
        scatter -= np.outer(scatter[j], scatter[j] / unexplained)


def _random_slope_columns(
    table: Table, random: tuple[str, ...], regressors: list[int]
) -> tuple[int, ...]:
    """Return the columns of the regressors that --random names, where the group is column 0."""
    slopes = sorted(set(positions(table, random)))
    not_regressors = set(slopes) - set(regressors)
    if not_regressors:
        label = table.column_label(not_regressors.pop())
        raise InputError(f"--random names {label}, which is no regressor")
    return tuple(1 + regressors.index(position) for position in slopes)
