"""Feeds a stream to its scanner in chunks, and hands out the records' fields."""

import re
import weakref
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

_SPARE_BUFFERS = 2
_RECORD_START = re.compile(rb"(?:\A|[\r\n])[^\r\n#;@]*+@")


@dataclass(frozen=True)
class Records:
    data: Bytes
    spans: Array
    """By field, START or LENGTH, and row."""

    def __len__(self) -> int:
        return self.spans.shape[2]

    def field(self, index: int) -> Sequences:
        return Sequences(self.data, self.spans[index, START], self.spans[index, LENGTH])


class _Buffers:
    """Uses a buffer again once nothing refers to it. The page faults of fresh memory cost more than filling it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._free: list[Bytes] = []

    def take(self, size: int) -> Bytes:
        if not self._size // 2 < size <= self._size:
            return np.empty(size, np.uint8)
        memory = self._free.pop() if self._free else np.empty(self._size, np.uint8)
        lease = np.frombuffer(memory.data, np.uint8, size)  # every view of it keeps it alive
        weakref.finalize(lease, self._give_back, memory).atexit = False
        return lease

    def _give_back(self, memory: Bytes) -> None:
        if len(self._free) < _SPARE_BUFFERS:
            self._free.append(memory)


def read_records(stream: Stream, layout: Layout, batch_bytes: int) -> Iterator[Records]:
    """Batches of whole records, each valid for as long as it is kept. Damage is raised after the last good one."""
    is_text = layout.format != "bam"
    if not is_text:
        _skip_bam_header(stream)
    buffers, rest, row_bytes, has_ended = _Buffers(batch_bytes + 1 + PADDING), b"", 32 * len(layout.columns), False
    while not has_ended:
        size = min(max(batch_bytes, 2 * len(rest)), MAX_RECORD_BYTES + 1)  # doubling keeps a long record linear in time
        data = buffers.take(size + 1 + PADDING)
        data.data[: len(rest)] = rest
        stop = len(rest) + stream.read_into(data[len(rest) : size].data)
        has_ended = stop < size
        is_last = has_ended and not stream.damage
        cut_off = _partial_character(data[:stop]) if is_text and not is_last else b""
        stop -= len(cut_off)
        if is_text and is_last:
            data[stop] = LF
            stop += 1
        data = data[: stop + PADDING].copy() if 2 * stop < size else data[: stop + PADDING]
        data[stop:] = 0
        at, problem = 0, FULL
        while problem == FULL:
            first = at
            spans = np.empty((len(layout.columns), 2, (stop - at) // row_bytes + 16), np.int64)
            records, at, problem = _scan(layout, data, at, stop, spans, is_last)
            if len(records):
                row_bytes = max(7 * (at - first) // (8 * len(records)), 16 * len(layout.columns))
                yield records
        if problem != UNFINISHED:
            raise DamageError(CAUSES[problem])
        if stop - at + len(cut_off) > MAX_RECORD_BYTES:
            raise record_too_long()
        rest = data[at:stop].tobytes() + cut_off
    if stream.damage:
        raise stream.damage
    if _is_unfinished(layout, rest):
        raise DamageError(CAUSES[QUOTES if layout.format == "table" else UNFINISHED])


def _partial_character(text: Bytes) -> bytes:
    """The start of a UTF-8 character at the very end, which may turn out to be a blank."""
    tail = text[-2:].tobytes()
    return tail[-1:] if tail[-1:] >= b"\xc2" else tail if tail >= b"\xe0" else b""


def _scan(layout: Layout, data: Bytes, at: int, stop: int, spans: Array, is_last: bool) -> tuple[Records, int, int]:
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


def _is_unfinished(layout: Layout, rest: bytes) -> bool:
    """Whether a record was left at the end, and not just blank lines and comments."""
    if layout.format == "fastq":
        return _RECORD_START.search(rest) is not None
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
