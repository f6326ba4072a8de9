"""The memory that each thread keeps for the quick pass, and the calls of its kernels."""

import threading
from dataclasses import replace

import numpy as np

from fastdna.decoder.batches import ReadBatch, ReadPairBatch
from fastdna.decoder.scan import quick
from fastdna.decoder.scan.accounting import DECODED, DecodedReads
from fastdna.decoder.scan.quick import GROUP_READS, GroupBuffers, Steps, TextBuffers, UnsettledReads
from fastdna.decoder.types import PoolSpec
from fastdna.io.text.chunks import UnparsedText
from fastdna.io.text.lines import PADDING
from fastdna.io.text.parsers import QUALITY, SEQUENCE_PARSERS
from fastdna.kernels.calls import bind
from fastdna.kernels.file_reads import open_file
from fastdna.kernels.jit import Array, frozen
from fastdna.kernels.sequences import Sequences
from fastdna.pool.repeats import RepeatCounts, count_repeats
from fastdna.pool.seal import StrandRecords, unseal_rows
from fastdna.reads.primers.match import compile_flanks
from fastdna.reads.primers.trim import copy_likeliest, longest_likely_insert, max_unoriented_length, min_chimera_length
from fastdna.reads.splicing import splice_mates

FILE_CHUNK_BYTES = 1 << 18
"""What the kernel reads of a file at a time. It stays in the CPU's second-level cache."""
_CHUNKS_OF_ROOM = 16  # for the results of a file, so that a call goes on for long even if every read leaves one


