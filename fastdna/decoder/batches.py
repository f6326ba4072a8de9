"""Reads on their way to the decoder: mates merged, and each row tagged with what has become of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.reads.pairs import merge_pairs


class ReadOutcome(IntEnum):
    """What became of a read. The names, in lower case, are keys of the report, and must not change."""

    NO_INSERT = 0  # nothing in it could be an insert
    UNSETTLED = 1  # it has an insert, but that gave no verified strand
    OTHER_POOL = 2  # its insert is a codeword without this pool's seal
    CLEAN = 3
    SUBSTITUTION = 4
    DELETION = 5
    INSERTION = 6
    ERASURES = 7
    SEARCH = 8
    CONSENSUS = 9
    ASSEMBLY = 10

    @property
    def is_decoded(self) -> bool:
        return self >= ReadOutcome.CLEAN


DECODED = np.array([outcome.is_decoded for outcome in ReadOutcome])
"""Selects, from a tally, the reads that gave a strand."""


def tally_of(outcomes: Array, multiplicity: Array) -> Array:
    """Reads by outcome."""
    return np.bincount(outcomes, multiplicity, len(ReadOutcome)).astype(np.int64)


@dataclass(frozen=True)
class ReadBatch:
    """A row for each single read or merged pair."""

    reads: Sequences
    multiplicity: Bytes
    """How many reads of the input a row stands for."""
    outcomes: Bytes

    @classmethod
    def of(cls, reads: Sequences, multiplicity: int = 1) -> "ReadBatch":
        return cls(reads, np.full(len(reads), multiplicity, np.uint8), np.zeros(len(reads), np.uint8))

    @classmethod
    def concatenate(cls, batches: Sequence["ReadBatch"]) -> "ReadBatch":
        """A packed copy."""
        nothing = np.empty(0, np.uint8)
        reads = [batch.reads for batch in batches if len(batch)]
        multiplicity = np.concatenate([nothing, *(batch.multiplicity for batch in batches)])
        return cls(
            Sequences.concatenate(reads), multiplicity, np.concatenate([nothing, *(b.outcomes for b in batches)])
        )

    def __len__(self) -> int:
        return len(self.reads)

    def __getitem__(self, rows: slice | Array) -> "ReadBatch":
        return ReadBatch(self.reads[rows], self.multiplicity[rows], self.outcomes[rows])

    @property
    def nbytes(self) -> int:
        return self.reads.data.nbytes + 26 * len(self)

    @property
    def read_count(self) -> int:
        return int(self.multiplicity.sum())

    def packed(self) -> "ReadBatch":
        return ReadBatch.concatenate([self])

    def tally(self) -> Array:
        return tally_of(self.outcomes, self.multiplicity)

    def merged(self) -> "ReadBatch":
        return self


@dataclass(frozen=True)
class ReadPairBatch:
    """Mates that wait for a worker thread to merge them."""

    first: Sequences
    second: Sequences

    @classmethod
    def concatenate(cls, batches: Sequence["ReadPairBatch"]) -> "ReadPairBatch":
        first, second = [batch.first for batch in batches], [batch.second for batch in batches]
        return cls(Sequences.concatenate(first), Sequences.concatenate(second))

    def __len__(self) -> int:
        return 2 * len(self.first)

    read_count = property(__len__)

    def __getitem__(self, rows: slice | Array) -> "ReadPairBatch":
        return ReadPairBatch(self.first[rows], self.second[rows])

    def packed(self) -> "ReadPairBatch":
        return ReadPairBatch.concatenate([self])

    @property
    def nbytes(self) -> int:
        return self.first.data.nbytes + self.second.data.nbytes

    def merged(self) -> ReadBatch:
        """The merged pairs, and the mates of the rest as single reads."""
        sequences, merged = merge_pairs(self.first, self.second)
        singles = [ReadBatch.of(mates[~merged]) for mates in (self.first, self.second)]
        return ReadBatch.concatenate([ReadBatch.of(sequences[merged], multiplicity=2), *singles])


Batch = ReadBatch | ReadPairBatch
