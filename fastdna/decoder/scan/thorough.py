"""The thorough pass: every plausible insert of a read, and every plausible merge of a pair, with Ns filled in."""

from dataclasses import replace

import numpy as np

from fastdna.codes.results import Status
from fastdna.decoder.batches import Batch, ReadBatch, ReadOutcome, ReadPairBatch
from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME, Counts, DecodedReads, account_for
from fastdna.decoder.scan.fillings import Filler
from fastdna.decoder.scan.scanner import Scanners
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import verify_inserts
from fastdna.reads.doubtful_bases import doubtful_rows
from fastdna.reads.erasures import MAX_CODEWORDS, MAX_CROPPED_BASES
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.pairs_by_length import overlaps_by_primers
from fastdna.reads.primers.amplicon import Inserts
from fastdna.reads.primers.trim import find_inserts
from fastdna.runtime.monitor import Timings

_SEAL_BITS_KEPT = 8  # so that all the fillings of one insert together give a wrong strand once in 256 at worst
# Under these codes, errors almost never turn one codeword into another. So one without the seal is of another pool.
_STRICT_CODES = ("edit", "gc", "edit-b")
_REPEAT_REACH = 64  # how many of a read's strands are compared, so that a long chimera costs linear time


def decode_thoroughly(batch: Batch, scanners: Scanners, timings: Timings) -> tuple[DecodedReads, ReadBatch]:
    """For the reads that the quick pass left. Returns those that still give no strand too."""
    decoder = _BatchDecoder(scanners, timings)
    if isinstance(batch, ReadPairBatch):
        undecoded = decoder.decode_pairs(batch.first, batch.second)
    else:
        undecoded = _with_concatemers(batch, decoder.decode_every_cut(batch), scanners.pool)
    return decoder.decoded, undecoded


def _with_concatemers(batch: ReadBatch, undecoded: Array, pool: PoolSpec) -> ReadBatch:
    """Without primers, only the strands at a read's ends can be cut out, and assembly must find those in between.

    So a long read is kept even if it gave a strand. It has been counted, and now stands for no read.
    """
    amplicon = pool.amplicon
    if amplicon.left or amplicon.right:
        return batch[undecoded]
    is_counted = batch.reads.lengths >= 2 * amplicon.length
    is_counted[undecoded] = False
    if not is_counted.any():
        return batch[undecoded]
    return ReadBatch.concatenate([batch[undecoded], ReadBatch.of(batch.reads[is_counted], multiplicity=0)])


def decode_batch(batch: ReadBatch, scanners: Scanners, timings: Timings) -> tuple[DecodedReads, Bytes]:
    """Both passes at once, whatever became of the reads before. Also returns their new outcomes."""
    decoder, batch = _BatchDecoder(scanners, timings), replace(batch, outcomes=np.zeros_like(batch.outcomes))
    decoder.decode_reads(batch)
    return decoder.decoded, batch.outcomes


