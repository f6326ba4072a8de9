"""Reading Parquet and Arrow IPC."""

import io
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fastdna.columns.text import holds_text, to_sequences
from fastdna.io.columnar.limits import check_message, check_pages
from fastdna.io.columnar.packed import BASES_PER_BYTE, LENGTH, PACKED, is_packed, unpack, unpacked_schema
from fastdna.io.detect.columns import choose_column, distinct_names, further_columns, is_quality
from fastdna.io.partitions import FROM_FOLDER, NULL_TEXT
from fastdna.io.remote.storage import file_size
from fastdna.io.source import MAX_RECORD_BYTES, MalformedInputError, NoReadsError, Source, record_too_long
from fastdna.io.streams import Stream, open_source

_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Wanted:
    """The columns that a reader needs. The others are not read from Parquet."""

    column: str | None
    only_reads: bool
    """That column and `quality`, and whatever the next two add."""
    mates: bool = False
    names: bool = False


def read_columnar(
    source: Source, stream: Stream, format: str, wanted: Wanted, batch_bytes: int
) -> Generator[pa.RecordBatch, None, None]:
    """At least one batch."""
    with _explaining(format), _open(source, stream, format) as file:
        if format == "parquet":
            batches = _read_parquet(source, file, wanted, batch_bytes)
        else:
            file = file if isinstance(file, _Sequential) else _ArrowFile(file.raw)
            batches = _read_ipc(source, file, format, wanted, batch_bytes)
        for batch in batches:
            cells = batch[wanted.column or "sequence"]
            if cells.get_total_buffer_size() > MAX_RECORD_BYTES and holds_text(cells.type):
                too_long = to_sequences(cells).lengths > MAX_RECORD_BYTES
                if too_long.any():
                    yield batch[: too_long.argmax()]
                    raise record_too_long()
            yield batch
    if stream.damage:
        raise stream.damage


def row_group_parts(source: Source, target_bytes: int) -> Iterator[Source]:
    with _explaining("parquet"), io.BufferedReader(open_source(source)) as file:
        metadata = _open_parquet(file).metadata
    # Sizes on disk are estimated, since `RowGroupMetaData.column` aborts the process if the footer is corrupt.
    weights = [max(metadata.row_group(index).total_byte_size, 1) for index in range(metadata.num_row_groups)]
    first, size, total = 0, 0, sum(weights)
    for index, weight in enumerate(weights):
        size += source.size * weight // total
        if size >= target_bytes or index + 1 == len(weights):
            yield replace(source, size=size, part=(first, index + 1))
            first, size = index + 1, 0


def _open_parquet(file: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False, buffer_size=1 << 20)


