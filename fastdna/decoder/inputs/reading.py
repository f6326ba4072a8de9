"""The batches of one file or pair of files, with mates brought together."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from typing import TypeGuard, TypeVar

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.inputs.by_name import KeyedReads, WaitingReads, match_neighbours, match_two_files
from fastdna.decoder.inputs.by_order import check_pairs, pair_alternate_reads, pair_two_files
from fastdna.decoder.inputs.files import ReadFiles
from fastdna.decoder.inputs.layout import MAX_INDEX_LENGTH, SINGLE_READS, MateLayout, Pairing
from fastdna.decoder.inputs.long_reads import in_windows
from fastdna.decoder.inputs.pairing import layout_of_file, layout_of_mates
from fastdna.decoder.inputs.sample import FileSample
from fastdna.errors import InputError
from fastdna.io.buffers import MARGIN_BYTES
from fastdna.io.prefetch import Prefetcher
from fastdna.io.reader import ReadOptions, read_text_or_batches
from fastdna.io.source import Source
from fastdna.io.text.alignments import DUPLEX_PARENT
from fastdna.io.text.chunks import Unparsed, UnparsedText
from fastdna.io.text.names import NamedReads
from fastdna.io.text.parsers import UNFINISHED
from fastdna.reads.doubtful_bases import erase_cycles
from fastdna.reads.folds import fold_places
from fastdna.reads.joined_mates import cut_in_two
from fastdna.runtime.scratch import ScratchStore

_PIPE_BATCH_BYTES, _PIPE_BATCHES_AHEAD = 1 << 20, 8  # so that a program that feeds two pipes in turn never waits
_SAMPLED_READS = 2000

Item = TypeVar("Item")


@dataclass
class ReadingLog:
    """What one pass over some files found."""

    reads: dict[str, int] = field(default_factory=dict)
    """The number of reads in each file, without index reads and duplex parents."""
    damage: list[str] = field(default_factory=list)
    """Why a file could not be read to its end."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was left out although nothing is wrong with it."""

    @property
    def messages(self) -> list[str]:
        """Sorted, since two files are read on threads of their own."""
        return sorted(self.warnings) + sorted(self.damage)


@dataclass
class UnparsedMates:
    """FASTQ from two files, for a caller that parses as many pairs as come in step. It moves each text's `at` on."""

    first: UnparsedText
    second: UnparsedText
    layout: MateLayout
    pairs: int = 0

    def __len__(self) -> int:
        return 2 * self.pairs


Chunk = Batch | UnparsedText | UnparsedMates
Chunks = Generator[NamedReads | UnparsedText, None, None]


def read_files(
    files: ReadFiles, log: ReadingLog, scratch: ScratchStore, threads: int, batch_bytes: int
) -> Generator[Batch, None, None]:
    """Damage ends only the file that has it. Reads that wait for their mates are kept in `scratch`."""
    return _paired_batches(files, _open(files, log, threads, batch_bytes, Unparsed.NOTHING), log, scratch)


def read_chunks(
    files: ReadFiles, log: ReadingLog, scratch: ScratchStore, threads: int, batch_bytes: int
) -> Generator[Chunk, None, None]:
    """Like `read_files`, but text is left for the scan's own kernels to parse, where they can."""
    layout = files.layout
    if layout == SINGLE_READS and not files.second:
        [chunks] = _open(files, log, threads, batch_bytes, Unparsed.FILES)
        yield from _single_reads(chunks, files.first.name, log)
    elif layout and files.second and layout.pairing is Pairing.NAMES and layout.is_tidy:
        first, second = readers = _open(files, log, threads, batch_bytes, Unparsed.CHUNKS)
        with closing(first), closing(second):
            rest = yield from _mates_in_step(readers, files, layout, log)
            yield from _paired_batches(files, rest, log, scratch)
    else:
        yield from read_files(files, log, scratch, threads, batch_bytes)


def _single_reads(chunks: Chunks, name: str, log: ReadingLog) -> Iterator[Chunk]:
    with closing(chunks):
        for chunk in chunks:
            yield from [chunk] if isinstance(chunk, UnparsedText) else in_windows(ReadBatch.of(chunk.reads))
            log.reads[name] += len(chunk)


