"""The rows of several inputs as one table: a column to work on, and the others to carry along."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from fastdna.errors import InputError
from fastdna.io.partitions import FROM_FOLDER, partition_type
from fastdna.io.reader import STRICT, ReadOptions, read_tables
from fastdna.io.source import Source

_GLIMPSE_BYTES = 1 << 12


@dataclass(frozen=True)
class Rows:
    source: str
    first: int
    """How many rows of the source came before."""
    values: pa.Array
    carried: list[pa.Array]

    def __len__(self) -> int:
        return len(self.values)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}: record {self.first + row + 1:,}: {cause}")


class RowStream:
    """Batches of at most `max_rows`, in order. `carried` has every input's columns; where one lacks any, it is null.

    A pipe cannot be looked at in advance, so only the first input may be one that brings new columns.
    """

    def __init__(
        self, sources: Sequence[Source], column: str, batch_bytes: int, options: ReadOptions = STRICT,
        carried: pa.Schema | None = None, max_rows: int = sys.maxsize,
    ) -> None:  # fmt: skip
        """`carried` is given where these sources are only a part of the input."""
        self.sources, self.max_rows, self._column, self._batch_bytes = sources, max_rows, column, batch_bytes
        self._readers = [
            read_tables(source, column=column, batch_bytes=batch_bytes, options=options) for source in sources
        ]
        self._opening = next(self._readers[0])
        schemas = {sources[0]: self._opening.schema}
        for source in sources[1:]:
            if not source.is_stream:
                with closing(read_tables(source, column=column, batch_bytes=_GLIMPSE_BYTES)) as batches:
                    schemas[source] = next(batches).schema
        self.metadata = [(source.name, schema.metadata) for source, schema in schemas.items()]
        """The name of each input, and the metadata of its schema."""
        self.carried = self._unified(schemas) if carried is None else carried

    def opener(self) -> Callable[..., "RowStream"]:
        """A function that opens some of the sources, with the same columns. It can be sent to a worker."""
        settings: dict[str, Any] = {"column": self._column, "batch_bytes": self._batch_bytes, "max_rows": self.max_rows}
        return partial(RowStream, carried=self.carried, **settings)

    def __iter__(self) -> Iterator[Rows]:
        readers = [chain([self._opening], self._readers[0]), *self._readers[1:]]
        for source, batches in zip(self.sources, readers, strict=True):
            first, name = 0, source.name + " (counting from partway through it)" * bool(source.part and source.part[0])
            for batch in batches:
                for start in range(0, len(batch), self.max_rows):
                    part = batch.slice(start, self.max_rows)
                    yield Rows(name, first + start, part[self._column], self._carry(source, part))
                first += len(batch)

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    def _unified(self, schemas: dict[Source, pa.Schema]) -> pa.Schema:
        carried, metadata = pa.schema([]), self._opening.schema.metadata
        texts: dict[str, list[str]] = defaultdict(list)
        for key, text in (pair for source in schemas for pair in source.partition):
            texts[key].append(text)
        kinds = {key: partition_type(key, values, metadata) for key, values in texts.items()}
        for source, schema in schemas.items():
            fields = (pa.field(one.name, kinds[one.name]) if one.metadata == FROM_FOLDER else one for one in schema)
            others = pa.schema([field.with_nullable(True) for field in fields if field.name != self._column])
            try:
                carried = pa.unify_schemas([carried, others], promote_options="permissive")
            except pa.ArrowException as error:
                raise _misfit(source, error) from None
        return carried

    def _carry(self, source: Source, batch: pa.RecordBatch) -> list[pa.Array]:
        names = set(batch.schema.names)
        if new := sorted(names - {self._column, *self.carried.names}):
            raise _misfit(source, f"it is a pipe and brings the new columns {new}")
        try:
            return [
                _column_as(batch, field) if field.name in names else pa.nulls(len(batch), field.type)
                for field in self.carried
            ]
        except pa.ArrowException as error:
            raise _misfit(source, error) from None


def _column_as(batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
    column = batch[field.name]
    if batch.schema.field(field.name).metadata == FROM_FOLDER:  # one value, which need be parsed only once
        return pa.repeat(column[:1].cast(field.type)[0], len(batch))
    return column.cast(field.type)


def _misfit(source: Source, cause: object) -> InputError:
    return InputError(f"{source.name}: its columns do not fit those of the other inputs ({cause}); run it on its own")
