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
from emtool.datasets.parts import partition_keys, parts_of
from emtool.errors import InputError
from emtool.support.files import reading, reading_parquet


class Piece(NamedTuple):
    """Some row groups of one part."""

    path: Path
    keys: dict[str, str | None]
    sizes: dict[int, int]  # each row group's rows
    first: int = 0  # the place of its first row in the part

    @property
    def rows(self) -> int:
        return sum(self.sizes.values())

    def cut(self, most_rows: int) -> Iterator["Piece"]:
        """Into pieces of whole row groups, none of them empty."""
        held = dict[int, int]()
        rows = 0
        first = self.first
        for group, size in self.sizes.items():
            if rows and rows + size > most_rows:
                yield self._replace(sizes=held, first=first)
                held, rows, first = {}, 0, first + rows
            held[group] = size
            rows = rows + size
        if rows:
            yield self._replace(sizes=held, first=first)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with reading(path), path.open("rb") as stream, reading_parquet(path, "get or save it again"):
        yield pq.ParquetFile(
            stream, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )


class ParquetTable(ArrowTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.pieces = list[Piece]()
        schemas = dict[pa.Schema, Path]()
        index: set[str] = set()
        for part in parts_of(path) if path.is_dir() else [path]:
            with _opened(part) as file:
                schema = file.schema_arrow
                groups = range(file.num_row_groups)
                sizes = {k: file.metadata.row_group(k).num_rows for k in groups}
            indexes = (schema.pandas_metadata or {}).get("index_columns", [])
            index |= {name for name in indexes if isinstance(name, str)}
            self.pieces.append(Piece(part, partition_keys(part, path), sizes))
            if self.pieces[-1].rows:  # an empty part's types are its writer's guesses
                schemas.setdefault(schema.remove_metadata(), part)
        self._schema, self.mixed = _unified(schemas or {schema: part}, index)
        stored = len(self._schema)
        for key in dict.fromkeys(key for piece in self.pieces for key in piece.keys):
            if key not in self._schema.names:
                self._schema = self._schema.append(pa.field(key, pa.string()))
        super().__init__(path, self._schema, sum(x.rows for x in self.pieces), options, index)
        self.left_out |= dict.fromkeys(range(stored, len(self._schema)), "partition")

    def only(self, pieces: list[Piece]) -> "ParquetTable":
        """With the columns of the whole, as they were judged."""
        table = copy(self)
        table.pieces = pieces
        table.rows = sum(piece.rows for piece in pieces)
        table.left_out = dict(self.left_out)
        return table

    def part(self, piece: Piece) -> "ParquetTable":
        """Whose errors name the part, and the row in it."""
        table = self.only([piece])
        table.path = piece.path
        table.first_row = piece.first
        return table

    def _stored(self, columns: list[int], size: int) -> Iterator[list[pa.Array]]:
        fields = [self._schema.field(k) for k in columns]
        for piece in (piece for piece in self.pieces if piece.rows):
            with _opened(piece.path) as file:
                present = file.schema_arrow.names
                names = [x.name for x in fields if x.name in present] or present[:1]
                for batch in filter(len, file.iter_batches(size, list(piece.sizes), names)):
                    found = dict(zip(batch.schema.names, batch.columns, strict=True))
                    yield [_column(field, found, piece, len(batch)) for field in fields]


def _column(field: pa.Field, found: dict[str, pa.Array], piece: Piece, rows: int) -> pa.Array:
    if field.name not in found:
        cells = pa.repeat(pa.scalar(piece.keys.get(field.name)), rows)
    elif (cells := found[field.name]).type == field.type:
        return cells
    try:
        return pc.cast(cells, field.type)
    except pa.ArrowException:
        raise InputError(
            f"{piece.path}: column {field.name!r} holds {cells.type}, which does not fit the "
            f"{field.type} of other parts; save all parts with one type"
        ) from None


def _unified(schemas: dict[pa.Schema, Path], index: set[str]) -> tuple[pa.Schema, set[int]]:
    """A type for each column that holds its cells in all parts; and where that made floats text."""
    (first, first_part), *others = schemas.items()
    if not others:
        return first, set()
    for schema, part in others:
        if set(schema.names) - index != set(first.names) - index or len({*schema.names}) < len(
            schema
        ):
            raise InputError(f"{part} has other columns than {first_part.name}; move it elsewhere")
    fields = []
    mixed = set()
    for position, name in enumerate(first.names):
        kinds = {schema.field(name).type for schema in schemas if name in schema.names}
        fields.append(pa.field(name, kind := _common_type(kinds)))
        if kind == pa.string() and any(map(pa.types.is_floating, kinds)):
            mixed.add(position)
    return pa.schema(fields), mixed


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    """Text, if there is no other."""
    if len(kinds := kinds - {pa.null()} or kinds) == 1:
        return kinds.pop()
    plain = {kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds}
    if len(plain) > 1 and any(map(pa.types.is_floating, plain)):
        plain.add(pa.float64())  # float32 would round whole numbers, and decimals
    try:
        each = [pa.schema({"": kind}) for kind in sorted(plain, key=str)]
        return pa.unify_schemas(each, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()
