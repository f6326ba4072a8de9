"""Arrow batches as reads, and scanned records as Arrow batches."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fastdna.columns.text import holds_text, to_array, to_sequences
from fastdna.errors import InputError
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.read_columns import reads_by_title
from fastdna.io.source import Source
from fastdna.io.text.chunks import ParsedChunk
from fastdna.io.text.lines import PADDING
from fastdna.io.text.names import NamedReads
from fastdna.kernels.sequences import Sequences


def table_reads(
    source: Source, batch: pa.RecordBatch, column: str, further: Sequence[str], with_names: bool
) -> NamedReads:
    if not holds_text(batch[column].type):
        raise InputError(f"{source.name}: its column {column!r} holds {batch[column].type}, not text")
    titles = [field.name for field in batch.schema if holds_text(field.type)]
    reads, names = reads_by_title(titles, [column, *further], lambda title: to_sequences(batch[title])), None
    if with_names and "name" in titles:
        packed = to_sequences(batch["name"]).packed()
        names = Sequences(np.pad(packed.data, (0, PADDING)), packed.starts, packed.lengths)
    return NamedReads(reads.pop(column), names, further=reads)


def record_table(records: ParsedChunk, detected: DetectedFormat) -> pa.RecordBatch:
    arrays = [_as_text(records.field(i), name in ("sequence", "quality")) for i, name in enumerate(detected.columns)]
    return pa.RecordBatch.from_arrays(arrays, list(detected.columns))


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