class QuickScanner:
    """Scans for one pool on one thread. What it finds gathers until it is taken."""

    def __init__(self, pool: PoolSpec, repeats: RepeatCounts) -> None:
        self._amplicon, self._decoded = pool.amplicon, DecodedReads.none(pool.amplicon.length)
        self._records, self._stored = np.empty((0, pool.manifest.sealer.record_words), np.uint64), 0
        self._counts = self._decoded.tally, self._decoded.edits
        self._for_groups = self._counts, *_bound_steps(pool, repeats, self._records)
        self._parsing: dict[str, TextBuffers] = {}
        self._chunk = np.empty(FILE_CHUNK_BYTES + PADDING, np.uint8)
        self._unsettled, self._has_qualities = UnsettledReads.with_room(0), False
        self._unsettled_batches: list[ReadBatch] = []

    def scan_reads(self, batch: ReadBatch) -> Array:
        """Return the rows that gave no strand."""
        reads, outcomes = batch.reads, batch.outcomes.copy()
        reads.check()
        spans, records = (reads.data, reads.starts, reads.lengths), self._room_for_records(len(reads))
        self._stored += quick.scan_rows(spans, frozen(batch.multiplicity), outcomes, records, *self._for_groups)
        return np.flatnonzero(outcomes < DECODED)

    def scan_pairs(self, pairs: ReadPairBatch) -> Array:
        """Return the rows that gave no strand."""
        fragments = splice_mates(pairs.first, pairs.second, self._amplicon)
        rest = self.scan_reads(ReadBatch.of(fragments, multiplicity=2))
        self._decoded.pairs += len(fragments)
        self._decoded.merged_pairs += len(fragments) - len(rest)
        return rest

    def scan_text(self, text: UnparsedText) -> None:
        """Parse and scan some whole records, and note in `text` how many. The unsettled wait for `take_unsettled`."""
        if text.format not in self._parsing:
            self._parsing[text.format] = _text_buffers(text)
        is_file = isinstance(text.source, int)
        nbytes = _CHUNKS_OF_ROOM * FILE_CHUNK_BYTES if is_file else text.stop
        max_inserts = 1 + 2 * (FILE_CHUNK_BYTES if is_file else text.stop) // self._amplicon.length  # in one chunk
        self._make_room_for_unsettled(nbytes, has_qualities=text.fields > QUALITY)
        records = self._room_for_records(max_inserts * (_CHUNKS_OF_ROOM if is_file else 1))
        arguments = self._parsing[text.format], self._unsettled, records, *self._for_groups
        if isinstance(text.source, int):
            end = quick.scan_file(open_file(text.source), text.at, text.stop, self._chunk, max_inserts, *arguments)
        else:
            end = quick.scan_text(text.source, text.stop, *arguments)
        stored, text.records, text.at, text.problem = end
        self._stored += stored

    def take_decoded(self) -> DecodedReads:
        self._close_records()
        tally, edits = self._counts
        taken = replace(self._decoded, tally=tally.copy(), edits=edits.copy())
        self._decoded, tally[:], edits[:] = DecodedReads(tally, edits), 0, 0
        return taken

    def take_unsettled(self, everything: bool) -> list[ReadBatch]:
        if everything:
            self._close_unsettled()
        taken, self._unsettled_batches = self._unsettled_batches, []
        return taken

    def _room_for_records(self, count: int) -> StrandRecords:
        if self._stored + count > len(self._records):
            self._close_records()
        if count > len(self._records):
            self._records = np.empty((2 * count, self._records.shape[1]), np.uint64)
        return self._records[self._stored :]

    def _close_records(self) -> None:
        if self._stored:
            self._decoded.records.append(self._records[: self._stored].copy())
            self._stored = 0

    def _make_room_for_unsettled(self, text_bytes: int, has_qualities: bool) -> None:
        if has_qualities != self._has_qualities or sum(self._unsettled.filled) + text_bytes > len(self._unsettled.data):
            self._close_unsettled()
            if text_bytes > len(self._unsettled.data):
                self._unsettled = UnsettledReads.with_room(3 * text_bytes // 2)
        self._has_qualities = has_qualities

    def _close_unsettled(self) -> None:
        (data, lengths, filled), fields = self._unsettled, 1 + self._has_qualities
        if filled[0]:
            lengths = lengths[: filled[0]].astype(np.int64)
            starts = fields * (np.cumsum(lengths) - lengths)
            reads = Sequences(data[: filled[1]].copy(), starts, lengths, starts + lengths if fields == 2 else None)
            self._unsettled_batches.append(ReadBatch.of(reads))
            filled[:] = 0


class Scanners:
    """A scanner of one pool for each thread that asks. They share the count of repeats."""

    def __init__(self, pool: PoolSpec, repeats: RepeatCounts) -> None:
        self.pool, self.repeats, self._local = pool, repeats, threading.local()

    def of_this_thread(self) -> QuickScanner:
        if not hasattr(self._local, "scanner"):
            self._local.scanner = QuickScanner(self.pool, self.repeats)
        return self._local.scanner


def _bound_steps(pool: PoolSpec, repeats: RepeatCounts, records: StrandRecords) -> tuple[Steps, GroupBuffers]:
    amplicon, layout = pool.amplicon, pool.manifest.layout
    flanks = compile_flanks(amplicon.left, amplicon.right, amplicon.length)
    buffers = GroupBuffers(
        pending=np.empty((3, GROUP_READS), np.int64),
        cuts=np.empty((3, GROUP_READS), np.int64),
        inserts=np.empty(GROUP_READS * longest_likely_insert(flanks), np.uint8),
        messages=np.empty((GROUP_READS, layout.code.message_bytes), np.uint8),
        status=np.empty(GROUP_READS, np.uint8),
        position=np.empty(GROUP_READS, np.int32),
        is_corrected=np.empty(GROUP_READS, bool),
        verified=np.empty(GROUP_READS, np.int64),
    )
    reads = frozen(buffers.inserts), frozen(buffers.verified), frozen(buffers.verified)  # only their types count
    decoder, *decoder_settings = layout.code._decoding_kernel(GROUP_READS)
    corrected = frozen(buffers.messages), frozen(buffers.is_corrected)
    seal = pool.manifest.sealer.unseal_settings(layout.addresses)
    steps = Steps(
        bind(copy_likeliest, *reads, 0, flanks, buffers.inserts, buffers.cuts, returns=0),
        bind(decoder, reads, (buffers.messages, buffers.status, buffers.position), *decoder_settings),
        bind(unseal_rows, *corrected, records, buffers.verified, seal, returns=0),
        bind(count_repeats, records, repeats.table, returns=0),
        min_chimera_length(amplicon),
        max_unoriented_length(amplicon),
    )
    return steps, buffers


def _text_buffers(text: UnparsedText) -> TextBuffers:
    spans = np.empty((text.fields, 2, GROUP_READS), np.int64)
    parse = bind(SEQUENCE_PARSERS[text.format], np.empty(0, np.uint8), 0, 0, spans, False, returns=(0, 0, 0))
    return TextBuffers(parse, spans, text.wanted, np.ones(GROUP_READS, np.uint8), np.empty(GROUP_READS, np.uint8))
