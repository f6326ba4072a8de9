"""Feeds a stream to its parser in chunks, and hands out the records' fields."""

import re
import threading
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from fastdna.io.buffers import BufferPool
from fastdna.io.detect.columns import is_default
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.source import MAX_RECORD_BYTES, MalformedInputError, record_too_long
from fastdna.io.streams import Stream
from fastdna.io.text import alignments, parsers
from fastdna.io.text.lines import LF, PADDING, squeeze_rows
from fastdna.io.text.parsers import CAUSES, FULL, LENGTH, QUOTES, START, UNFINISHED
from fastdna.io.text.resync import SkippedLines
from fastdna.kernels.file_reads import CAN_READ_FILES
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences

MAX_REFERENCES = 1 << 20
MIN_FILE_BYTES = 1 << 22
"""Less of a file is not worth loading another kernel for."""
_SPARE_BUFFERS = 2
_MAX_SPANS = 1 << 18
_latest = threading.local()
_RECORD_START = re.compile(rb"(?:\A|[\r\n])[^\r\n#;`@]*+@")


@dataclass(frozen=True)
class ParsedChunk:
    data: Bytes
    spans: Array
    """By field, START or LENGTH, and row."""
    flags: Bytes | None = None
    """What SAM and BAM say of each read, in the bits that `alignments.py` names."""

    def __len__(self) -> int:
        return self.spans.shape[2]

    def field(self, index: int) -> Sequences:
        return Sequences(self.data, self.spans[index, START], self.spans[index, LENGTH])


class Unparsed(Enum):
    """What a caller is willing to parse itself."""

    NOTHING = auto()
    CHUNKS = auto()
    FILES = auto()
    """Chunks, or ranges of a local file."""


@dataclass(slots=True)
class UnparsedText:
    """Text that starts with a record, for a caller that runs one of `SEQUENCE_PARSERS` inside its own kernel.

    The caller notes how far the parser came, and the reader goes on from there. The text then ceases to be valid.
    """

    source: Bytes | int
    """A padded chunk, or the descriptor of a file."""
    at: int
    stop: int
    format: str
    fields: int
    wanted: int
    records: int = 0
    problem: int = FULL

    def __len__(self) -> int:
        return self.records


def _buffers_of_this_thread() -> BufferPool:
    """A thread reads one shard after another, and each has only a few batches."""
    return vars(_latest).setdefault("buffers", BufferPool(_SPARE_BUFFERS))


class _Chunks:
    """A stream in the padded buffers that parsers take. Each begins with what the last one left unfinished."""

    def __init__(self, stream: Stream, batch_bytes: int, is_text: bool) -> None:
        self._stream, self._batch_bytes, self._is_text = stream, min(batch_bytes, MAX_RECORD_BYTES), is_text
        self._buffers = _buffers_of_this_thread()
        self._cut_off = b""
        self.has_ended = False

    @property
    def is_complete(self) -> bool:
        return self.has_ended and not self._stream.damage

    def unread_file(self, rest: Bytes) -> tuple[int, int, int] | None:
        """If a kernel can read on from the start of `rest`, and much is left: the descriptor and the range of bytes."""
        if not (CAN_READ_FILES and (unread := self._stream.unread_range())):
            return None
        descriptor, start, stop = unread
        return (descriptor, start - len(rest) - len(self._cut_off), stop) if stop - start > MIN_FILE_BYTES else None

    def restart(self, start: int, stop: int) -> None:
        """Go on with this range of the file."""
        self._stream.confine(start, stop)
        self._cut_off, self.has_ended = b"", start == stop

    def after(self, rest: Bytes) -> tuple[Bytes, int]:
        """The next buffer, and where its input stops."""
        kept = len(rest) + len(self._cut_off)
        if kept > MAX_RECORD_BYTES:
            raise record_too_long()
        if (data := self._stream.take_in_place(kept, self._batch_bytes, PADDING)) is not None:
            stop = size = len(data) - PADDING
        else:
            # Doubling keeps a long record linear in time, and the last leap keeps two large buffers from meeting.
            size = max(self._batch_bytes, 2 * kept) if 8 * kept < MAX_RECORD_BYTES else MAX_RECORD_BYTES + 1
            data = self._buffers.take(size + 1 + PADDING)
            stop = kept + self._stream.read_into(data[kept:size].data, at_least=1)
            self.has_ended = stop < size and not self._stream.is_paused
        data[: len(rest)], data.data[len(rest) : kept] = rest, self._cut_off
        if self._is_text and self.is_complete:
            data[stop] = LF
            stop += 1
        elif self._is_text:
            self._cut_off = _partial_character(data[:stop])
            stop -= len(self._cut_off)
        data = data[: stop + PADDING]
        data[stop:] = 0
        return (data.copy() if 2 * stop < size else data), stop


