"""The primers of a pool, from the reads that run past the ends of its known inserts."""

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE, ZERO
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed, slots_for
from fastdna.kernels.sequences import Sequences, reverse_complement

_K = 16
_STRAY_BASES = 5  # a read may have so many past the end of its molecule
_ENOUGH_VOTES, _MIN_VOTES = 30, 2


class FlankVotes:
    """Counts the bases that reads show beyond each end of the inserts, by their distance from that end."""

    def __init__(self, inserts: Sequences, left_length: int, right_length: int) -> None:
        """`inserts` are oriented as on the strand."""
        self._lengths = left_length, right_length
        self._votes = np.zeros((2, max(self._lengths), 4), np.int64)
        self._reaching = np.zeros(2, np.int64)  # the reads that hold each end
        self._ends = np.zeros(slots_for(8 * len(inserts)), np.int64)
        for side, oriented in enumerate((inserts.reverse_complement(), inserts)):
            _index_ends(oriented.data, frozen(oriented.starts + oriented.lengths - _K), side, self._ends)

    def add(self, reads: Sequences) -> None:
        forward = reads.without_qualities()
        for oriented in (forward, forward.reverse_complement()):
            _vote(oriented.data, oriented.starts, oriented.lengths, self._ends, self._reaching, self._votes)

    @property
    def is_settled(self) -> bool:
        sides = zip(self._votes, self._lengths, strict=True)
        return all(votes[:length].max(axis=1).min(initial=_ENOUGH_VOTES) >= _ENOUGH_VOTES for votes, length in sides)

    def stop_at_ends(self, min_reads: int) -> list[bool]:
        """For the left and right ends, whether enough reads reach them, and most of those stop there."""
        going_on = self._votes[:, : _STRAY_BASES + 1][:, -1].sum(axis=1)
        return ((self._reaching >= min_reads) & (2 * going_on < self._reaching)).tolist()

    def flanks(self, min_votes: int = _MIN_VOTES, min_share: float = 0) -> tuple[str, str]:
        """The left and right primers, as far out as each base has that many votes, and that share of them."""
        outward = []
        for votes, length in zip(self._votes, self._lengths, strict=True):
            needed = np.maximum(min_votes, min_share * votes[:length].sum(axis=1))
            known = np.logical_and.accumulate(votes[:length].max(axis=1) >= needed)
            outward.append("".join("ACGT"[base] for base in votes[:length][known].argmax(axis=1)))
        return reverse_complement(outward[0]), outward[1]


@kernel
def _index_ends(data: Bytes, starts: Array, side: int, table: Array) -> None:
    for start in starts:
        kmer = ZERO
        for i in range(_K):
            kmer = kmer << 2 | signed(BASE_NUMBERS[data[start + i]])
        table[find(table, kmer)] = kmer << KMER_SHIFT | side + 1


@kernel
def _vote(data: Bytes, starts: Array, lengths: Array, table: Array, reaching: Array, votes: Array) -> None:
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        kmer = ZERO
        for i in range(len(read)):
            kmer = roll(kmer, ZERO, signed(BASE_NUMBERS[read[i]] & 3), _K)[0]
            side = (table[find(table, kmer)] & 3) - 1
            if side >= 0 and i >= _K - 1:
                reaching[side] += 1
                for distance in range(min(votes.shape[1], len(read) - i - 1)):
                    base = BASE_NUMBERS[read[i + 1 + distance]]
                    votes[side, distance, base & 3] += base != NO_BASE
