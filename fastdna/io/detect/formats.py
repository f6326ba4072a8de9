"""The format of a file, from the start of its content."""

import re
from functools import lru_cache

from fastdna.errors import InputError
from fastdna.io.detect.columns import choose_column, distinct_names
from fastdna.io.detect.head import (
    DNA_RUN,
    MAX_TITLE_LINES,
    Line,
    first_lines,
    has_label,
    is_dna,
    is_long_dna,
    is_read,
    mostly_dna,
)
from fastdna.io.detect.tables import detect_table, is_table_row
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.source import IsArchiveError, NoReadsError
from fastdna.io.streams import Stream

HEAD_BYTES = 1 << 16
_FASTQ_FIELDS = ("name", "sequence", "quality")
_BINARY_FORMATS = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow-stream", b"BAM\1": "bam"}
_ARCHIVES = {rb"(PK00|PK\x07\x08)?PK(\x03\x04|\x05\x06)": "zip", rb"(?s).{257}ustar(\0| {2}\0)": "tar"}
_TAR_CHECKSUM = re.compile(rb"(?s).{148} *([0-7]{4,7})[ \0]")
_UNREAD_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office document; save it as xlsx or CSV",
    rb"\{\\rtf|%PDF-": "a formatted document (RTF or PDF); save it as plain text",
    rb"(\xef\xbb\xbf)?\s*\[(Header|Reads|Settings|Data)\]": "a sequencer's sample sheet",
    rb'(?i)\s*(\{\s*"|\[\s*\{|<!doctype|<html|<\?xml)': "JSON, XML or a web page, as a report or a failed download is",
    rb"\x8bPOD|\x89HDF": "raw signal (POD5 or FAST5); basecall it",
    rb"CRAM[\1-\4]": "CRAM; convert it with `samtools fastq`",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7z or RAR archive; unpack it",
}
# A header line, or the eleven fields of a record.
_SAM = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:@(?:(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|CO\t)"
    rb"|[!-?A-~]+\t\d+\t\S+\t\d+\t\d+\t(?:\*|[0-9MIDNSHPX=]+[A-Z=])\t\S+\t\d+\t-?\d+\t[A-Za-z=.*]+\t\S)"
)


def detect(stream: Stream, name: str, column: str | None = None, allows_mates: bool = False) -> DetectedFormat:
    """The layout of a stream, which is left unread. `name` is for messages, and `allows_mates` for `choose_column`."""
    head = stream.peek(HEAD_BYTES)
    if kind := archive_kind(stream):
        raise IsArchiveError(name, kind)
    for magic, binary_format in _BINARY_FORMATS.items():
        if head.startswith(magic) and not re.match(rb"[ -~\t]{8}", head):
            is_bam = binary_format == "bam"
            return (
                _with_column(DetectedFormat("bam", 0, _FASTQ_FIELDS, 1), name, column)
                if is_bam
                else DetectedFormat(binary_format)
            )
    for pattern, what in _UNREAD_FORMATS.items():
        if re.match(pattern, head):
            raise NoReadsError(f"{name}: this is {what}")
    try:
        return _detect_text(head, name, column, allows_mates)
    except InputError:
        if stream.damage:  # too little came through to tell
            raise stream.damage from None
        raise


def archive_kind(stream: Stream) -> str | None:
    head = stream.peek(512)
    # The oldest form of tar, and the label that `tar -V` puts first, have no magic. Their header has a checksum.
    if (stated := _TAR_CHECKSUM.match(head)) and int(stated[1], 8) == sum(head[:148] + b" " * 8 + head[156:]):
        return "tar"
    return next((kind for magic, kind in _ARCHIVES.items() if re.match(magic, head)), None)


def _with_column(detected: DetectedFormat, name: str, column: str | None) -> DetectedFormat:
    wanted = choose_column(detected.columns, (), name, column)
    columns = distinct_names(detected.columns, wanted, column)
    return DetectedFormat(detected.format, detected.start, columns, wanted, holds_dna=detected.holds_dna)


@lru_cache(maxsize=2)  # every shard of a file starts by looking at the same head
def _detect_text(head: bytes, name: str, column: str | None, allows_mates: bool) -> DetectedFormat:
    every_line = first_lines(head)
    for line in every_line[:MAX_TITLE_LINES]:
        if _SAM.match(head, line.start):
            return _with_column(DetectedFormat("sam", line.start, _FASTQ_FIELDS, 1), name, column)
        if line.text[0] in "@>" or DNA_RUN.search(line.text):  # no title, so the records have begun
            break
    lines = [line for line in every_line if not line.is_comment]
    if lines and re.search("[\0-\x08]", lines[0].text) and lines[0].text[0] not in ">@":
        raise NoReadsError(f"{name}: this is binary data of no known format")
    if detected := _detect_records(lines, name):
        return _with_column(detected, name, column)
    if detected := detect_table(every_line, name, column, allows_mates):
        return detected
    if not lines:
        return DetectedFormat("text", columns=(column or "sequence",), holds_dna=False)
    return _with_column(_detect_plain(lines, name), name, column)


def _detect_records(lines: list[Line], name: str) -> DetectedFormat | None:
    """FASTQ or FASTA, perhaps below a title."""
    texts = [line.text.strip() for line in lines] + ["", ""]
    has_seen_data = False
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        text, body, third = texts[index : index + 3]
        if is_table_row(text) and (is_table_row(body) or not body):  # names in a table may start with '>' too
            return None
        detected = None
        if text.startswith("@") and (is_dna(body) or (index == 0 and "+" in (body[:1], third[:1]))):
            detected = DetectedFormat("fastq", line.start, _FASTQ_FIELDS, 1)
        if text.startswith(">") and (is_dna(body) or index == 0):
            holds_dna = is_dna(body) or body.isalnum() or body.startswith(">")
            detected = DetectedFormat("fasta", line.start, _FASTQ_FIELDS[:2], 1, holds_dna=holds_dna)
        if detected and detected.format == "fastq" and texts[0].startswith("@") and "+" in texts[:index]:
            return DetectedFormat("fastq", lines[0].start, _FASTQ_FIELDS, 1)  # whose first record is damaged
        if detected and has_seen_data:  # which must not be skipped as a title
            raise InputError(
                f"{name}: record 1: sequences stand before the first {text[0]!r} line; "
                "the start of the file is missing, or files of different formats were joined"
            )
        if detected:
            return detected
        has_seen_data |= is_dna(text, 4) or bool(DNA_RUN.search(text))
    return None


def _detect_plain(lines: list[Line], name: str) -> DetectedFormat:
    """One read per line."""
    first = next((i for i, line in enumerate(lines[:MAX_TITLE_LINES]) if is_read(line.text)), len(lines))
    texts = [line.text for line in lines[first:]]
    with_dna = [line.text for line in lines if DNA_RUN.search(line.text)]
    is_labelled = 2 * sum(map(has_label, with_dna)) > len(with_dna) or any(
        line.text in with_dna and has_label(line.text) for line in lines[:first]
    )
    if is_labelled and 2 * len(with_dna) >= len(lines):
        raise InputError(f"{name}: its lines hold words beside the sequences; separate the columns by commas or tabs")
    reads = sum(is_read(text) and not has_label(text) for text in texts)
    if 2 * reads < max(len(texts), 1) or (first > len(texts) and not is_long_dna(texts[0])):
        raise NoReadsError(f"{name}: this is not FASTQ, FASTA, one read per line, or a table with a column 'sequence'")
    return DetectedFormat("text", lines[first].start, ("sequence",), holds_dna=mostly_dna(texts))
