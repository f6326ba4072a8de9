"""The reads of any input, in batches. The format is found from the content."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sized
from contextlib import closing, suppress
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastdna.errors import InputError
from fastdna.io import columnar
from fastdna.io.columns import holds_text, to_array, to_sequences
from fastdna.io.detection import Layout, detect
from fastdna.io.records import Records, read_records
from fastdna.io.source import MAX_RECORD_BYTES, DamageError, Source, record_too_long
from fastdna.io.streams import open_stream
from fastdna.kernels.sequences import Sequences

BATCH_BYTES = 4 << 20

Batch = TypeVar("Batch", bound=Sized)


def read_batches(
    source: Source, *, column: str | None = None, batch_bytes: int = BATCH_BYTES
) -> Generator[Sequences, None, None]:
    """The reads, with qualities where the file has them. No batch is empty, and each stays valid for good.

    On damage, every good record before it comes first, and then an `InputError`.
    """

    def from_table(batch: pa.RecordBatch) -> Sequences:
        return _table_reads(source, batch, column or "sequence")

    with closing(_read(source, column, batch_bytes, True, _record_reads, from_table)) as batches:
        yield from filter(len, batches)


def read_tables(
    source: Source, *, column: str | None = None, batch_bytes: int = BATCH_BYTES
) -> Generator[pa.RecordBatch, None, None]:
    """Every column, in at least one batch. Sequence files give `name`, `sequence` and, if they have it, `quality`.

    The wanted column is always called `column`, or `sequence`, however the file spells it. CSV cells stay text.
    """
    return _read(source, column, batch_bytes, False, _record_table, lambda batch: batch)


def read_pairs(
    first: Source, second: Source, *, batch_bytes: int = BATCH_BYTES
) -> Generator[tuple[Sequences, Sequences], None, None]:
    """Batches of equal length, paired by position.

    If one file is shorter or damaged, the rest of the other comes with an empty partner, and then an `InputError`.
    """
    nothing = Sequences.from_strings([])
    with closing(_Mate(first, batch_bytes)) as left, closing(_Mate(second, batch_bytes)) as right:
        while rows := min(left.ready(), right.ready()):
            yield left.take(rows), right.take(rows)
        while rows := left.ready():
            yield left.take(rows), nothing
        while rows := right.ready():
            yield nothing, right.take(rows)
    if left.error or right.error:
        raise InputError("; ".join(str(error) for error in (left.error, right.error) if error))
    if left.total != right.total:
        raise InputError(
            f"{first.name} has {left.total:,} reads but its mate {second.name} has {right.total:,}; "
            "one was cut short or filtered alone, or they are no pair"
        )


def read_metadata(source: Source) -> dict[bytes, bytes]:
    """The schema's metadata of a Parquet or Arrow file. A stream is left unread: its batches carry theirs."""
    if source.is_stream:
        return {}
    with closing(read_tables(source, batch_bytes=1 << 12)) as batches:
        return dict(next(batches).schema.metadata or {})


def _read(
    source: Source,
    column: str | None,
    batch_bytes: int,
    only_reads: bool,
    from_records: Callable[[Records, Layout], Batch],
    from_table: Callable[[pa.RecordBatch], Batch],
) -> Generator[Batch, None, None]:
    if batch_bytes < 1:
        raise ValueError(f"batch_bytes must be at least 1, not {batch_bytes}")
    rows, place = 0, ""
    batches: Iterator[Batch]
    try:
        with open_stream(source) as stream:
            layout = detect(stream, source.name, column)
            if layout.format in columnar.FORMATS:
                place = f" from row group {source.part[0]}" if source.part and source.part[0] else ""
                tables = columnar.read_columnar(source, stream, layout.format, column, batch_bytes, only_reads)
                batches = map(from_table, tables)
            else:
                if source.part:
                    place = f" from byte {source.part[0]:,}" if source.part[0] else ""
                    stream.confine(max(source.part[0], layout.start), source.part[1])
                else:
                    stream.read(layout.start)
                batches = (from_records(records, layout) for records in read_records(stream, layout, batch_bytes))
            for batch in batches:
                rows += len(batch)
                yield batch
            if not rows and layout.columns:
                yield from_records(Records(np.empty(0, np.uint8), np.empty((len(layout.columns), 2, 0), int)), layout)
    except DamageError as cause:
        raise InputError(f"{source.name}: record {rows + 1:,}{place}: {cause}") from None
    except OSError as error:
        raise InputError(f"{source.name}: {error.strerror or error}") from error


