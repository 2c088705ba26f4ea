"""Finding the columns of a fitted model in a new file."""

import logging
from dataclasses import replace

from emtool.catalogue.column_kinds import CATEGORICAL, NUMERIC_KINDS
from emtool.datasets.columns import position_of, positions
from emtool.datasets.dataset import Layout, ReadOptions
from emtool.datasets.levels import LevelColumns
from emtool.datasets.roles import AUTO, Roles, choose, name_list
from emtool.datasets.table import Table
from emtool.errors import InputError

log = logging.getLogger("emtool")


def match(table: Table, layout: Layout, options: ReadOptions, optional: int = 0) -> Roles:
    """The roles that a model gives to the columns of a new file.

    The file may lack the last `optional` columns of the model, as it may a regression's target.
    """
    chosen = _positions_in(table, layout, options, optional)
    needed = len(layout.columns)
    if len(chosen) not in (needed, needed - optional):
        raise InputError(f"the model needs {needed} columns; correct --columns")

    by_kind = {kind: chosen[span.start : span.stop] for kind, span in layout.spans().items()}
    for kind, fitted_so in by_kind.items():
        named = options.named_as(kind)
        if named == AUTO:
            continue
        strangers = set(positions(table, named)) - set(fitted_so)
        if strangers:
            raise InputError(
                f"the model was not fitted with {table.column_label(min(strangers))} in "
                f"--{kind.option}; leave that option out"
            )

    return Roles(
        continuous=chosen[: layout.n_continuous],
        categorical=by_kind[CATEGORICAL],
        numeric_kinds={kind.option: by_kind[kind] for kind in NUMERIC_KINDS if by_kind[kind]},
        cells=LevelColumns(table, by_kind[CATEGORICAL], options.na_values, bounded=False),
    )


def _positions_in(table: Table, layout: Layout, options: ReadOptions, optional: int) -> list[int]:
    """Where the model's columns are in the file: by --columns, by name, or else by position."""
    needed = layout.columns[: len(layout.columns) - optional]
    # The model fixes each column's kind, so here all are chosen as if they were continuous.
    options = replace(options, categorical=(), numeric_kinds={})
    if options.columns is not None:
        return choose(table, options, with_levels=False).continuous

    if layout.named and table.named:
        absent = [repr(name) for name in needed if name not in table.names]
        if absent:
            raise InputError(
                f"{table.path} lacks the model's column {name_list(absent)}; "
                f"its columns are {name_list(table.names)}"
            )
        return [position_of(table, name) for name in layout.columns if name in table.names]

    neither_is_named = not (layout.named or table.named)
    if neither_is_named and not options.exclude and len(table.names) == layout.file_width:
        return [int(position) for position in layout.columns]

    if layout.n_continuous < len(layout.columns):
        # The matrix groups its columns by kind, so their order there is not the file's.
        if not layout.named and len(table.names) == len(layout.columns):
            in_file_order = sorted(layout.columns, key=int)
            return [in_file_order.index(position) for position in layout.columns]
        raise InputError(
            f"the columns of {table.path} cannot be matched to the model's by name; list them with "
            f"--columns, in the order {name_list(layout.columns)}"
        )

    chosen = choose(table, options, with_levels=False).continuous
    if len(chosen) not in (len(needed), len(layout.columns)):
        raise InputError(
            f"{table.path} has {len(chosen)} numeric columns and the model needs "
            f"{len(layout.columns)}; give a file with the columns {name_list(layout.columns)}"
        )
    log.warning("Columns are matched by position, because one side has no names")
    return chosen
