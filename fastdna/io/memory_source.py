"""Sequences that a caller holds in memory, as an input that every reader can take."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.columns.intake import as_sequences, is_arrow
from fastdna.columns.sources import table_or_column
from fastdna.columns.text import checked_cast, holds_text, to_binary
from fastdna.io.columnar.packed import LENGTH, PACKED
from fastdna.io.source import Source
from fastdna.kernels.sequences import Sequences

_MESSAGE_BYTES = 4 << 20


def memory_source(values: Any, name: str, column: str | None = None) -> Source:
    """`values` may be anything that `sequence_table` takes. `name` is the argument's, for messages."""
    table = sequence_table(values, name, column)
    return Source(f"the {name} in memory", f"<{name}>", size=table.nbytes, member=_ArrowStream(table))


def sequence_table(values: Any, name: str, column: str | None = None) -> pa.Table:
    """A table of strings, `Sequences`, a matrix of letters, or anything that offers the Arrow C interfaces.

    A single column is named `sequence`. Of a table, `column` and the qualities are kept, or else all of its text.
    """
    values = _as_arrow(values, name)
    if not isinstance(values, pa.Table):
        if column is not None:
            raise ValueError(f"column={column!r} goes with a table, but {name} is a single column")
        values, column = pa.table({"sequence": values}), "sequence"
    if column is None:
        useful = [holds_text(field.type) or field.name == LENGTH for field in values.schema]
        return values.select(np.flatnonzero(useful).tolist())
    if values.column_names.count(column) != 1:
        raise ValueError(f"column must name exactly one of the table's columns, {values.column_names}, not {column!r}")
    if not holds_text(values[column].type):
        raise TypeError(f"{name} must hold strings or bytes, not {values[column].type}")
    kept = [column, *["quality"] * (values.column_names.count("quality") == 1 and column != "quality")]
    table = values.select(kept).rename_columns(["sequence", *kept[1:]])
    return table.replace_schema_metadata(values.schema.metadata)


def _as_arrow(values: Any, name: str) -> pa.Table | pa.Array | pa.ChunkedArray:
    if is_arrow(values):
        return table_or_column(values)
    batch = as_sequences(values, name)
    if batch.quality_starts is None:
        return to_binary(batch)
    qualities = Sequences(batch.data, batch.quality_starts, batch.lengths)
    return pa.table({"sequence": to_binary(batch), "quality": to_binary(qualities)})


@dataclass(frozen=True, eq=False)
class _ArrowStream:
    """A table in Arrow's streaming format, so that it is read and checked exactly as a file of it would be."""

    table: pa.Table

    def pieces(self) -> Generator[bytes, None, None]:
        # A slice of views or of a dictionary would bring all the strings of its column with it.
        fields = [
            field if field.name in (PACKED, LENGTH) else field.with_type(pa.large_binary())
            for field in self.table.schema
        ]
        schema = pa.schema(fields, self.table.schema.metadata)
        yield schema.serialize().to_pybytes()
        for chunk in self.table.to_batches():
            batch = pa.record_batch(list(map(_plain, chunk.columns, schema.types)), schema=schema)
            rows = max(1, _MESSAGE_BYTES * len(batch) // max(batch.nbytes, 1))
            for first in range(0, len(batch), rows):
                yield batch[first : first + rows].serialize().to_pybytes()


def _plain(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if array.type != kind and pa.types.is_dictionary(array.type):
        return checked_cast(array.dictionary, kind).take(array.indices)
    return checked_cast(array, kind)