@contextmanager
def _explaining(format: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        detail = " ".join(str(error).split())[:200]
        kind = "Parquet" if format == "parquet" else "Arrow"
        raise MalformedInputError(
            f"the {kind} data cannot be read; it is probably corrupt or cut short ({detail})"
        ) from None


class _Sequential:
    """What pyarrow needs of a file that it reads straight through."""

    closed = False

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        pieces = []  # a corrupt size must not be allocated up front
        while size > 0 and (piece := self._stream.read(min(size, 1 << 22))):
            pieces.append(piece)
            size -= len(piece)
        return check_message(b"".join(pieces))


class _ArrowFile(io.BufferedReader):
    """pyarrow asks for each batch in one read."""

    def read(self, size: int | None = -1, /) -> bytes:
        room = file_size(self)  # a corrupt size must not be allocated up front
        return check_message(super().read(size and min(size, room)))


@contextmanager
def _open(source: Source, stream: Stream, format: str) -> Iterator[Any]:
    if stream.file and not source.is_stream:
        with io.BufferedReader(open_source(source)) as file:
            yield file
    elif format == "arrow-stream":
        yield _Sequential(stream)
    else:
        with tempfile.TemporaryFile() as spool:  # the table of contents is at the end
            while piece := stream.take(1 << 20):
                spool.write(piece)
            spool.seek(0)
            yield spool


def _read_parquet(source: Source, file: Any, wanted: Wanted, batch_bytes: int) -> Iterator[pa.RecordBatch]:
    parquet, column = _open_parquet(file), wanted.column
    packed = is_packed(parquet.schema_arrow) and column not in (PACKED, LENGTH)
    schema = unpacked_schema(parquet.schema_arrow) if packed else parquet.schema_arrow
    groups = range(*(source.part or (0, parquet.num_row_groups)))
    counts = [parquet.metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]
    if sum(counts) < parquet.metadata.num_rows:
        raise pa.ArrowInvalid("its row groups do not add up")
    filled = [group for group in groups if counts[group]]
    texts = [field.name for field in schema if holds_text(field.type)]
    sample = _empty(schema)
    if filled and texts:
        _check_group(file, parquet.metadata.row_group(filled[0]))
        sample = next(_read_group(parquet, filled[0], texts, _SAMPLE_ROWS, packed), sample)
    # A dictionary hides the true size, and rows that seem tiny may be long further on.
    min_row_bytes = max(sample.nbytes // max(len(sample), 1), 128)
    names = _names(source, schema, sample, wanted)
    needed = {column or "sequence", "quality", *["name"] * wanted.names}
    extra = {*further_titles(sample, ""), *filter(is_quality, texts)} if wanted.mates else set()
    chosen = {old: new for old, new in zip(schema.names, names, strict=True) if new in needed or old in extra}
    if wanted.only_reads and len(set(schema.names)) == len(schema):
        columns, names = list(chosen), tuple(chosen.values())
    else:
        columns = None
    for group in filled:
        _check_group(file, sizes := parquet.metadata.row_group(group))
        row_bytes = sizes.total_byte_size // sizes.num_rows * (BASES_PER_BYTE if packed else 1)
        rows = max(1, batch_bytes // max(row_bytes, min_row_bytes))
        for batch in _read_group(parquet, group, columns, rows, packed):
            yield _finish(source, batch, names, schema)
    if not filled:
        yield _finish(source, _empty(schema).select(columns or range(len(schema))), names, schema)


def _read_group(
    parquet: Any, group: int, columns: list[str] | None, rows: int, packed: bool
) -> Iterator[pa.RecordBatch]:
    missing = parquet.metadata.row_group(group).num_rows
    stored = columns
    if packed and columns is not None:
        stored = [PACKED, LENGTH, *(name for name in columns if name != "sequence")]
    for batch in parquet.iter_batches(rows, [group], stored, use_threads=False):
        for array in batch.columns:
            if pa.types.is_dictionary(array.type):  # its indices come straight from the file
                array.validate(full=True)
        missing -= len(batch)
        yield unpack(batch).select(columns or range(batch.num_columns - 1)) if packed else batch
    if missing > 0:  # pyarrow just stops at a page that it does not recognise
        raise pa.ArrowInvalid(f"a row group lacks {missing:,} of its rows")


def _check_group(file: Any, group: Any) -> None:
    if group.total_byte_size // group.num_rows > MAX_RECORD_BYTES:
        raise record_too_long()
    check_pages(file, group)


def _read_ipc(source: Source, file: Any, format: str, wanted: Wanted, batch_bytes: int) -> Iterator[pa.RecordBatch]:
    options, column = pa.ipc.IpcReadOptions(use_threads=False), wanted.column
    if format == "arrow":
        reader = pa.ipc.open_file(file, options=options)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(pa.PythonFile(file, mode="r"), options=options)
    packed = is_packed(reader.schema) and column not in (PACKED, LENGTH)
    schema, names = unpacked_schema(reader.schema) if packed else reader.schema, None
    for batch in filter(len, batches):
        batch.validate(full=True)  # offsets come straight from the file, and kernels trust them
        size = batch.get_total_buffer_size() * (BASES_PER_BYTE if packed else 1)
        rows = max(1, batch_bytes * len(batch) // max(size, 16 * len(batch)))
        sample = batch[:_SAMPLE_ROWS]
        names = names or _names(source, schema, unpack(sample) if packed else sample, wanted)
        for first in range(0, len(batch), rows):
            part = batch[first : first + rows]
            yield _finish(source, unpack(part) if packed else part, names, schema)
    if names is None:
        empty = _empty(schema)
        yield _finish(source, empty, _names(source, schema, empty, wanted), schema)


def further_titles(batch: pa.RecordBatch, column: str) -> list[str]:
    """Of the columns that hold reads, beside this one."""
    cells = {title: texts for title, texts in _first_cells(batch).items() if title != column}
    return [list(cells)[i] for i in further_columns(list(cells), list(cells.values()), -1)]


def _first_cells(batch: pa.RecordBatch) -> dict[str, list[str]]:
    columns = zip(batch.schema, batch[:_SAMPLE_ROWS].columns, strict=True)
    return {field.name: to_sequences(array).to_strings() for field, array in columns if holds_text(field.type)}


def _names(source: Source, schema: pa.Schema, sample: pa.RecordBatch, wanted: Wanted) -> tuple[str, ...]:
    cells, column = _first_cells(sample), wanted.column
    by_column = [cells.get(name, []) for name in schema.names]
    field = schema.field(chosen := choose_column(schema.names, by_column, source.name, column, wanted.mates))
    if column is None and not holds_text(field.type):
        raise NoReadsError(f"{source.name}: its column {field.name!r} holds {field.type}, not text")
    return distinct_names(schema.names, chosen, column)


def _finish(source: Source, batch: pa.RecordBatch, names: tuple[str, ...], original: pa.Schema) -> pa.RecordBatch:
    fields = [field.with_name(name) for field, name in zip(batch.schema, names, strict=True)]
    arrays = batch.columns
    for key, value in source.partition:
        if key not in (*original.names, *names):
            fields.append(pa.field(key, pa.string(), metadata=FROM_FOLDER))
            arrays.append(pa.repeat(pa.scalar(None if value == NULL_TEXT else value, pa.string()), len(batch)))
    return pa.RecordBatch.from_arrays(arrays, schema=pa.schema(fields, original.metadata))


def _empty(schema: pa.Schema) -> pa.RecordBatch:
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)