def _mates_in_step(
    readers: list[Chunks], files: ReadFiles, layout: MateLayout, log: ReadingLog
) -> Generator[UnparsedMates, None, list[Chunks]]:
    """Offer the text of both files for as long as the caller uses it up. Returns the readers of what is left."""
    first, second = chunks = [next(reader, None) for reader in readers]
    while _is_fastq_text(first) and _is_fastq_text(second):
        yield (mates := UnparsedMates(first, second, layout))
        for text, file in zip((first, second), files.files, strict=True):
            text.records += mates.pairs
            log.reads[file.name] += mates.pairs
        side, text = min(enumerate((first, second)), key=lambda one: one[1].stop - one[1].at)
        if text.stop - text.at > MARGIN_BYTES or not text.records:
            break
        text.problem = UNFINISHED
        chunks[side] = next(readers[side], None)
        first, second = chunks
    return [_resumed(chunk, reader) for chunk, reader in zip(chunks, readers, strict=True)]


def _is_fastq_text(chunk: NamedReads | UnparsedText | None) -> TypeGuard[UnparsedText]:
    return isinstance(chunk, UnparsedText) and chunk.format == "fastq"


def _resumed(chunk: NamedReads | UnparsedText | None, reader: Chunks) -> Chunks:
    yield from () if chunk is None else [chunk]
    yield from reader


def _paired_batches(
    files: ReadFiles, chunks: list[Chunks], log: ReadingLog, scratch: ScratchStore
) -> Generator[Batch, None, None]:
    with ExitStack() as stack:

        def opened(file: Source, batches: Generator[Item, None, None]) -> Iterator[Item]:
            """Each pipe of a pair is read on a thread of its own."""
            if files.second and file.is_stream:
                return stack.enter_context(closing(Prefetcher(batches, _PIPE_BATCHES_AHEAD, may_block=True)))
            return stack.enter_context(closing(batches))

        named = dict(zip(files.files, map(_parsed, chunks), strict=True))
        parsed = [opened(file, batches) for file, batches in named.items()]
        layout = files.layout or _layout_of_pipes(parsed, files.hint)
        layout = layout if files.erases_cycles else replace(layout, failed_cycles=((), ()))
        waiting, misnamed = (stack.enter_context(closing(WaitingReads(len(parsed), scratch))) for _ in range(2))
        if layout.split or layout.mate_column:
            batches = _mates_within(parsed[0], files.first.name, layout, log)
        else:
            readers = [_keyed(reader, file.name, layout, log) for file, reader in zip(named, parsed, strict=True)]
            batches = _paired(readers, layout, waiting)
        if layout.uses_names and layout.fragment_length:
            batches = check_pairs(batches, layout.fragment_length, misnamed)
        for batch in filter(len, chain(batches, waiting.matched(), misnamed.matched())):
            yield from in_windows(_tidied(batch, layout))
    if layout.unread_columns and not (files.first.part and files.first.part[0]):
        titles = " and ".join(map(repr, layout.unread_columns))
        log.notes.append(
            f"{files.first.name}: the reads in {titles} are no mates of its other reads, and were not used"
        )
    if files.second and layout.pairing is Pairing.ORDER and len(set(log.reads.values())) > 1 and not log.damage:
        (first, count), (second, other_count) = log.reads.items()
        log.warnings.append(
            f"{first} has {count:,} reads but its mate {second} has {other_count:,}, and their names do not say which "
            "belong together; one was cut short or filtered alone, or they are not a pair"
        )


def _tidied(batch: Batch, layout: MateLayout) -> Batch:
    """As a faultless sequencer would have given it."""
    if layout.is_tidy:
        return batch
    if isinstance(batch, ReadPairBatch):
        mates = layout.shape.as_sequenced(batch.first, batch.second)
        return ReadPairBatch(*map(erase_cycles, mates, layout.failed_cycles))
    if layout.pairing is not Pairing.NONE:  # an orphan may be either mate
        return batch
    reads = erase_cycles(batch.reads, layout.failed_cycles[0])
    if not layout.is_folded:
        return ReadBatch.of(reads)
    places = fold_places(reads)
    out, back = cut_in_two(reads, *[np.where(places, places, reads.lengths)] * 2)
    # The way back follows its way out, and stands for no further read.
    both = ReadBatch.concatenate([ReadBatch.of(out), ReadBatch.of(back[places > 0], multiplicity=0)])
    return both[np.argsort(np.append(np.arange(len(reads)), np.flatnonzero(places)), kind="stable")]


