"""What a few reads show at each cycle, that is, at each distance from their starts.

A bit stands for each read, so two cycles are compared in all the reads by a few operations on one word.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.intrinsics import popcount
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.kmers import kmers_along
from fastdna.kernels.sequences import Sequences

PROBED_READS = 64
MIN_PROBED_READS = 16
"""In fewer, chance could pass for a shared base."""
_MAX_TWO_BASES = 0.85  # of an insert's cycle; a flank has one base for each orientation
_SURE_DEVIATIONS = 6.5  # over chance, since there are tens of thousands of pairs of cycles
_DEVIATION_RATIO = 1.25  # of the standard deviation to the mean absolute one, which a real overlap moves less
KMER_LENGTH = 8
_UNIQUE_SHARE = 0.8  # of the distinct k-mers at the most varied place
_MIN_EXCESS = 0.3  # over the agreement of unrelated reads


class Cycles:
    def __init__(self, reads: Sequences) -> None:
        """Of the first PROBED_READS."""
        self.reads = min(len(reads), PROBED_READS)
        self._probed = reads[: self.reads]
        self._probed.check()
        self.by_base = np.zeros((NO_BASE + 1, int(self._probed.lengths.max(initial=0))), np.uint64)
        """[base, cycle]: the reads that have it there."""
        _mark_bases(reads.data, self._probed.starts, self._probed.lengths, self.by_base)
        self.by_base = self.by_base[:NO_BASE]
        counts = np.sort(np.bitwise_count(self.by_base), axis=0)
        called = counts.sum(axis=0)
        self.is_called = called >= max(MIN_PROBED_READS, self.reads // 2)
        self.is_varied = self.is_called & (counts[2:].sum(axis=0) < _MAX_TWO_BASES * called)
        self.is_shared = self.is_called & ~self.is_varied

    @cached_property
    def distinct_kmers(self) -> Array:
        """For each cycle, the number of distinct k-mers that end there. Further entries run past the last cycle."""
        bases = np.pad(
            BASE_NUMBERS[self._probed.to_matrix()],
            ((0, 0), (KMER_LENGTH - 1, KMER_LENGTH - 1)),
            constant_values=NO_BASE,
        )
        return 1 + np.count_nonzero(np.diff(np.sort(kmers_along(bases, KMER_LENGTH), axis=0), axis=0), axis=0)

    def are_in_inserts(self, cycles: Array | list[int]) -> Array:
        """Whether the k-mers that end at these cycles are of inserts. The primers of a few pools vary in few ways."""
        return self.distinct_kmers[cycles] >= _UNIQUE_SHARE * self.distinct_kmers.max()

    @property
    def shared_ends(self) -> tuple[int, int]:
        """How many cycles the reads share at their start, and at their end."""
        varied = np.flatnonzero(self.is_varied)
        return (int(varied[0]), int(self.is_shared[varied[-1] :].sum())) if len(varied) else (0, 0)


class Repeat(NamedTuple):
    """Cycles of two reads that hold the same bases of one molecule."""

    first: range
    second: range
    share: float
    """Of the reads."""


def find_repeat(one: Cycles, two: Cycles, is_reversed: bool) -> Repeat | None:
    """The best-supported overlap between two sets of reads. If `one` is `two`, `first` comes before `second`.

    One base of overlap is enough, since it agrees in all the reads where chance agrees in a quarter.
    """
    other = two.by_base[::-1] if is_reversed else two.by_base  # A, C, G, T backward are their complements
    agreeing = np.empty((one.by_base.shape[1], other.shape[1]), np.uint8)
    _count_agreeing(frozen(one.by_base), frozen(other), agreeing)
    # Reads of few strands agree more unevenly than independent ones.
    unrelated = agreeing[::4][one.is_varied[::4]][:, two.is_varied] - one.reads / 4
    spread = max((3 / 16 * one.reads) ** 0.5, _DEVIATION_RATIO * np.abs(unrelated).sum() / max(unrelated.size, 1))
    cells = np.flatnonzero(agreeing >= min(math.ceil(one.reads / 4 + _SURE_DEVIATIONS * spread), PROBED_READS + 1))
    rows, columns = np.divmod(cells, agreeing.shape[1])
    # As a control, each read is compared with the next one's mate.
    control = np.bitwise_count(one.by_base[:, rows] & other[:, columns] >> np.uint64(1)).sum(axis=0)
    is_linked = one.is_varied[rows] & two.is_varied[columns] & ((rows < columns) | (one is not two))
    is_linked &= agreeing[rows, columns] >= control + _MIN_EXCESS * one.reads
    if is_linked.any():  # the primers of a few pools go together too, and would pass for an overlap
        is_linked &= one.are_in_inserts(rows) & two.are_in_inserts(
            columns if is_reversed else columns + KMER_LENGTH - 1
        )
    if not is_linked.any():
        return None
    diagonals = columns + rows if is_reversed else columns - rows
    values, counts = np.unique(diagonals[is_linked], return_counts=True)
    is_linked &= diagonals == (diagonal := values[counts.argmax()])
    level, chance = agreeing[rows, columns][is_linked].mean(), control[is_linked].mean()

    linked, rows = rows[is_linked], np.arange(len(agreeing))
    columns = diagonal - rows if is_reversed else diagonal + rows
    is_inside = (columns >= (rows + 1) * (one is two)) & (columns < agreeing.shape[1])
    rows, columns = rows[is_inside], columns[is_inside]
    gains = agreeing[rows, columns] * (one is not two or one.is_varied[rows]) - (one.reads / 4 + level) / 2
    [begin], [end], _ = best_stretches(gains[None])
    if not np.isin(linked, rows[begin:end]).any():  # the stretch is of shared sequence
        return None
    first, second = (range(int(side[begin:end].min()), int(side[begin:end].max()) + 1) for side in (rows, columns))
    return Repeat(first, second, float((level - chance) / (one.reads - chance)))


def best_stretches(gains: Array) -> tuple[Array, Array, Array]:
    """In each row, where the stretch with the highest sum begins and ends, and that sum."""
    sums = np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0)))
    best = sums - np.minimum.accumulate(sums, axis=1)
    ends = best.argmax(axis=1)
    return np.where(np.arange(sums.shape[1]) <= ends[:, None], sums, 1).argmin(axis=1), ends, best.max(axis=1)


@kernel
def _mark_bases(data: Bytes, starts: Array, lengths: Array, by_base: Array) -> None:
    for row in range(len(starts)):
        for cycle in range(lengths[row]):
            by_base[BASE_NUMBERS[data[starts[row] + cycle]], cycle] |= np.uint64(1) << np.uint64(row)


@kernel
def _count_agreeing(one: Array, two: Array, agreeing: Bytes) -> None:
    """For each pair of cycles, the reads that have the same base at both."""
    for i in range(one.shape[1]):
        for j in range(two.shape[1]):
            same = one[0, i] & two[0, j] | one[1, i] & two[1, j] | one[2, i] & two[2, j] | one[3, i] & two[3, j]
            agreeing[i, j] = popcount(same)
