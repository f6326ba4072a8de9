"""The bases on both sides of some known inserts, from the reads that run past their ends."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE, ZERO
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed, slots_for
from fastdna.kernels.sequences import Sequences

MIN_VOTES = 4
"""Fewer reads agree on a base by chance too often."""
_K = 16  # the last bases of an insert, by which its end is recognised
_ENOUGH_READS = 64  # at each end and in each direction; more would hardly make a vote surer
_MIN_SHARE = 0.55  # of the votes; with less, the position is taken to be degenerate
_SLACK = 6  # the insertions that a read may have in a flank
_READ_ENDS = NO_BASE + 1


class Flank(NamedTuple):
    bases: str
    """From the insert outward, on the strand that runs that way. N marks a position on which the reads disagree."""
    votes: int
    """The fewest that any of those positions had."""
    reads: int
    """Those that hold the end of an insert, whether or not they go on."""


def read_flanks(inserts: Sequences, batches: Iterable[Sequences], lengths: tuple[int, int]) -> list[Flank]:
    """The left and the right flank, up to these lengths. `inserts` are oriented as on the strand."""
    ends = np.zeros(slots_for(8 * len(inserts)), np.int64)
    for side, oriented in enumerate((inserts.reverse_complement(), inserts)):
        _index_ends(oriented.data, frozen(oriented.starts + oriented.lengths - _K), side, ends)
    # [direction, side, read, base]. Reads of each direction get a share, since a read may stop short at its far end.
    tails = np.full((2, 2, _ENOUGH_READS, max(lengths) + _SLACK), _READ_ENDS, np.uint8)
    counts = np.zeros((2, 2), np.int64)
    for batch in batches:
        for direction, reads in enumerate((batch, batch.without_qualities().reverse_complement())):
            _collect_tails(reads.data, reads.starts, reads.lengths, ends, tails[direction], counts[direction])
        if counts.max(axis=0).min() == _ENOUGH_READS:
            break
    kept = np.arange(_ENOUGH_READS) < counts[:, :, None]
    return [_consensus(tails[:, side][kept[:, side]], lengths[side]) for side in range(2)]


def _consensus(tails: Bytes, length: int) -> Flank:
    """One base at a time. Each read is aligned to the bases so far, so that its indels do not shift its vote."""
    places, rows = np.arange(tails.shape[1] + 1), np.arange(len(tails))
    distances = np.tile(places, (len(tails), 1))  # [read, j]: from the flank so far to the read's first j bases
    bases, fewest, is_in_step = "", len(tails), np.ones(len(tails), bool)
    while len(bases) < length:
        letters = tails[rows, distances[:, :-1].argmin(axis=1)]
        votes = np.bincount(letters[is_in_step], minlength=_READ_ENDS + 1)[:_READ_ENDS]
        if np.count_nonzero(letters != _READ_ENDS) < MIN_VOTES or not votes.any():
            break
        base = int(votes.argmax()) if votes.max() >= _MIN_SHARE * votes.sum() else NO_BASE
        bases, fewest, before = bases + "ACGTN"[base], min(fewest, int(votes.sum())), distances.min(axis=1)
        matched = distances[:, :-1] + ((tails != base) & (tails != NO_BASE) & (base != NO_BASE))
        distances += 1
        np.minimum(distances[:, 1:], matched, out=distances[:, 1:])
        distances = np.minimum.accumulate(distances - places, axis=1) + places  # insertions
        is_in_step = distances.min(axis=1) == before  # just after an error, it is not yet clear which kind it was
    return Flank(bases, fewest, len(tails))


@kernel
def _index_ends(data: Bytes, starts: Array, side: int, table: Array) -> None:
    for start in starts:
        kmer = ZERO
        for i in range(_K):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[data[start + i]] & 3), _K)
        table[find(table, kmer)] = kmer << KMER_SHIFT | side + 1


@kernel
def _collect_tails(data: Bytes, starts: Array, lengths: Array, ends: Array, tails: Bytes, counts: Array) -> None:
    """Copy the bases that follow each end of an insert, while its side has room."""
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        kmer = ZERO
        for i in range(len(read) if min(counts[0], counts[1]) < tails.shape[1] else 0):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[read[i]] & 3), _K)
            side = (ends[find(ends, kmer)] & 3) - 1
            if side >= 0 and i >= _K - 1 and counts[side] < tails.shape[1]:
                for distance in range(min(tails.shape[2], len(read) - i - 1)):
                    tails[side, counts[side], distance] = BASE_NUMBERS[read[i + 1 + distance]]
                counts[side] += 1
