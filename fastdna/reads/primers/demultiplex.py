"""Sorting reads by which of many primer pairs they carry.

Every 8-mer of a read votes for the pairs that hold it. Unless the vote is overwhelming, an alignment checks the winner.
"""

from collections.abc import Sequence

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.kmers import kmer_of
from fastdna.kernels.myers import least_distance, pattern_of
from fastdna.kernels.sequences import Sequences, reverse_complement

UNASSIGNED = -1
_K = 8
_MAX_PRIMER_LENGTH = 32
_CERTAIN_VOTES = 13  # a whole primer of 20 nt
_MAX_EDITS_IN_ONE, _MAX_EDITS_IN_BOTH = 2, 9
"""A random insert has a stretch about 7 edits from any primer of 20 nt, so under 1% of foreign reads pass."""


class Demultiplexer:
    def __init__(self, pairs: Sequence[tuple[str, str]]) -> None:
        """The primers are given as they stand on the strand, and hold only A, C, G and T."""
        # Candidate 2p is pair p in a forward read, and 2p + 1 the same in a read of the opposite strand.
        inner = [(left[-_MAX_PRIMER_LENGTH:], right[:_MAX_PRIMER_LENGTH]) for left, right in pairs]
        candidates = [strands for pair in inner for strands in (pair, tuple(map(reverse_complement, pair)))]
        seeds = [
            (kmer_of(one[i : i + _K]), number)
            for number, both in enumerate(candidates)
            for one in both
            for i in range(len(one) - _K + 1)
        ]
        table = np.array(sorted(seeds), np.int32).reshape(-1, 2)
        self._starts = frozen(np.searchsorted(table[:, 0], np.arange(4**_K + 1)), np.int32)
        self._owners = frozen(table[:, 1])
        self._patterns = frozen(
            np.array([pattern_of(one) for both in candidates for one in both], np.int64).reshape(-1, 6)
        )

    def assign(self, reads: Sequences) -> Array:
        """For each read, the number of its pair, or UNASSIGNED."""
        assigned, (votes, voted) = np.empty(len(reads), np.int64), np.zeros((2, len(self._patterns) // 2), np.int64)
        index = self._starts, self._owners
        _assign(reads.data, reads.starts, reads.lengths, index, self._patterns, votes, voted, assigned)
        return assigned


@step
def _vote(read: Bytes, index: tuple[Array, Array], votes: Array, voted: Array) -> tuple[int, int]:
    """The candidate with the most votes, and their number. `votes` is left as zeros."""
    (starts, owners), kmer, valid, count = index, 0, 0, 0
    for letter in read:
        base = BASE_NUMBERS[letter]
        kmer, valid = (kmer << 2 | base & 3) & (4**_K - 1), 0 if base == NO_BASE else valid + 1
        if valid >= _K:
            for place in range(starts[np.uint64(kmer)], starts[np.uint64(kmer + 1)]):
                if not votes[owners[place]]:
                    voted[count] = owners[place]
                    count += 1
                votes[owners[place]] += 1
    winner = most = 0
    for candidate in voted[:count]:
        if votes[candidate] > most:
            winner, most = candidate, votes[candidate]
        votes[candidate] = 0
    return winner, most


@kernel
def _assign(
    data: Bytes,
    starts: Array,
    lengths: Array,
    index: tuple[Array, Array],
    patterns: Array,
    votes: Array,
    voted: Array,
    assigned: Array,
) -> None:
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        winner, most = _vote(read, index, votes, voted)
        is_confirmed = most >= _CERTAIN_VOTES
        if most and not is_confirmed:
            left = least_distance(read, patterns[2 * winner])
            right = least_distance(read, patterns[2 * winner + 1])
            is_confirmed = min(left, right) <= _MAX_EDITS_IN_ONE or left + right <= _MAX_EDITS_IN_BOTH
        assigned[row] = winner >> 1 if is_confirmed else UNASSIGNED
