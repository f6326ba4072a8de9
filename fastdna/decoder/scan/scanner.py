"""The memory that each thread keeps for the quick pass, and the calls of its kernels."""

import threading
from dataclasses import replace
from functools import cached_property

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.inputs.reading import Chunk, UnparsedMates
from fastdna.decoder.scan import quick
from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME, DecodedReads
from fastdna.decoder.scan.quick import GROUP_READS, GroupBuffers, Steps, TextBuffers
from fastdna.decoder.scan.quick_pairs import PairBuffers, scan_paired_text
from fastdna.decoder.scan.unsettled import UnsettledReads, has_room
from fastdna.decoder.store.repeats import RepeatCounts, count_repeats
from fastdna.decoder.types import PoolSpec
from fastdna.io.text.chunks import UnparsedText
from fastdna.io.text.lines import PADDING
from fastdna.io.text.parsers import QUALITY, SEQUENCE_PARSERS
from fastdna.kernels.calls import bind, with_packed_settings
from fastdna.kernels.file_reads import open_file
from fastdna.kernels.jit import Array, frozen
from fastdna.pool.seal import Sealer, StrandRecords, unseal_rows
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.match import compile_flanks
from fastdna.reads.primers.trim import copy_likeliest, longest_likely_insert, max_unoriented_length, min_chimera_length
from fastdna.reads.splicing import room_for_fragments, splice, splice_mates

FILE_CHUNK_BYTES = 1 << 18
"""What the kernel reads of a file at a time. It stays in the CPU's second-level cache."""
_SPARE_BYTES = 3 << 20  # the results that may gather, beyond the most that the next chunk could give
_SPARE_FILE_BYTES = 4 << 20
"""Further room for the unsettled reads of a plain file. Elsewhere a longer thorough pass would stall decompression."""


