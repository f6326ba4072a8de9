"""The tables and columns of any library, through the Arrow C interfaces."""

from typing import Any

import pyarrow as pa

from fastdna.columns.buffers import as_bytes
from fastdna.columns.text import attach_qualities, holds_text, to_sequences
from fastdna.kernels.sequences import Sequences


def table_or_column(values: Any) -> pa.Table | pa.ChunkedArray:
    """All of something that offers the Arrow C stream or array interface."""
    if isinstance(values, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        return pa.table(values)
    if not isinstance(values, pa.ChunkedArray):
        is_stream = hasattr(values, "__arrow_c_stream__")
        values = pa.chunked_array(
            values if is_stream else [values if isinstance(values, pa.Array) else pa.array(values)]
        )
    return pa.table(values.flatten(), values.type.names) if pa.types.is_struct(values.type) else values


def column_index(names: list[str], column: str | None, usual: str) -> int:
    """The place of the wanted column. By default that is the only one, or the one with the `usual` name."""
    name = column if column is not None else names[0] if len(names) == 1 else usual
    if names.count(name) != 1:
        raise ValueError(f"column must name exactly one of the table's columns, {names}, not {name!r}")
    return names.index(name)


def chunks_of(data: pa.Table | pa.ChunkedArray, column: str | None, usual: str) -> list[pa.Array]:
    """The wanted column. There is at least one chunk, so that an empty column has its type checked too."""
    if isinstance(data, pa.Table):
        data = data.column(column_index(data.column_names, column, usual))
    elif column is not None:
        raise ValueError(f"column={column!r} goes with a table, but this is a column of {data.type}")
    return [as_bytes(chunk) for chunk in data.chunks or [pa.nulls(0, data.type)]]


def quality_index(schema: pa.Schema) -> int | None:
    """The place of the column that may hold the qualities of the reads."""
    index = schema.get_field_index("quality")
    return index if index >= 0 and holds_text(schema.types[index]) else None


def reads_of(values: Any, with_qualities: bool) -> Sequences:
    data = table_or_column(values)
    reads = to_sequences(pa.chunked_array(chunks_of(data, None, "sequence")))
    index = quality_index(data.schema) if with_qualities and isinstance(data, pa.Table) else None
    return reads if index is None else attach_qualities(reads, to_sequences(data.column(index)))