def read_records(
    stream: Stream,
    detected: DetectedFormat,
    batch_bytes: int,
    skipped: SkippedLines | None = None,
    unparsed: Unparsed = Unparsed.NOTHING,
) -> Iterator[ParsedChunk | UnparsedText]:
    """Batches of whole records, each valid for as long as it is kept. Damage is raised after the last good one.

    Given `skipped`, a damaged FASTQ record is noted there instead, and reading goes on with the next record. Of text
    that is offered `unparsed`, only what the caller leaves is parsed here, such as damage and the end of the input.
    """
    if detected.format == "bam":
        _skip_bam_header(stream)
    offers_text = unparsed is not Unparsed.NOTHING and detected.format in parsers.SEQUENCE_PARSERS
    chunks, rest = _Chunks(stream, batch_bytes, is_text=detected.format != "bam"), np.empty(0, np.uint8)
    fields, records_read = len(detected.columns), 0
    row_bytes = 32 * fields  # a guess from below, to size the spans
    form, stop = (detected.format, fields, detected.wanted), -1
    while not chunks.has_ended:
        is_offered = offers_text and not (skipped and skipped.is_skipping)
        is_outgrown = len(rest) == stop  # by one record, which is left to the buffers: they double until it fits
        if is_offered and unparsed is Unparsed.FILES and not is_outgrown and (unread := chunks.unread_file(rest)):
            records_read += yield from _offer_file(chunks, UnparsedText(*unread, *form))
            if chunks.has_ended:
                return
            rest = rest[:0]
        data, stop = chunks.after(rest)
        at, problem = 0, FULL
        if is_offered and not chunks.has_ended:
            yield (text := UnparsedText(data, 0, stop, *form))
            at, records_read = text.at, records_read + text.records
            if text.problem == UNFINISHED:  # let go of the buffer, so that the next chunk finds it in the cache
                rest = data = text.source = data[at:stop].copy()
                continue
        while problem == FULL:
            first, rows = at, min((stop - at) // row_bytes, _MAX_SPANS // fields) + 16
            spans = np.empty((fields, 2, rows), np.int64)
            if skipped is not None and detected.format == "fastq":
                rows, at, problem = skipped.scan_fastq(data, at, stop, spans, records_read, chunks.has_ended)
                records = ParsedChunk(data, spans[:, :, :rows])
            else:
                records, at, problem = _scan(detected, data, at, stop, spans, chunks.is_complete)
            if len(records):
                row_bytes = max(7 * (at - first) // (8 * len(records)), 16 * fields)
                records_read += len(records)
                yield records
        if problem != UNFINISHED:
            # Corrupt compressed data mostly comes out as garbled text, long before its checksum is reached.
            raise MalformedInputError(
                CAUSES[problem] + (f" (or the {stream.codec.name} is corrupt)" if stream.codec else "")
            )
        rest = data[at:stop]
    if stream.damage:
        raise stream.damage
    if _is_unfinished(detected, rest):
        raise MalformedInputError(CAUSES[QUOTES if detected.format == "table" else UNFINISHED])


def _offer_file(chunks: _Chunks, text: UnparsedText) -> Generator[UnparsedText, None, int]:
    """Offer it for as long as the caller stops only for lack of room. Returns the records that the caller took."""
    records = 0
    while text.problem == FULL:
        yield (text := replace(text, records=0))
        records += text.records
    chunks.restart(text.at, text.stop)
    return records


def _partial_character(text: Bytes) -> bytes:
    """The start of a UTF-8 character at the very end, which may turn out to be a blank."""
    tail = text[-2:].tobytes()
    return tail[-1:] if tail[-1:] >= b"\xc2" else tail if tail >= b"\xe0" else b""


def _scan(
    detected: DetectedFormat, data: Bytes, at: int, stop: int, spans: Array, is_last: bool
) -> tuple[ParsedChunk, int, int]:
    if parser := parsers.SEQUENCE_PARSERS.get(detected.format):
        rows, at, problem = parser(data, at, stop, spans, is_last)
    elif detected.format in ("bam", "sam"):
        return _scan_alignments(detected.format == "bam", data, at, stop, spans)
    else:
        rows, at, problem = parsers.scan_delimited(data, at, stop, spans, ord(detected.delimiter), detected.wanted)
        return _tidy_table(detected, ParsedChunk(data, spans[:, :, :rows])), at, problem
    return ParsedChunk(data, spans[:, :, :rows]), at, problem


def _scan_alignments(is_binary: bool, data: Bytes, at: int, stop: int, spans: Array) -> tuple[ParsedChunk, int, int]:
    has_record = not is_binary or at + 4 + int.from_bytes(data[at : at + 4], "little") <= stop
    text, flags = np.empty(2 * (stop - at) * has_record + PADDING, np.uint8), np.empty(spans.shape[2], np.uint8)
    scan = alignments.scan_bam if is_binary else alignments.scan_sam
    rows, at, problem = scan(data, at, stop, spans, text, flags)
    used = spans[-1, :, rows - 1].sum() if rows else 0
    return ParsedChunk(text[: used + PADDING], spans[:, :, :rows], flags[:rows]), at, problem


def _tidy_table(detected: DetectedFormat, records: ParsedChunk) -> ParsedChunk:
    """Drop the spaces in pasted sequences, and the headers that joined files repeat."""
    data, spans = records.data, records.spans
    starts, lengths = spans[detected.wanted]
    title = detected.heading.encode()
    if detected.holds_dna or is_default(detected.columns[detected.wanted]):
        squeeze_rows(data, starts, lengths)
        title = b"".join(title.split())
    if title:
        rows = np.flatnonzero(lengths == len(title))
        for place, byte in enumerate(title):
            rows = rows[data[starts[rows] + place] == byte]
        if len(rows):
            spans = np.delete(spans, rows, axis=2)
    return ParsedChunk(data, spans)


def _is_unfinished(detected: DetectedFormat, rest: Bytes) -> bool:
    """Whether a record was left at the end, and not just blank lines and comments."""
    if detected.format == "fastq":
        return _RECORD_START.search(rest.data) is not None
    return detected.format in ("bam", "table") and len(rest) > 0


def _skip_bam_header(stream: Stream) -> None:
    def number() -> int:
        if len(field := stream.read(4)) < 4:
            raise stream.damage or MalformedInputError("the file ends inside its BAM header; it was probably cut short")
        return int.from_bytes(field, "little")

    def skip_text() -> None:
        if (size := number()) > MAX_RECORD_BYTES:
            raise record_too_long()
        stream.read(size)

    number()  # the magic
    skip_text()
    if (references := number()) > MAX_REFERENCES:
        raise MalformedInputError(f"its BAM header claims {references:,} references; the limit is {MAX_REFERENCES:,}")
    for _ in range(references):
        skip_text()
        number()
