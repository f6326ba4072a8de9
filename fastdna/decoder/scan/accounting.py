"""What the reads that decode on their own add up to: strands, outcomes and corrected edits."""

from dataclasses import dataclass, field

import numpy as np

from fastdna.codes.results import Status
from fastdna.decoder.batches import ReadOutcome
from fastdna.kernels.jit import Array, Bytes, step
from fastdna.pool.observations import Evidence, one_read_of
from fastdna.pool.seal import StrandRecords

EDIT_KINDS = ("substitution", "deletion", "insertion")
MIN_DECODED_OUTCOME = ReadOutcome.CLEAN.value
"""A read has given a strand if its `ReadOutcome` is this or more."""

_CLEAN, _CORRECTED, _SEARCH = Status.CLEAN.value, Evidence.CORRECTED.value, Evidence.SEARCH.value
_ERASURES = ReadOutcome.ERASURES.value

Counts = tuple[Array, Array]
"""The `tally` and `edits` of `DecodedReads`."""


@dataclass
class DecodedReads:
    tally: Array
    """The reads that gave a strand, by outcome."""
    edits: Array
    """The corrected edits, by kind and position in the insert."""
    records: list[StrandRecords] = field(default_factory=list)
    """The verified strands, without the repeats that were only counted."""
    pairs: int = 0
    merged_pairs: int = 0

    @classmethod
    def none(cls, insert_length: int) -> "DecodedReads":
        return cls(np.zeros(len(ReadOutcome), np.int64), np.zeros((len(EDIT_KINDS), insert_length + 1), np.int64))

    def add(self, other: "DecodedReads") -> None:
        self.tally += other.tally
        self.edits += other.edits
        self.records += other.records
        self.pairs += other.pairs
        self.merged_pairs += other.merged_pairs


@step
def account_for(
    read: int, status: int, position: int, filled: bool, multiplicity: Bytes, outcomes: Bytes, counts: Counts
) -> np.uint64:
    """Note what a verified insert shows of its read, and return its record's vote. A chimera counts by its first."""
    (tally, edits), row = counts, np.uint64(read)
    if outcomes[row] < MIN_DECODED_OUTCOME:
        outcomes[row] = _ERASURES if filled else MIN_DECODED_OUTCOME + status
        tally[outcomes[row]] += multiplicity[row]
    edits[np.uint64(max(status - 1, 0)), np.uint64(max(position, 0))] += (status != _CLEAN) & (not filled)
    return one_read_of(_SEARCH if filled else _CORRECTED + (status == _CLEAN))
