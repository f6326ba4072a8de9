"""Feeds a stream to its scanner in chunks, and hands out the records' fields."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdna.io import scanners
from fastdna.io.detection import Layout, is_default
from fastdna.io.lines import LF, PADDING, squeeze_rows
from fastdna.io.scanners import CAUSES, FULL, LENGTH, QUOTES, START, UNFINISHED
from fastdna.io.source import MAX_RECORD_BYTES, DamageError, record_too_long
from fastdna.io.streams import Stream
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences


@dataclass(frozen=True)
class Records:
    data: Bytes
    spans: Array
    """By field, START or LENGTH, and row."""

    def __len__(self) -> int:
        return self.spans.shape[2]

    def field(self, index: int) -> Sequences:
        return Sequences(self.data, self.spans[index, START], self.spans[index, LENGTH])


def read_records(stream: Stream, layout: Layout, batch_bytes: int) -> Iterator[Records]:
    """Batches of whole records, each in a buffer that is never used again. Damage is raised after the last good one."""
    if layout.format == "bam":
        _skip_bam_header(stream)
    rest = np.empty(0, np.uint8)
    has_ended = False
    while not has_ended:
        data, stop, has_ended = _next_chunk(stream, rest, batch_bytes)
        is_last = has_ended and not stream.damage
        if is_last and layout.format != "bam":
            data[stop] = LF
            stop += 1
        at, problem = 0, FULL
        while problem == FULL:
            records, at, problem = _scan(layout, data, at, stop, is_last)
            if len(records):
                yield records
        if problem != UNFINISHED:
            raise DamageError(CAUSES[problem])
        rest = data[at:stop]
        if len(rest) > MAX_RECORD_BYTES:
            raise record_too_long()
    if stream.damage:
        raise stream.damage
    if _is_unfinished(layout, rest):
        raise DamageError(CAUSES[QUOTES if layout.format == "table" else UNFINISHED])


def _next_chunk(stream: Stream, rest: Bytes, batch_bytes: int) -> tuple[Bytes, int, bool]:
    """The unfinished record and more input, at least doubling, so that a long record costs linear time."""
    size = min(len(rest) + max(batch_bytes, len(rest)), MAX_RECORD_BYTES + 1)
    data = np.empty(size + 1 + PADDING, np.uint8)
    data[: len(rest)] = rest
    stop = len(rest) + stream.read_into(data[len(rest) : size].data)
    data = data[: stop + 1 + PADDING]
    data[stop:] = 0
    return (data.copy() if 2 * stop < size else data), stop, stop < size


def _scan(layout: Layout, data: Bytes, at: int, stop: int, is_last: bool) -> tuple[Records, int, int]:
    fields = len(layout.columns)
    spans = np.empty((fields, 2, stop // (32 * fields) + 16), np.int64)
    if layout.format == "fastq":
        rows, at, problem = scanners.scan_fastq(data, at, stop, spans)
    elif layout.format == "fasta":
        rows, at, problem = scanners.scan_fasta(data, at, stop, spans, is_last)
    elif layout.format == "text":
        rows, at, problem = scanners.scan_text(data, at, stop, spans)
    elif layout.format == "bam":
        text = np.empty(2 * (stop - at), np.uint8)
        rows, at, problem = scanners.scan_bam(data, at, stop, spans, text)
        data = text[: spans[-1, :, rows - 1].sum() if rows else 0]
    else:
        rows, at, problem = scanners.scan_delimited(data, at, stop, spans, ord(layout.delimiter), layout.wanted)
        return _tidy_table(layout, Records(data, spans[:, :, :rows])), at, problem
    return Records(data, spans[:, :, :rows]), at, problem


def _tidy_table(layout: Layout, records: Records) -> Records:
    """Drop the headers that joined files repeat, and the spaces in pasted sequences."""
    data, spans = records.data, records.spans
    if layout.header:
        rows = np.arange(len(records))
        for (starts, lengths), title in zip(spans, map(str.encode, layout.header), strict=True):
            rows = rows[lengths[rows] == len(title)]
            cells = data[starts[rows, None] + np.arange(len(title))]
            rows = rows[(cells == np.frombuffer(title, np.uint8)).all(axis=1)]
        if len(rows):
            spans = np.ascontiguousarray(np.delete(spans, rows, axis=2))
    if layout.holds_dna or is_default(layout.columns[layout.wanted]):
        squeeze_rows(data, spans[layout.wanted, START], spans[layout.wanted, LENGTH])
    return Records(data, spans)


def _is_unfinished(layout: Layout, rest: Bytes) -> bool:
    """Whether a record was left at the end, and not just blank lines and comments."""
    if layout.format == "fastq":
        return any(line.strip().removeprefix(b"\xef\xbb\xbf")[:1] == b"@" for line in rest.tobytes().splitlines())
    return layout.format in ("bam", "table") and len(rest) > 0


def _skip_bam_header(stream: Stream) -> None:
    def number() -> int:
        if len(field := stream.read(4)) < 4:
            raise stream.damage or DamageError("the file ends inside its BAM header; it was probably cut short")
        return int.from_bytes(field, "little")

    def skip_text() -> None:
        if (size := number()) > MAX_RECORD_BYTES:
            raise record_too_long()
        stream.read(size)

    number()  # the magic
    skip_text()
    if (references := number()) > 1 << 24:
        raise DamageError(f"its BAM header claims {references} references; the file is probably corrupt")
    for _ in range(references):
        skip_text()
        number()
