"""Hash tables of k-mers, to tell quickly whether a read is like some known sequences, in either orientation."""

import math
from typing import Any

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, ZERO
from fastdna.kernels.hashing import scramble
from fastdna.kernels.intrinsics import load_u64
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.kmers import roll, signed
from fastdna.kernels.sequences import Sequences

Word = Any

FALSE_MATCH_RATE = 1e-3
"""Of a `StrandIndex`, per read of another pool."""
_MAX_K = 31
_COUNTED_K = 16
_COUNT_BITS = 23
_ABUNDANT_COUNT = 8  # far above the count that a slot gets by chance from a sample of a few million bases
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class StrandIndex:
    """The k-mers that tile some strands from end to end. A noisy read of one of them nearly always holds one intact.

    A slot holds 32 bits of a k-mer's hash, and a later k-mer may overwrite it. So the order of adding matters.
    """

    def __init__(self, strands: int, length: int) -> None:
        """Make room for so many strands of that length."""
        self.k = self.choose_k(strands, length)
        self._table = np.zeros(self.nbytes(strands, length) // 4, np.uint32)

    @staticmethod
    def choose_k(strands: int, length: int) -> int:
        """Short k-mers survive errors best, so k is the least at which unrelated reads seldom match."""
        pairs = 2 * length * max(1, strands) * length / 16  # a read's k-mers on both strands, times those in the table
        return min(math.ceil(math.log(pairs / FALSE_MATCH_RATE, 4)), _MAX_K)

    @classmethod
    def nbytes(cls, strands: int, length: int) -> int:
        """At least three slots per k-mer, so that few are overwritten."""
        return 4 << (3 * max(1, strands * (length // cls.choose_k(strands, length)))).bit_length()

    def add(self, strands: Bytes) -> None:
        _add_tiles(frozen(strands), self.k, self._table)

    def matches(self, reads: Sequences) -> Array:
        """Whether each read holds one of the k-mers."""
        found = np.empty(len(reads), bool)
        _find_any(reads.data, reads.starts, reads.lengths, self.k, self._table, found)
        return found


class KmerCounts:
    """How often each k-mer occurs in a sample of reads."""

    def __init__(self, sample: Sequences) -> None:
        self._counts = np.zeros(1 << _COUNT_BITS, np.uint8)
        self._visit(sample, count=True)

    def abundant(self, reads: Sequences) -> Array:
        """Whether three quarters of each read is common in the sample, as in a primer dimer or a small genome."""
        return 4 * self._visit(reads, count=False) >= 3 * (reads.lengths - _COUNTED_K + 1)

    def holds_abundant(self, reads: Sequences) -> Array:
        """Whether any k-mer of each read is common in the sample, as that of a primer is."""
        return self._visit(reads, count=False) > 0

    def _visit(self, reads: Sequences, count: bool) -> Array:
        common = np.empty(len(reads), np.int64)
        _count_kmers(reads.data, reads.starts, reads.lengths, count, self._counts, common)
        return common


def hash_reads(reads: Sequences) -> Array:
    """A 64-bit hash of each read's letters."""
    hashes = np.empty(len(reads), np.uint64)
    _hash_rows(reads.data, reads.starts, reads.lengths, hashes)
    return hashes


@step
def _roll(forward: int, backward: int, letter: int, k: int) -> tuple[int, int]:
    return roll(forward, backward, signed(BASE_NUMBERS[letter] & 3), k)  # N counts as A


@step
def _slot_and_tag(forward: Word, backward: Word, slots: int) -> tuple[Word, Word]:
    """Both orientations hash as the smaller of the two. No tag is 0, which marks an empty slot."""
    mixed = np.uint64(min(forward, backward) + 1) * _GOLDEN
    return (mixed >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32), np.uint32(mixed >> np.uint64(8) | np.uint64(1))


@kernel
def _add_tiles(strands: Bytes, k: int, table: Array) -> None:
    for row in range(len(strands)):
        for start in range(0, strands.shape[1] - k + 1, k):
            forward = backward = ZERO
            for i in range(start, start + k):
                forward, backward = _roll(forward, backward, strands[row, np.uint64(i)], k)
            slot, tag = _slot_and_tag(forward, backward, len(table))
            table[slot] = tag


@kernel
def _find_any(data: Bytes, starts: Array, lengths: Array, k: int, table: Array, found: Array) -> None:
    for row in range(len(starts)):
        forward = backward = ZERO
        found[row] = False
        for i in range(lengths[row]):
            forward, backward = _roll(forward, backward, data[np.uint64(starts[row] + i)], k)
            slot, tag = _slot_and_tag(forward, backward, len(table))
            if i + 1 >= k and table[slot] == tag:
                found[row] = True
                break


@kernel
def _count_kmers(data: Bytes, starts: Array, lengths: Array, count: bool, counts: Bytes, common: Array) -> None:
    """`common` gets the number of abundant k-mers in each read. If `count`, the reads are also added to the counts."""
    for row in range(len(starts)):
        forward = backward = ZERO
        common[row] = 0
        for i in range(lengths[row]):
            forward, backward = _roll(forward, backward, data[np.uint64(starts[row] + i)], _COUNTED_K)
            if i + 1 >= _COUNTED_K:
                slot, _ = _slot_and_tag(forward, backward, len(counts))
                common[row] += counts[slot] >= _ABUNDANT_COUNT
                if count and counts[slot] < _ABUNDANT_COUNT:
                    counts[slot] += 1


@kernel
def _hash_rows(data: Bytes, starts: Array, lengths: Array, hashes: Array) -> None:
    for row in range(len(starts)):
        state, end = np.uint64(lengths[row]), starts[row] + lengths[row]
        for at in range(starts[row], end - 7, 8):
            state = scramble(state ^ load_u64(data, at))
        for at in range(end - lengths[row] % 8, end):
            state = scramble(state ^ np.uint64(data[at]))
        hashes[row] = state