def _open(files: ReadFiles, log: ReadingLog, threads: int, batch_bytes: int, unparsed: Unparsed) -> list[Chunks]:
    """A reader for each file. With more than one thread, each compressed file gets a thread to decompress it."""

    def chunks_of(file: Source) -> Chunks:
        is_paired_pipe = files.second is not None and file.is_stream  # it has a thread already
        own_threads, reads_ahead = max(threads // len(files.files), 1), threads > 1 and not is_paired_pipe
        layout = files.layout
        with_mates = layout is None or bool(layout.mate_column or layout.unread_columns)
        options = ReadOptions(
            log.warnings.append, True, own_threads, reads_ahead, with_mates, layout is None or layout.uses_names
        )
        size = _PIPE_BATCH_BYTES if is_paired_pipe else batch_bytes
        try:
            yield from read_text_or_batches(file, size, options, unparsed)
        except InputError as error:
            log.damage.append(str(error))

    log.reads.update((file.name, 0) for file in files.files)
    return list(map(chunks_of, files.files))


def _parsed(chunks: Chunks) -> Generator[NamedReads, None, None]:
    """Text that is not taken up comes again as batches."""
    with closing(chunks):
        yield from (chunk for chunk in chunks if isinstance(chunk, NamedReads))


def _layout_of_pipes(readers: list[Iterator[NamedReads]], hint: int) -> MateLayout:
    """Judge from the first batches, and put them back."""
    samples = []
    for index, reader in enumerate(readers):
        head = [batch] if (batch := next(reader, None)) is not None else []
        readers[index] = chain(head, reader)
        samples.append(FileSample.of([batch[:_SAMPLED_READS] for batch in head]))
    if len(samples) == 1:
        return layout_of_file(samples[0])
    return layout_of_mates(samples[0], samples[1], hint)


def _keyed(batches: Iterator[NamedReads], name: str, layout: MateLayout, log: ReadingLog) -> Iterator[KeyedReads]:
    """The reads that count. Their names are hashed only if mates are found by them."""
    for batch in batches:
        if layout.has_duplex:  # the duplex read is their consensus, so they are no further evidence
            batch = batch[batch.flags() & DUPLEX_PARENT == 0]
        if layout.has_indexes:
            batch = batch[batch.reads.lengths > MAX_INDEX_LENGTH]
        log.reads[name] += len(batch)
        if len(batch):
            keys = batch.keys(layout.has_suffix) if layout.uses_names else np.zeros(len(batch), np.uint64)
            yield KeyedReads(batch.reads, keys)


def _mates_within(batches: Iterator[NamedReads], name: str, layout: MateLayout, log: ReadingLog) -> Iterator[Batch]:
    """Of records or rows that each hold both."""
    for batch in batches:
        if layout.split:
            first, second, singles = layout.split.mates(batch.reads)
        else:
            first, second, singles = (
                batch.reads,
                batch.further.get(layout.mate_column, batch.reads[:0]),
                batch.reads[:0],
            )
            if len(second) < len(first):  # its first cells are empty in this part of the file
                first, singles = singles, first
        log.reads[name] += 2 * len(first) + len(singles)
        yield from (ReadPairBatch(first, second), ReadBatch.of(singles))


def _paired(readers: list[Iterator[KeyedReads]], layout: MateLayout, waiting: WaitingReads) -> Iterator[Batch]:
    if layout.uses_names:
        if len(readers) == 2:
            return match_two_files(readers[0], readers[1], waiting)
        return match_neighbours(readers[0], waiting if layout.pairing is Pairing.NAMES else None)
    reads = [(batch.reads for batch in reader) for reader in readers]
    if layout.pairing is Pairing.ORDER:
        if len(reads) == 2:
            return pair_two_files(reads[0], reads[1], layout.fragment_length, waiting)
        return pair_alternate_reads(reads[0], layout.fragment_length)
    return (ReadBatch.of(batch) for batches in zip_longest(*reads) for batch in batches if batch is not None)