class _BatchDecoder:
    """Collects the strands and counts of the reads that decode."""

    def __init__(self, scanners: Scanners, timings: Timings) -> None:
        self._pool, self._scanners, self._timings = scanners.pool, scanners, timings
        self.decoded = DecodedReads.none(self._pool.amplicon.length)

    def decode_pairs(self, first: Sequences, second: Sequences) -> ReadBatch:
        """Join the mates in each plausible way, and then try them alone: they may be no pair, or one may be bad."""
        is_joined, is_decoded = np.zeros(len(first), bool), np.zeros(len(first), bool)
        failures: list[tuple[ReadBatch, Array]] = []  # the likeliest join of each pair, and the pair's row
        # A merge gives a very low quality wherever mates disagree. Filling all of those would add a tenth to the scan.
        has_low_quality = np.zeros(len(first), bool)
        has_low_quality[doubtful_rows(first)] = has_low_quality[doubtful_rows(second)] = True

        def try_joining(rows: Array, overlaps: Array | None) -> None:
            with self._timings.stage("merge pairs", "reads"):
                sequences, merged = merge_pairs(first[rows], second[rows], overlaps)
            if len(rows := rows[merged]):
                whole, failed = self.decode_reads(
                    ReadBatch.of(sequences[merged], multiplicity=2), has_low_quality[rows]
                )
                is_first_join = ~is_joined[rows[failed]]
                failures.append((whole[is_first_join], rows[failed][is_first_join]))
                is_joined[rows], is_decoded[np.delete(rows, failed)] = True, True

        try_joining(np.arange(len(first)), None)
        apart = np.flatnonzero(~is_joined)
        short, overlaps = overlaps_by_primers(first[apart], second[apart], self._pool.amplicon)
        for indel in (0, 1, -1):  # a deletion from the molecule lengthens the overlap
            if (is_open := ~is_decoded[apart[short]]).any():
                try_joining(apart[short][is_open], overlaps[is_open] + indel)
        self.decoded.merged_pairs += int(np.count_nonzero(is_joined))

        # Joined mates that are both too short to hold the insert are not worth trying alone.
        may_span = np.maximum(first.lengths, second.lengths) >= self._pool.amplicon.length - MAX_CROPPED_BASES
        rows = np.flatnonzero(~is_decoded & (~is_joined | may_span))
        mates = [self.decode_reads(ReadBatch.of(reads[rows])) for reads in (first, second)]
        stays_joined = is_joined & ~is_decoded
        stays_joined[np.delete(rows, np.intersect1d(mates[0][1], mates[1][1]))] = False
        kept = [(whole[stays_joined[places]], places[stays_joined[places]]) for whole, places in failures]
        for mate, places in mates:
            is_alone = ~stays_joined[rows[places]]
            kept.append((mate[is_alone], rows[places][is_alone]))
        order = np.argsort(np.concatenate([pairs for _, pairs in kept]), kind="stable")  # so that groups leave no trace
        return ReadBatch.concatenate([batch for batch, _ in kept])[order]

    def decode_reads(self, batch: ReadBatch, may_erase: Array | None = None) -> tuple[ReadBatch, Array]:
        """Both passes, which set the outcomes. Returns the reads that gave no strand, with their row numbers."""
        if not len(batch):
            return batch, np.empty(0, np.int64)
        with self._timings.stage("quick pass", "reads"):
            rows = (scanner := self._scanners.of_this_thread()).scan_reads(batch)
            self.decoded.add(scanner.take_decoded())
        unsettled = batch[rows]
        rest = self.decode_every_cut(unsettled, None if may_erase is None else may_erase[rows])
        batch.outcomes[rows] = unsettled.outcomes
        return unsettled[rest], rows[rest]

    def decode_every_cut(self, batch: ReadBatch, may_erase: Array | None = None) -> Array:
        """Try every plausible insert, also with its Ns filled in. Returns the rows that gave no strand.

        `may_erase` limits the reads whose bases of very low quality are then taken for Ns too.
        """
        if len(batch):
            with self._timings.stage("find inserts", "reads", len(batch)):
                inserts = find_inserts(batch.reads, self._pool.amplicon, thorough=True)
            self._attempt(inserts, batch, filled=False)
            for filled in self._filler(batch).candidates(batch.reads, inserts, may_erase):
                self._attempt(filled, batch, filled=True)
        return np.flatnonzero(batch.outcomes < MIN_DECODED_OUTCOME)

    def _filler(self, batch: ReadBatch) -> Filler:
        layout, unsettled = self._pool.manifest.layout, ReadOutcome.UNSETTLED.value
        limit = min(max(2 ** (layout.check_bits - _SEAL_BITS_KEPT), 4), MAX_CODEWORDS)
        return Filler(self._pool.amplicon, layout.code, limit, lambda read: batch.outcomes[read] <= unsettled)

    def _attempt(self, inserts: Inserts, batch: ReadBatch, filled: bool) -> None:
        """Verify candidates, and raise each read's outcome to what they show. `filled` ones judge no failure."""
        manifest, outcomes, read = self._pool.manifest, batch.outcomes, frozen(inserts.read)
        if not len(read):
            return
        with self._timings.stage("inner code", "inserts", len(read)):
            rows, records, decoded = verify_inserts(inserts.sequences, manifest)
        if not filled:
            outcomes[read] = np.maximum(outcomes[read], ReadOutcome.UNSETTLED.value)
            if manifest.layout.code_name in _STRICT_CODES:
                outcomes[read[decoded.status == Status.CLEAN.value]] = ReadOutcome.OTHER_POOL.value
        count = _drop_repeats(rows, records, read, decoded.status)
        rows, records, counts = rows[:count], records[:count], (self.decoded.tally, self.decoded.edits)
        _account(
            rows, read, decoded.status, decoded.position, filled, frozen(batch.multiplicity), outcomes, records, counts
        )
        self.decoded.records.append(self._scanners.repeats.without_repeats(records))


@kernel
def _drop_repeats(rows: Array, records: StrandRecords, read: Array, status: Bytes) -> int:
    """Keep a strand once for each read, by its cleanest candidate. Returns how many of the first rows are kept."""
    count = 0
    for i in range(len(rows)):
        place = count
        for earlier in range(count - 1, max(count - _REPEAT_REACH, 0) - 1, -1):
            if read[rows[earlier]] != read[rows[i]]:
                break
            if records[earlier, 0] == records[i, 0]:
                place = earlier
        if place == count or status[rows[i]] < status[rows[place]]:
            rows[place] = rows[i]
            for word in range(records.shape[1]):
                records[place, word] = records[i, word]
        count += place == count
    return count


@kernel
def _account(
    rows: Array, read: Array, status: Bytes, position: Array, filled: bool, multiplicity: Bytes,
    outcomes: Bytes, records: StrandRecords, counts: Counts,
) -> None:  # fmt: skip
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        records[i, 0] |= account_for(read[row], status[row], position[row], filled, multiplicity, outcomes, counts)
