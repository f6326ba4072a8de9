"""The quick pass, which tries one insert per read and so settles most of them.

One kernel call takes a chunk from its text to verified strands, a group of reads at a time. Nothing between its steps
leaves the CPU's cache, and no Python runs between them. Each step is a kernel that other callers use too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastdna.codes.base import Status
from fastdna.decoder.batches import ReadBatch, ReadPairBatch
from fastdna.decoder.scan.accounting import DECODED, Counts, DecodedReads, account_for
from fastdna.decoder.types import PoolSpec
from fastdna.io.text.chunks import UnparsedText
from fastdna.io.text.parsers import FULL, LENGTH, QUALITY, SEQUENCE_PARSERS, START
from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.calls import BoundKernel, bind, call
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences, copy_bytes
from fastdna.kernels.tiles import Reads
from fastdna.pool.repeats import RepeatCounts, count_repeats
from fastdna.pool.seal import StrandRecords, unseal_rows
from fastdna.reads.primers.match import compile_flanks
from fastdna.reads.primers.trim import copy_likeliest, longest_likely_insert, max_unoriented_length, min_chimera_length
from fastdna.reads.splicing import splice_mates

GROUP_READS = 256
_FAILED = Status.FAILED.value
_ROW, _START, _LENGTH = range(3)  # the rows of a table of spans


class Steps(NamedTuple):
    """The kernels that a group goes through, bound to one pool and to one thread's memory."""

    cut: BoundKernel
    correct: BoundKernel
    unseal: BoundKernel
    count: BoundKernel
    min_chimera_length: int
    max_unoriented_length: int


class GroupBuffers(NamedTuple):
    """What one step leaves for the next."""

    pending: Array
    """The spans of the reads that have yet to give a strand."""
    cuts: Array
    """The spans of their inserts, whose rows are columns of `pending`."""
    inserts: Bytes
    messages: Bytes
    status: Bytes
    position: Array
    is_corrected: Array
    verified: Array
    """The columns of `cuts` that bear the seal."""


class UnsettledReads(NamedTuple):
    """The reads of text that gave no strand, each followed by any qualities, since their chunk will be overwritten."""

    data: Bytes
    lengths: Array
    filled: Array
    """The number of reads, and their bytes."""


@step
def _list_pending(reads: Reads, min_chimera_length: int, pending: Array) -> int:
    """A read that is long enough to hold two inserts is left to the thorough pass."""
    (_, starts, lengths), count = reads, np.uint64(0)
    for row in range(len(starts)):
        pending[_ROW, count], pending[_START, count], pending[_LENGTH, count] = row, starts[row], lengths[row]
        count += np.uint64(lengths[row] < min_chimera_length)
    return np.int64(count)


@step
def _keep_unoriented(pending: Array, count: int, outcomes: Bytes, max_length: int) -> int:
    """Where no flank tells a read's orientation, half of the first tries are wrong."""
    kept = 0
    for column in range(count):
        if pending[_LENGTH, column] <= max_length and outcomes[np.uint64(pending[_ROW, column])] < DECODED:
            for field in range(3):
                pending[field, kept] = pending[field, column]
            kept += 1
    return kept


@routine
def _scan_group(
    reads: Reads, multiplicity: Bytes, outcomes: Bytes, records: StrandRecords, counts: Counts, steps: Steps,
    buffers: GroupBuffers,
) -> int:  # fmt: skip
    """Set the outcome of each read that gives a strand. Write the records that are no repeats, and return how many."""
    pending, cuts, inserts, messages, status, position, is_corrected, verified = buffers
    waiting, found = _list_pending(reads, steps.min_chimera_length, pending), 0
    for reverse in range(2):
        cut = call(steps.cut, (reads[0], pending[_START][:waiting], pending[_LENGTH][:waiting], reverse))

        results = messages[:cut], status[:cut], position[:cut]
        call(steps.correct, ((inserts, cuts[_START][:cut], cuts[_LENGTH][:cut]), results))
        for i in range(cut):
            is_corrected[i] = status[i] != _FAILED

        fresh = records[found:]
        sealed = call(steps.unseal, (messages[:cut], is_corrected[:cut], fresh))
        for i in range(sealed):
            insert = np.uint64(verified[i])
            read = pending[_ROW, np.uint64(cuts[_ROW, insert])]
            fresh[i, 0] |= account_for(read, status[insert], position[insert], False, multiplicity, outcomes, counts)
        waiting, found = _keep_unoriented(pending, waiting, outcomes, steps.max_unoriented_length), found + sealed
    return call(steps.count, (records[:found],))


@kernel
def _scan_rows(
    reads: Reads, multiplicity: Bytes, outcomes: Bytes, records: StrandRecords, counts: Counts, steps: Steps,
    buffers: GroupBuffers,
) -> int:  # fmt: skip
    """`_scan_group` for any number of reads."""
    (data, starts, lengths), stored = reads, 0
    for first in range(0, len(starts), GROUP_READS):
        rows = slice(first, first + GROUP_READS)
        group = data, starts[rows], lengths[rows]
        stored += _scan_group(group, multiplicity[rows], outcomes[rows], records[stored:], counts, steps, buffers)
    return stored


@step
def _keep_unsettled(text: Bytes, spans: Array, field: int, outcomes: Bytes, unsettled: UnsettledReads) -> None:
    count, used = unsettled.filled[0], unsettled.filled[1]
    for row in range(len(outcomes)):
        if outcomes[row] < DECODED:
            unsettled.lengths[count] = length = spans[field, LENGTH, row]
            for kept in range(field, len(spans)):  # the bases, and then any qualities
                copy_bytes(text, spans[kept, START, row], length, unsettled.data, used)
                used += length
            count += 1
    unsettled.filled[0], unsettled.filled[1] = count, used


