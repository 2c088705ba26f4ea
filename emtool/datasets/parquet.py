"""A Parquet file, or a folder of parts under one schema, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from emtool.datasets.arrow import ArrowTable
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.parts import list_parts, partition_keys
from emtool.errors import InputError
from emtool.support.files import reading, reading_parquet

_BUFFER_BYTES = 1 << 20


class Piece(NamedTuple):
    """Some consecutive row groups of one part, which is one Parquet file."""

    path: Path
    keys: dict[str, str | None]  # the cells that the part's key=value folders stand for
    sizes: dict[int, int]  # the number of rows in each row group, by the group's index
    first: int = 0  # the index of the piece's first row within the part

    @property
    def rows(self) -> int:
        return sum(self.sizes.values())

    def cut(self, most_rows: int) -> Iterator["Piece"]:
        """Cut into non-empty pieces of at most `most_rows` rows, but never within a row group."""
        sizes: dict[int, int] = {}
        n_rows = 0
        first = self.first
        for group, size in self.sizes.items():
            if n_rows > 0 and n_rows + size > most_rows:
                yield self._replace(sizes=sizes, first=first)
                first += n_rows
                sizes = {}
                n_rows = 0
            sizes[group] = size
            n_rows += size
        if n_rows > 0:
            yield self._replace(sizes=sizes, first=first)


@contextmanager
def _open_part(path: Path) -> Iterator[pq.ParquetFile]:
    with reading(path), path.open("rb") as stream, reading_parquet(path, "get or save it again"):
        yield pq.ParquetFile(
            stream, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )


class ParquetTable(ArrowTable):
    """A Parquet file or a folder of them, as one table.

    Folders named key=value add a text column each, which is left out unless it is asked for.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        """Read every part's metadata, and find a schema that fits them all."""
        self.path = path
        self.pieces: list[Piece] = []
        first_part_with: dict[pa.Schema, Path] = {}
        index_columns: set[str] = set()
        parts = list_parts(path) if path.is_dir() else [path]
        for part in parts:
            with _open_part(part) as file:
                schema = file.schema_arrow
                groups = range(file.num_row_groups)
                sizes = {k: file.metadata.row_group(k).num_rows for k in groups}
            index_columns |= _pandas_index_columns(schema)
            piece = Piece(part, partition_keys(part, path), sizes)
            self.pieces.append(piece)
            if piece.rows:  # an empty part's types are only its writer's guesses
                first_part_with.setdefault(schema.remove_metadata(), part)
        if not first_part_with:  # all parts are empty, and the last one's schema must do
            first_part_with[schema] = parts[-1]

        stored_schema, self.floats_with_text_numbers = _unify(first_part_with, index_columns)
        self._schema = _with_partition_columns(stored_schema, self.pieces)
        n_rows = sum(piece.rows for piece in self.pieces)
        super().__init__(path, self._schema, n_rows, options, index_columns)
        for position in range(len(stored_schema), len(self._schema)):
            self.left_out[position] = "partition"

    def only(self, pieces: list[Piece]) -> "ParquetTable":
        """Return a table of only these pieces, with the columns classified as in the whole."""
        table = copy(self)
        table.pieces = pieces
        table.rows = sum(piece.rows for piece in pieces)
        table.left_out = dict(self.left_out)
        return table

    def part(self, piece: Piece) -> "ParquetTable":
        """Return a table of one piece, whose errors name the piece's file and the row in it."""
        table = self.only([piece])
        table.path = piece.path
        table.first_row = piece.first
        return table

    def _stored_batches(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        """Yield the given columns piece by piece, in the types of the table's schema."""
        fields = [self._schema.field(k) for k in columns]
        for piece in self.pieces:
            if not piece.rows:
                continue
            with _open_part(piece.path) as file:
                names_in_file = file.schema_arrow.names
                names = [field.name for field in fields if field.name in names_in_file]
                if not names:  # any column serves to count the rows
                    names = names_in_file[:1]
                for batch in file.iter_batches(size, row_groups=list(piece.sizes), columns=names):
                    if len(batch):
                        stored = dict(zip(batch.schema.names, batch.columns, strict=True))
                        yield [_column(field, stored, piece, len(batch)) for field in fields]


def _pandas_index_columns(schema: pa.Schema) -> set[str]:
    """Return the names of the columns that hold a pandas index. A mere range has no column."""
    metadata = schema.pandas_metadata or {}
    return {name for name in metadata.get("index_columns", []) if isinstance(name, str)}


def _with_partition_columns(schema: pa.Schema, pieces: list[Piece]) -> pa.Schema:
    keys = dict.fromkeys(key for piece in pieces for key in piece.keys)
    for key in keys:
        if key not in schema.names:
            schema = schema.append(pa.field(key, pa.string()))
    return schema


def _column(field: pa.Field, stored: dict[str, pa.Array], piece: Piece, n_rows: int) -> pa.Array:
    """Return a batch's column in the table's type: as stored, or else from the part's folders."""
    if field.name in stored:
        cells = stored[field.name]
        if cells.type == field.type:
            return cells
    else:
        cells = pa.repeat(pa.scalar(piece.keys.get(field.name)), n_rows)
    try:
        return pc.cast(cells, field.type)
    except pa.ArrowException:
        raise InputError(
            f"{piece.path}: column {field.name!r} holds {cells.type}, which does not fit the "
            f"{field.type} of other parts; save all parts with one type"
        ) from None


def _unify(
    first_part_with: dict[pa.Schema, Path], index_columns: set[str]
) -> tuple[pa.Schema, set[int]]:
    """Find a type for each column that holds its cells in all the parts' schemas.

    Return that schema, and the positions of the columns whose floats it turns into text.
    """
    first_schema, *other_schemas = first_part_with
    if not other_schemas:
        return first_schema, set()
    expected_names = set(first_schema.names) - index_columns
    for schema in other_schemas:
        names = set(schema.names)
        repeats_a_name = len(names) < len(schema)
        if names - index_columns != expected_names or repeats_a_name:
            raise InputError(
                f"{first_part_with[schema]} has other columns than "
                f"{first_part_with[first_schema].name}; move it elsewhere"
            )

    fields = []
    floats_as_text = set()
    for position, name in enumerate(first_schema.names):
        types = {schema.field(name).type for schema in first_part_with if name in schema.names}
        common_type = _common_type(types)
        fields.append(pa.field(name, common_type))
        if common_type == pa.string() and any(map(pa.types.is_floating, types)):
            floats_as_text.add(position)
    return pa.schema(fields), floats_as_text


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    """Return a type that holds cells of all these types, which is text if no other does."""
    if len(types) > 1:
        types = types - {pa.null()}
    if len(types) == 1:
        return next(iter(types))

    value_types = {_value_type(cell_type) for cell_type in types}
    if len(value_types) > 1 and any(map(pa.types.is_floating, value_types)):
        value_types.add(pa.float64())  # float32 would round whole numbers, and decimals
    try:
        # pyarrow unifies only schemas, so each type becomes a schema of one field.
        schemas = [pa.schema({"": value_type}) for value_type in sorted(value_types, key=str)]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()


def _value_type(cell_type: pa.DataType) -> pa.DataType:
    return cell_type.value_type if pa.types.is_dictionary(cell_type) else cell_type
