"""The two passes of a pool's scan, with a result for each read in place of a store of strands."""

from typing import NamedTuple

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME, Counts, DecodedReads
from fastdna.decoder.scan.fillings import Filler
from fastdna.decoder.scan.quick import GROUP_READS, GroupBuffers, Steps, scan_group
from fastdna.decoder.scan.scanner import bound_steps
from fastdna.decoder.store.repeats import RepeatCounts
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.tiles import Reads
from fastdna.pool.observations import ADDRESS_BITS
from fastdna.pool.seal import Sealer, StrandRecords
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.trim import find_inserts

_FAILED = Status.FAILED.value
_LENGTH_MASK = np.uint64((1 << ADDRESS_BITS) - 1)


class Values(NamedTuple):
    """A row for each read."""

    records: StrandRecords
    """The value's length, and then its bytes in whole words. It is arbitrary where the status is FAILED."""
    status: Bytes

    def sequences(self) -> Sequences:
        """The values, with an empty row for each read that failed."""
        lengths = self.records[:, 0].astype(np.int64) * (self.status != _FAILED)
        starts = 8 + self.records.strides[0] * np.arange(len(lengths))
        return Sequences(self.records.view(np.uint8).reshape(-1), starts, lengths)


class RecordScanner:
    """It keeps its buffers between batches, so only one thread may use it at a time."""

    def __init__(self, amplicon: Amplicon, code: Code, sealer: Sealer, check_bits: int) -> None:
        self._amplicon, self._code, self._sealer = amplicon, code, sealer
        self._max_codewords = 1 << sealer.seal_bits - sealer.try_bits - check_bits
        self._lengths = sealer.payload_bytes + 1  # how many there are, and so the limit of an address
        self._group_records = np.empty((GROUP_READS, sealer.record_words), np.uint64)
        counts = DecodedReads.none(amplicon.length)
        steps = bound_steps(amplicon, code, sealer, self._lengths, RepeatCounts(0))
        self._for_groups = np.ones(GROUP_READS, np.uint8), self._group_records, (counts.tally, counts.edits), *steps

    def quick_pass(self, reads: Sequences, values: Values) -> None:
        values.status[:] = 0
        _scan_values((reads.data, reads.starts, reads.lengths), values.records, values.status, *self._for_groups)

    def thorough_pass(self, reads: Sequences, rows: Array, values: Values) -> None:
        """For the `reads` that failed, which have these `rows` in `values`."""
        tested = np.zeros(len(reads), np.int64)
        inserts = find_inserts(reads, self._amplicon, thorough=True)
        self._attempt(inserts, tested, rows, values, is_filled=False)

        def is_unsettled(read: Array) -> Array:
            return (values.status[rows[read]] == _FAILED) & (tested[read] < self._max_codewords)

        for filled in Filler(self._amplicon, self._code, self._max_codewords, is_unsettled).candidates(reads, inserts):
            self._attempt(filled, tested, rows, values, is_filled=True)

    def _attempt(self, inserts: Inserts, tested: Array, rows: Array, values: Values, is_filled: bool) -> None:
        if not len(inserts.read):
            return
        decoded, read = self._code.decode(inserts.sequences, threads=1), frozen(inserts.read)
        is_tested = decoded.ok
        _limit_codewords(frozen(decoded.messages), read, self._max_codewords, tested, is_tested)
        sealed, records = self._sealer.unseal(decoded.messages, is_tested, self._lengths)
        records[:, 0] &= _LENGTH_MASK
        places, status = rows[read[sealed]], decoded.status[sealed]
        values.records[places] = records
        values.status[places] = np.maximum(status, Status.SUBSTITUTION.value * is_filled)
        # A chimera of two oligos has no one value.
        is_disputed = (values.records[places] != records).any(axis=1)
        values.status[places[is_disputed]], tested[read[sealed[is_disputed]]] = _FAILED, self._max_codewords


@kernel
def _scan_values(
    reads: Reads, records: StrandRecords, status: Bytes, ones: Bytes, found: StrandRecords, counts: Counts,
    steps: Steps, buffers: GroupBuffers,
) -> None:  # fmt: skip
    """`status` starts as zeros, and holds the outcomes of a group while that is scanned."""
    data, starts, lengths = reads
    for first in range(0, len(starts), GROUP_READS):
        rows = slice(first, first + GROUP_READS)
        outcomes, placed = status[rows], records[rows]
        for i in range(scan_group((data, starts[rows], lengths[rows]), ones, outcomes, found, counts, steps, buffers)):
            read = np.uint64(buffers.origins[i])
            placed[read, 0] = found[i, 0] & _LENGTH_MASK
            for word in range(1, found.shape[1]):
                placed[read, word] = found[i, word]
        for row in range(len(outcomes)):
            outcomes[row] = outcomes[row] - MIN_DECODED_OUTCOME if outcomes[row] >= MIN_DECODED_OUTCOME else _FAILED


@kernel
def _limit_codewords(messages: Bytes, read: Array, limit: int, tested: Array, is_tested: Array) -> None:
    """Leave only the first few different codewords of each read, since each is a chance for a wrong value to pass."""
    first = 0
    for row in range(len(read)):
        first = first if read[row] == read[first] else row
        is_new = is_tested[row] and tested[read[row]] < limit
        for earlier in range(first, row if is_new else first):
            column = 0
            while (
                is_tested[earlier] and column < messages.shape[1] and messages[earlier, column] == messages[row, column]
            ):
                column += 1
            is_new &= column < messages.shape[1]
        is_tested[row] = is_new
        tested[read[row]] += is_new