class TextBuffers(NamedTuple):
    parse: BoundKernel
    spans: Array
    field: int
    """Which of the spans are the bases."""
    ones: Bytes
    outcomes: Bytes


@kernel
def _scan_text(
    text: Bytes, stop: int, parsing: TextBuffers, unsettled: UnsettledReads, records: StrandRecords, counts: Counts,
    steps: Steps, buffers: GroupBuffers,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Returns the records written, and then what the parser does: the reads, the place where it stopped, and why."""
    parse, spans, field, ones, all_outcomes = parsing
    stored, reads, at, problem = 0, 0, ZERO, FULL
    while problem == FULL:
        rows, at, problem = call(parse, (text, at, stop))
        group, outcomes = (text, spans[field, START][:rows], spans[field, LENGTH][:rows]), all_outcomes[:rows]
        for row in range(rows):
            outcomes[row] = 0
        stored += _scan_group(group, ones, outcomes, records[stored:], counts, steps, buffers)
        _keep_unsettled(text, spans, field, outcomes, unsettled)
        reads += rows
    return stored, reads, at, problem


class QuickScanner:
    """The memory with which one thread scans for one pool. What it finds gathers until it is taken."""

    def __init__(self, pool: PoolSpec, repeats: RepeatCounts) -> None:
        self._amplicon, self._decoded = pool.amplicon, DecodedReads.none(pool.amplicon.length)
        self._counts = self._decoded.tally, self._decoded.edits
        self._records, self._stored = np.empty((0, pool.manifest.sealer.record_words), np.uint64), 0
        self._steps, self._buffers = _bound_steps(pool, repeats, self._records)
        self._parsing: dict[str, TextBuffers] = {}
        self._unsettled, self._has_qualities = _room_for_unsettled(0), False
        self._unsettled_batches: list[ReadBatch] = []

    def scan_reads(self, batch: ReadBatch) -> Array:
        """Return the rows that gave no strand."""
        reads, outcomes = batch.reads, batch.outcomes.copy()
        reads.check()
        spans, records = (reads.data, reads.starts, reads.lengths), self._room_for(len(reads))
        arguments = frozen(batch.multiplicity), outcomes, records, self._counts, self._steps, self._buffers
        self._stored += _scan_rows(spans, *arguments)
        return np.flatnonzero(outcomes < DECODED)

    def scan_pairs(self, pairs: ReadPairBatch) -> Array:
        """Return the rows that gave no strand."""
        fragments = splice_mates(pairs.first, pairs.second, self._amplicon)
        rest = self.scan_reads(ReadBatch.of(fragments, multiplicity=2))
        self._decoded.pairs += len(fragments)
        self._decoded.merged_pairs += len(fragments) - len(rest)
        return rest

    def scan_text(self, text: UnparsedText) -> None:
        """Parse and scan as far as the records are whole. Those that give no strand wait for `take_unsettled`."""
        if text.format not in self._parsing:
            self._parsing[text.format] = _text_buffers(text)
        parsing, unsettled = self._parsing[text.format], self._unsettled
        has_qualities = len(parsing.spans) > QUALITY
        if has_qualities != self._has_qualities or unsettled.filled[1] + text.stop > len(unsettled.data):
            self._close_unsettled()
        if self._unsettled.filled[1] + text.stop > len(self._unsettled.data):
            self._unsettled = _room_for_unsettled(2 * text.stop)
        self._has_qualities = has_qualities
        records = self._room_for(2 * text.stop // self._amplicon.length)
        arguments = parsing, self._unsettled, records, self._counts, self._steps, self._buffers
        stored, text.records, text.at, text.problem = _scan_text(text.data, text.stop, *arguments)
        self._stored += stored

    def take_decoded(self) -> DecodedReads:
        self._close_records()
        tally, edits = self._counts
        taken, self._decoded = (
            replace(self._decoded, tally=tally.copy(), edits=edits.copy()),
            DecodedReads(tally, edits),
        )
        tally[:], edits[:] = 0, 0
        return taken

    def take_unsettled(self, everything: bool) -> list[ReadBatch]:
        if everything:
            self._close_unsettled()
        taken, self._unsettled_batches = self._unsettled_batches, []
        return taken

    def _room_for(self, count: int) -> StrandRecords:
        if self._stored + count > len(self._records):
            self._close_records()
        if count > len(self._records):
            self._records = np.empty((2 * count, self._records.shape[1]), np.uint64)
        return self._records[self._stored :]

    def _close_records(self) -> None:
        if self._stored:
            self._decoded.records.append(self._records[: self._stored].copy())
            self._stored = 0

    def _close_unsettled(self) -> None:
        (data, lengths, filled), fields = self._unsettled, 1 + self._has_qualities
        if filled[0]:
            lengths = lengths[: filled[0]].copy()
            starts = fields * (np.cumsum(lengths) - lengths)
            reads = Sequences(data[: filled[1]].copy(), starts, lengths, starts + lengths if fields == 2 else None)
            self._unsettled_batches.append(ReadBatch.of(reads))
            filled[:] = 0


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


def _room_for_unsettled(nbytes: int) -> UnsettledReads:
    return UnsettledReads(np.empty(nbytes, np.uint8), np.empty(nbytes, np.int64), np.zeros(2, np.int64))