def _record_reads(records: Records, layout: Layout) -> Sequences:
    reads = records.field(layout.wanted)
    if "quality" in layout.columns:
        scores = records.field(layout.columns.index("quality"))
        if np.array_equal(scores.lengths, reads.lengths):
            return Sequences(reads.data, reads.starts, reads.lengths, scores.starts)
    return reads


def _table_reads(source: Source, batch: pa.RecordBatch, column: str) -> Sequences:
    if not holds_text(batch[column].type):
        raise InputError(f"{source.name}: its column {column!r} holds {batch[column].type}, not text")
    reads = to_sequences(batch[column])
    if reads.lengths.max(initial=0) > MAX_RECORD_BYTES:
        raise record_too_long()
    if "quality" in batch.schema.names and holds_text(batch["quality"].type):
        scores = to_sequences(batch["quality"])
        if np.array_equal(scores.lengths, reads.lengths):
            both = Sequences.concatenate([reads, scores])
            return Sequences(both.data, both.starts[: len(reads)], reads.lengths, both.starts[len(reads) :])
    return reads


def _record_table(records: Records, layout: Layout) -> pa.RecordBatch:
    arrays = [_as_text(records.field(i), name in ("sequence", "quality")) for i, name in enumerate(layout.columns)]
    return pa.RecordBatch.from_arrays(arrays, list(layout.columns))


def _as_text(cells: Sequences, keep_length: bool) -> pa.Array:
    """Bytes that are not UTF-8 become '?' where places matter, and are read as Windows text elsewhere."""
    array = to_array(cells)
    with suppress(pa.ArrowInvalid):
        array.validate(full=True)
        return array
    if keep_length:
        packed = cells.packed()
        return to_array(Sequences(np.where(packed.data < 128, packed.data, ord("?")), packed.starts, packed.lengths))
    return pa.array([_decode(cell) for cell in array.view(pa.binary()).to_pylist()], pa.string())


def _decode(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "replace")


class _Mate:
    """One file of a pair, read ahead on its own thread.

    The two then decompress side by side, and a program that feeds two pipes in turn is never left waiting.
    """

    def __init__(self, source: Source, batch_bytes: int) -> None:
        self.total = 0
        self.error: InputError | None = None
        self._batch = Sequences.from_strings([])
        self._queue: queue.Queue[Sequences | BaseException | None] = queue.Queue(8 if source.is_stream else 1)
        self._has_ended = False
        self._may_block = source.is_stream
        batches = read_batches(source, batch_bytes=min(batch_bytes, 1 << 20) if source.is_stream else batch_bytes)
        self._thread = threading.Thread(target=self._fill, args=(batches,), name="fastdna-mate", daemon=True)
        self._thread.start()

    def ready(self) -> int:
        """How many rows can be taken now: none only at the end."""
        if not len(self._batch) and not self._has_ended:
            item = self._queue.get()
            if isinstance(item, Sequences):
                self._batch = item
            elif item is None or isinstance(item, InputError):
                self._has_ended, self.error = True, item
            else:
                raise item
        return len(self._batch)

    def take(self, rows: int) -> Sequences:
        taken, self._batch = self._batch[:rows], self._batch[rows:]
        self.total += rows
        return taken

    def close(self) -> None:
        self._has_ended = True
        with suppress(queue.Empty):
            self._queue.get_nowait()  # room for the thread's last batch
        if not self._may_block:
            self._thread.join()

    def _fill(self, batches: Iterator[Sequences]) -> None:
        while not self._has_ended:
            item: Sequences | BaseException | None
            try:
                item = next(batches, None)
            except BaseException as error:
                item = error
            self._queue.put(item)
            if not isinstance(item, Sequences):
                return
