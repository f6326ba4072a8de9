"""Tables of any size through a code, a few batches at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyarrow as pa

from fastdna.arrow.coders import AnyCode, RowCoder, RowDecoder, RowEncoder
from fastdna.columns.sources import column_index, quality_index
from fastdna.kernels.threads import map_in_order, thread_count

_TASK_SYMBOLS = 1 << 24  # which repay the Python code around a task; each thread has two tasks in flight
_DATASET_ROWS = 1 << 16


def encode_batches(
    code: AnyCode, source: Any, *, column: str | None = None, threads: int | None = None
) -> pa.RecordBatchReader:
    """Replace a column of messages or values by their strands, `sequence`, and keep the other columns.

    `source` is a `pyarrow.dataset`, a Polars frame (lazy or not), a DuckDB relation, an iterable of record batches, or
    anything else with an Arrow stream. Its rows are read only as the result is, and stay in order. The default `column`
    is the only one, or else `message` for a code and `value` for a `RecordCodec`.

    >>> from fastdna import RecordCodec
    >>> codec = RecordCodec(length=100)
    >>> strands = encode_batches(codec, pa.table({"id": [7], "value": [b"hello"]}))
    >>> decode_batches(codec, strands).read_all().to_pylist()
    [{'id': 7, 'value': b'hello', 'status': 0}]
    """
    return _coded(RowEncoder(code), source, column, thread_count(threads))


def decode_batches(
    code: AnyCode, source: Any, *, column: str | None = None, threads: int | None = None
) -> pa.RecordBatchReader:
    """Replace a column of reads by what they decode to, and keep the other columns.

    A code gives `message`, `status` and `position`, and a `RecordCodec` gives `value` and `status`. The message or
    value is null where the read failed. `source` is as for `encode_batches`, and the usual column is `sequence`.
    """
    return _coded(RowDecoder(code), source, column, thread_count(threads))


def _coded(coder: RowCoder, source: Any, column: str | None, threads: int) -> pa.RecordBatchReader:
    given, batches = _open(source, column or coder.usual_column)
    wanted, quality = column_index(given.names, column, coder.usual_column), quality_index(given)
    coder.convert(pa.nulls(0, given.types[wanted]))  # so that a column of the wrong type is refused at once
    schema = coder.schema_with(given.remove(wanted))

    def convert(task: tuple[int, pa.RecordBatch]) -> pa.RecordBatch:
        first, batch = task
        columns = batch.columns
        try:
            added = coder.convert(columns[wanted], None if quality in (None, wanted) else columns[quality])
        except ValueError as error:
            raise ValueError(f"in the batch that starts at row {first}: {error}" if first else str(error)) from None
        return pa.RecordBatch.from_arrays([*columns[:wanted], *columns[wanted + 1 :], *added], schema=schema)

    tasks = _in_slices(batches, given, max(1, _TASK_SYMBOLS // coder.length))
    return pa.RecordBatchReader.from_batches(schema, map_in_order(convert, tasks, threads))


def _in_slices(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, max_rows: int
) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Each with the number of rows before it."""
    first = 0
    for batch in batches:
        if not (isinstance(batch, pa.RecordBatch) and batch.schema.equals(schema)):
            raise ValueError(f"from row {first} on, the source has other columns or types than at its start")
        for start in range(0, len(batch), max_rows):
            yield first + start, batch.slice(start, max_rows)
        first += len(batch)


def _open(source: Any, name: str) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
    """A single column becomes a table in which it has that `name`."""
    if hasattr(source, "get_fragments"):
        return source.schema, _dataset_batches(source)
    if hasattr(source, "scan_batches"):  # a dataset's scanner
        source = source.to_reader()
    if hasattr(source, "collect_batches"):  # a lazy frame of Polars
        return _open((batch for frame in _frames(source) for batch in _with_rows_or_empty(frame.to_arrow())), name)
    if isinstance(source, pa.Array | pa.ChunkedArray) or getattr(source, "ndim", 0) == 1 or _is_series(source):
        source = pa.table({name: source})
    if isinstance(source, pa.RecordBatch):
        return source.schema, [source]
    if hasattr(source, "__arrow_c_stream__"):
        reader = source if isinstance(source, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(source)
        return reader.schema, reader
    batches = iter(source) if isinstance(source, Iterable) else iter(())
    if not isinstance(first := next(batches, None), pa.RecordBatch):
        raise TypeError(
            "source must be a pyarrow.dataset, one or more record batches, or something that offers the Arrow C stream "
            f"interface, not {type(source).__name__}; pyarrow.dataset.dataset opens files"
        )
    return first.schema, chain([first], batches)


def _is_series(source: Any) -> bool:
    return hasattr(source, "__arrow_c_stream__") and hasattr(source, "dtype")


def _frames(query: Any) -> Iterator[Any]:
    """An empty one comes first, so that the schema is known before the query runs."""
    yield query.clear().collect()
    yield from query.collect_batches()


def _with_rows_or_empty(table: pa.Table) -> list[pa.RecordBatch]:
    return table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]


def _dataset_batches(dataset: Any) -> Iterator[pa.RecordBatch]:
    """One row group after another. pyarrow's own scan reads ahead without limit while its consumer is busy."""
    import pyarrow.dataset as ds

    options = {"batch_size": _DATASET_ROWS, "batch_readahead": 0, "fragment_readahead": 0, "use_threads": False}
    try:
        fragments = dataset.get_fragments()
    except ValueError:  # it has a filter, which only its own scan applies
        yield from dataset.to_batches(**options)
        return
    for fragment in fragments:
        for part in fragment.split_by_row_group() if isinstance(fragment, ds.ParquetFileFragment) else [fragment]:
            yield from part.to_batches(schema=dataset.schema, **options)
