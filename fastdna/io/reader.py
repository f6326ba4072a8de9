"""The reads of any input, in batches. The format is found from the content."""

from collections.abc import Callable, Generator, Iterator, Sized
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fastdna.errors import InputError
from fastdna.io.columnar.xlsx_reader import Sheet
from fastdna.io.detect.formats import detect
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.read_columns import reads_by_title
from fastdna.io.source import MalformedInputError, Source
from fastdna.io.streams import open_stream
from fastdna.io.text.chunks import ParsedChunk, Unparsed, UnparsedText, read_records
from fastdna.io.text.names import NamedReads
from fastdna.io.text.resync import SkippedLines
from fastdna.kernels.sequences import Sequences

if TYPE_CHECKING:  # slow to import, and not needed for the reads of a text file
    import pyarrow as pa

BATCH_BYTES = 4 << 20

Batch = TypeVar("Batch", bound=Sized)


@dataclass(frozen=True)
class ReadOptions:
    warn: Callable[[str], object] = lambda _: None
    """Takes each message about a fault that did not end the reading."""
    skips_damage: bool = False
    """Whether a damaged FASTQ record is skipped with a warning."""
    threads: int = 1
    """For the members of a gzip file."""
    reads_ahead: bool = True
    """Whether decompression gets a thread of its own."""
    with_mates: bool = False
    """Whether a table may have several columns of reads. The caller must then attend to `NamedReads.further`."""
    with_table_names: bool = False
    """Whether to read the names from Parquet and Arrow too."""


STRICT = ReadOptions()


def read_batches(
    source: Source, *, column: str | None = None, batch_bytes: int = BATCH_BYTES, options: ReadOptions = STRICT
) -> Generator[Sequences, None, None]:
    """The reads, with qualities where the file has them. No batch is empty, and each stays valid while it is kept.

    On damage, every good record before it comes first, and then an `InputError`.
    """

    with closing(read_named_batches(source, column=column, batch_bytes=batch_bytes, options=options)) as batches:
        yield from (batch.reads for batch in batches)


def read_named_batches(
    source: Source, *, column: str | None = None, batch_bytes: int = BATCH_BYTES, options: ReadOptions = STRICT
) -> Generator[NamedReads, None, None]:
    """Like `read_batches`, with the names of the reads."""
    from_table = _from_table(source, column, options)
    with closing(_read(source, column, batch_bytes, options, True, _named_reads, from_table)) as batches:
        yield from filter(len, batches)


def read_text_or_batches(
    source: Source, batch_bytes: int, options: ReadOptions, unparsed: Unparsed
) -> Generator[NamedReads | UnparsedText, None, None]:
    """Like `read_named_batches`, but most of a FASTQ, FASTA or text file is first offered `unparsed`."""
    from_table = _from_table(source, None, options)
    with closing(_read(source, None, batch_bytes, options, True, _named_reads, from_table, unparsed)) as chunks:
        yield from (chunk for chunk in chunks if isinstance(chunk, UnparsedText) or len(chunk))


def read_tables(
    source: Source, *, column: str | None = None, batch_bytes: int = BATCH_BYTES, options: ReadOptions = STRICT
) -> Generator["pa.RecordBatch", None, None]:
    """Every column, in at least one batch. Sequence files give `name`, `sequence` and, if they have it, `quality`.

    The wanted column is always called `column`, or `sequence`, however the file spells it. CSV cells stay text.
    """
    from fastdna.io.columnar.tables import record_table

    return _read(source, column, batch_bytes, options, False, record_table, lambda batch: batch)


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
    options: ReadOptions,
    only_reads: bool,
    from_records: Callable[[ParsedChunk, DetectedFormat], Batch],
    from_table: Callable[["pa.RecordBatch"], Batch],
    unparsed: Unparsed = Unparsed.NOTHING,
) -> Generator[Any, None, None]:
    if batch_bytes < 1:
        raise ValueError(f"batch_bytes must be at least 1, not {batch_bytes}")
    rows, place = 0, ""
    skipped = SkippedLines() if options.skips_damage else None
    batches: Iterator[Batch | UnparsedText]
    try:
        with open_stream(source, options.threads, batch_bytes, options.reads_ahead) as stream:
            detected = detect(stream, source.name, column, options.with_mates)
            if detected.is_columnar:
                from fastdna.io.columnar.reader import Wanted, read_columnar

                place = f" from row group {source.part[0]}" if source.part and source.part[0] else ""
                wanted = Wanted(column, only_reads, options.with_mates, options.with_table_names)
                tables = read_columnar(source, stream, detected.format, wanted, batch_bytes)
                batches = map(from_table, tables)
            else:
                if source.part:
                    place = f" from byte {source.part[0]:,}" if source.part[0] else ""
                    stream.confine(max(source.part[0], detected.start), source.part[1])
                else:
                    stream.read(detected.start)
                if isinstance(source.member, Sheet) and detected.holds_dna:
                    from_records, unparsed = partial(_from_filled_rows, from_records), Unparsed.NOTHING
                chunks = read_records(stream, detected, batch_bytes, skipped, unparsed)
                batches = (one if isinstance(one, UnparsedText) else from_records(one, detected) for one in chunks)
            for batch in batches:
                yield batch
                rows += len(batch)
            if not rows and detected.columns:
                yield from_records(
                    ParsedChunk(np.empty(0, np.uint8), np.empty((len(detected.columns), 2, 0), int)), detected
                )
            for warning in stream.warnings:
                options.warn(f"{source.name}: {warning}")
    except MalformedInputError as cause:
        raise InputError(f"{source.name}: record {rows + 1:,}{place}: {cause}") from None
    except OSError as error:
        raise InputError(f"{source.name}: {error.strerror or error}") from error
    finally:
        if skipped and skipped.stretches:
            options.warn(f"{source.name}: {skipped.describe(place)}")


def _from_filled_rows(
    from_records: Callable[[ParsedChunk, DetectedFormat], Batch], records: ParsedChunk, detected: DetectedFormat
) -> Batch:
    """The other rows of a sheet hold totals or units, or are the unused lines of a vendor's form."""
    is_filled = records.field(detected.wanted).lengths > 0
    return from_records(ParsedChunk(records.data, records.spans[:, :, is_filled]), detected)


def _from_table(source: Source, column: str | None, options: ReadOptions) -> Callable[["pa.RecordBatch"], NamedReads]:
    further: list[str] | None = None if options.with_mates else []

    def named_reads(batch: "pa.RecordBatch") -> NamedReads:
        from fastdna.io.columnar.reader import further_titles
        from fastdna.io.columnar.tables import table_reads

        nonlocal further
        further = further_titles(batch, column or "sequence") if further is None else further
        return table_reads(source, batch, column or "sequence", further, options.with_table_names)

    return named_reads


def _named_reads(records: ParsedChunk, detected: DetectedFormat) -> NamedReads:
    titles, reads = detected.columns, records.field(detected.wanted)
    names = records.field(titles.index("name")) if "name" in titles else None
    if detected.format == "fastq":  # its parser has checked the qualities
        scores = records.field(titles.index("quality"))
        return NamedReads(Sequences(reads.data, reads.starts, reads.lengths, scores.starts), names)
    read_titles = [titles[i] for i in (detected.wanted, *detected.further)]
    columns = reads_by_title(titles, read_titles, lambda title: records.field(titles.index(title)))
    return NamedReads(columns.pop(read_titles[0]), names, records.flags, columns)