class QuickScanner:
    """Scans for one pool on one thread. What it finds gathers until it is taken."""

    def __init__(self, pool: PoolSpec, repeats: RepeatCounts) -> None:
        self._amplicon, self._decoded = pool.amplicon, DecodedReads.none(pool.amplicon.length)
        layout, sealer = pool.manifest.layout, pool.manifest.sealer
        self._records, self._stored = np.empty((0, sealer.record_words), np.uint64), 0
        self._counts = self._decoded.tally, self._decoded.edits
        self._for_groups = self._counts, *bound_steps(pool.amplicon, layout.code, sealer, layout.addresses, repeats)
        self._parsing: dict[str, TextBuffers] = {}
        self._chunk = np.empty(FILE_CHUNK_BYTES + PADDING, np.uint8)
        self._unsettled: tuple[UnsettledReads, ...] = ()  # one for each file that is being scanned
        self._has_qualities = False
        self._unsettled_batches: list[Batch] = []

    def scan(self, chunk: Chunk) -> None:
        """The reads that give no strand wait for `take_unsettled`."""
        if isinstance(chunk, UnparsedText):
            self._scan_text(chunk)
        elif isinstance(chunk, UnparsedMates):
            self._scan_paired_text(chunk)
        else:
            if isinstance(chunk, ReadPairBatch):
                rows = self._scan_pairs(chunk)
            else:
                rows = self.scan_reads(replace(chunk, outcomes=chunk.outcomes.copy()))
            self._close_unsettled()
            self._unsettled_batches.append(chunk[rows].packed())

    def scan_reads(self, batch: ReadBatch) -> Array:
        """Set the outcomes of the rows that give a strand, and return the other rows."""
        reads, outcomes = batch.reads, batch.outcomes
        reads.check()
        spans, records = (reads.data, reads.starts, reads.lengths), self._room_for_records(len(reads))
        self._stored += quick.scan_rows(spans, frozen(batch.multiplicity), outcomes, records, *self._for_groups)
        return np.flatnonzero(outcomes < MIN_DECODED_OUTCOME)

    def take_decoded(self) -> DecodedReads:
        self._close_records()
        tally, edits = self._counts
        taken = replace(self._decoded, tally=tally.copy(), edits=edits.copy())
        self._decoded, tally[:], edits[:] = DecodedReads(tally, edits), 0, 0
        return taken

    def take_unsettled(self, everything: bool) -> list[Batch]:
        if everything:
            self._close_unsettled()
        taken, self._unsettled_batches = self._unsettled_batches, []
        return taken

    def _scan_pairs(self, pairs: ReadPairBatch) -> Array:
        fragments = splice_mates(pairs.first, pairs.second, self._amplicon.oligo_length)
        rest = self.scan_reads(ReadBatch.of(fragments, multiplicity=2))
        self._decoded.pairs += len(fragments)
        self._decoded.merged_pairs += len(fragments) - len(rest)
        return rest

    def _scan_text(self, text: UnparsedText) -> None:
        if text.format not in self._parsing:
            self._parsing[text.format] = _text_buffers(text)
        chunk_bytes, more = (FILE_CHUNK_BYTES, _SPARE_FILE_BYTES) if isinstance(text.source, int) else (text.stop, 0)
        [unsettled] = self._room_for_unsettled(1, chunk_bytes, text.fields > QUALITY, more)
        records = self._room_for_records(self._max_inserts(chunk_bytes))
        arguments = self._parsing[text.format], unsettled, records, *self._for_groups
        if isinstance(text.source, int):
            max_inserts = self._max_inserts(chunk_bytes)
            end = quick.scan_file(open_file(text.source), text.at, text.stop, self._chunk, max_inserts, *arguments)
        else:
            end = quick.scan_text(text.source, text.stop, *arguments)
        stored, text.records, text.at, text.problem = end
        self._stored += stored

    def _scan_paired_text(self, mates: UnparsedMates) -> None:
        first, second, layout = mates.first, mates.second, mates.layout
        assert not isinstance(first.source, int) and not isinstance(second.source, int)
        checks = layout.has_suffix, layout.fragment_length > 0
        unsettled = self._room_for_unsettled(2, max(first.stop, second.stop), has_qualities=True)
        records = self._room_for_records(self._max_inserts(first.stop + second.stop))
        arguments = *checks, self._pair_buffers, (unsettled[0], unsettled[1]), records, *self._for_groups
        end = scan_paired_text(first.source, first.at, second.source, second.at, *arguments)
        stored, mates.pairs, settled, first.at, second.at = end
        self._stored += stored
        self._decoded.pairs += mates.pairs
        self._decoded.merged_pairs += settled

    @cached_property
    def _pair_buffers(self) -> PairBuffers:
        fragments = room_for_fragments(GROUP_READS, length := self._amplicon.oligo_length)
        mates = tuple(map(frozen, fragments))  # only their types count
        spans, twos = np.empty((2, QUALITY + 1, 2, GROUP_READS), np.int64), np.full(GROUP_READS, 2, np.uint8)
        return PairBuffers(bind(splice, mates, mates, length, *fragments), spans, *fragments, twos, np.empty_like(twos))

    def _max_inserts(self, text_bytes: int) -> int:
        """No code corrects an insert that has lost half of its bases."""
        return 1 + 2 * text_bytes // self._amplicon.length

    def _room_for_records(self, count: int) -> StrandRecords:
        if self._stored + count > len(self._records):
            self._close_records()
        if count > len(self._records):
            words = self._records.shape[1]
            self._records = np.empty((count + _SPARE_BYTES // (8 * words), words), np.uint64)
        return self._records[self._stored :]

    def _close_records(self) -> None:
        if self._stored:
            self._decoded.records.append(self._records[: self._stored].copy())
            self._stored = 0

    def _room_for_unsettled(
        self, files: int, chunk_bytes: int, has_qualities: bool, more: int = 0
    ) -> tuple[UnsettledReads, ...]:
        """Room for every read of a chunk."""
        fits = len(self._unsettled) == files and has_qualities == self._has_qualities
        if not (fits and all(has_room(one, chunk_bytes) for one in self._unsettled)):
            self._close_unsettled()
        if len(self._unsettled) != files or not has_room(self._unsettled[0], chunk_bytes):
            room = chunk_bytes + _SPARE_BYTES + more
            self._unsettled = tuple(UnsettledReads.with_room(room) for _ in range(files))
        self._has_qualities = has_qualities
        return self._unsettled

    def _close_unsettled(self) -> None:
        if self._unsettled and self._unsettled[0].filled[0]:
            first, *second = (one.take(self._has_qualities) for one in self._unsettled)
            self._unsettled_batches.append(ReadPairBatch(first, *second) if second else ReadBatch.of(first))


class Scanners:
    """A scanner of one pool for each thread that asks. They share the count of repeats."""

    def __init__(self, pool: PoolSpec, repeats: RepeatCounts) -> None:
        self.pool, self.repeats, self._local = pool, repeats, threading.local()

    def of_this_thread(self) -> QuickScanner:
        if not hasattr(self._local, "scanner"):
            self._local.scanner = QuickScanner(self.pool, self.repeats)
        return self._local.scanner


def bound_steps(
    amplicon: Amplicon, code: Code, sealer: Sealer, addresses: int, repeats: RepeatCounts
) -> tuple[Steps, GroupBuffers]:
    """The steps of the quick pass for strands with so many `addresses`, and memory for one thread."""
    flanks = compile_flanks(amplicon.left, amplicon.right, amplicon.length)
    buffers = GroupBuffers(
        pending=np.empty((3, GROUP_READS), np.int64),
        cuts=np.empty((3, GROUP_READS), np.int64),
        inserts=np.empty(GROUP_READS * longest_likely_insert(flanks), np.uint8),
        messages=np.empty((GROUP_READS, code.message_bytes), np.uint8),
        status=np.empty(GROUP_READS, np.uint8),
        position=np.empty(GROUP_READS, np.int32),
        is_corrected=np.empty(GROUP_READS, bool),
        verified=np.empty(GROUP_READS, np.int64),
        origins=np.empty(GROUP_READS, np.int64),
    )
    reads = frozen(buffers.inserts), frozen(buffers.verified), frozen(buffers.verified)  # only their types count
    decoder, *decoder_settings = code._decoding_kernel(GROUP_READS)
    correct = bind(decoder, reads, (buffers.messages, buffers.status, buffers.position), *decoder_settings)
    corrected = frozen(buffers.messages), frozen(buffers.is_corrected)
    seal, records = sealer.unseal_settings(addresses), np.empty((0, sealer.record_words), np.uint64)
    steps = Steps(
        bind(copy_likeliest, *reads, 0, flanks, buffers.inserts, buffers.cuts, returns=0),
        with_packed_settings(correct, replaced=2),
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
