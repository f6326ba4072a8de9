"""Joining mates when the length of their fragment is known, so that no overlap need be searched for.

An overlap of a few bases, or of none, proves nothing. Such a pair is only a candidate, and the seal decides.
"""

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, ZERO, as_dna, copy_oriented, is_base
from fastdna.kernels.intrinsics import (
    VECTOR_BYTES,
    load_clipped,
    load_vector,
    prefetch,
    spread_bits,
    store_vector,
    trailing_zeros,
)
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import top_bits, where
from fastdna.reads.erasures import MAX_UNKNOWN_BASES
from fastdna.reads.pairs import MAX_MATE_LENGTH, Mate, Merged, as_mates, merge_pairs
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.trim import trim

MAX_SHORT_OVERLAP = 24
"""A search finds any longer overlap, even with a mismatch or two."""

_MAX_MISMATCHES = 2  # with more, the search looks for an indel
_MAX_DELETED_BASES = 1  # what the inner code corrects
_ROWS_AHEAD = 8
_ONE = np.uint64(1)


def merge_at_length(first: Sequences, second: Sequences, length: int) -> Inserts:
    """The bases that `merge_pairs` would give, for the pairs that agree on a fragment of this length, and their rows.

    It is several times as fast, since it makes one comparison and looks at qualities only where the mates differ.
    """
    mates, graded = as_mates(first, second)
    rows = np.empty(len(first), np.int64)
    data = np.empty(min(len(first) * length, int(first.lengths.sum() + second.lengths.sum())) + VECTOR_BYTES, np.uint8)
    count = _merge_at_length(*mates, graded, length, data, rows)
    return Inserts(Sequences(data, np.arange(count) * length, np.full(count, length)), rows[:count])


def overlaps_by_primers(first: Sequences, second: Sequences, amplicon: Amplicon) -> tuple[Array, Array]:
    """The rows whose mates should overlap by a few bases or nearly meet, and by how many; a gap is negative.

    With the mates put end to end, the primers lie further apart than the insert is long by just the overlap.
    """
    # A read of a whole oligo would pass with any partner at all, which may be another pool's read and must not be lost.
    is_whole = np.maximum(first.lengths, second.lengths) >= amplicon.oligo_length - _MAX_DELETED_BASES
    rows = np.flatnonzero((np.minimum(first.lengths, second.lengths) < amplicon.length) & ~is_whole)
    if not len(rows):
        return rows, rows
    end_to_end, joined = merge_pairs(first[rows].without_qualities(), second[rows], np.zeros(len(rows)))
    cuts, read = trim(end_to_end[joined], amplicon)
    rows, overlaps = rows[joined][read], cuts.lengths - amplicon.length
    is_usable = (np.bincount(read)[read] == 1) & (overlaps >= -MAX_UNKNOWN_BASES) & (overlaps <= MAX_SHORT_OVERLAP)
    return rows[is_usable], overlaps[is_usable]


def join_at_likeliest_overlap(first: Sequences, second: Sequences) -> Merged:
    """Join pairs that a search could not merge, before the amplicon is known.

    Two bases agree by chance in one pair of 16, so one pair tells nothing, but many pairs tell the usual overlaps.
    """
    overlaps = np.arange(MAX_SHORT_OVERLAP + 1)
    rows = np.flatnonzero(np.minimum(first.lengths, second.lengths) >= MAX_SHORT_OVERLAP)
    chosen = np.zeros(len(first), np.int64)
    if len(rows):
        ends = [
            Sequences(mate.data, mate.starts + mate.lengths - MAX_SHORT_OVERLAP, np.full(len(mate), MAX_SHORT_OVERLAP))
            for mate in (first[rows], second[rows])
        ]
        one, two = ends[0].to_matrix(), ends[1].reverse_complement().to_matrix()
        agrees = np.stack([(one[:, MAX_SHORT_OVERLAP - k :] == two[:, :k]).all(axis=1) for k in overlaps], axis=1)
        # A pair whose overlap is k agrees there for certain, and any other once in 4^k. A few rounds of
        # expectation-maximisation find the share of each overlap.
        likelihood, shares = agrees * 4.0**overlaps, np.full(len(overlaps), 1 / len(overlaps))
        for _ in range(20):
            shares *= (likelihood[:2000] / (likelihood[:2000] @ shares)[:, None]).mean(axis=0)
            shares += 1e-12
        chosen[rows] = (likelihood * shares).argmax(axis=1)
    return merge_pairs(first, second, chosen)


@step
def _below(count: int) -> np.uint64:
    """The mask of a vector's first bytes."""
    return (_ONE << np.uint64(min(max(count, 0), VECTOR_BYTES))) - _ONE


@kernel
def _merge_at_length(first: Mate, second: Mate, graded: bool, length: int, bases: Bytes, rows: Array) -> int:
    data, starts, sizes, quality_starts = first
    other_data, other_starts, other_sizes, other_quality_starts = second
    count = 0
    for row in range(len(starts)):
        ahead = np.uint64(min(row + _ROWS_AHEAD, len(starts) - 1))
        for line in range(3):
            prefetch(data, starts[ahead] + 64 * line)
            prefetch(other_data, other_starts[ahead] + 64 * line)
        # The first mate covers the fragment up to `end`, and the second from `begin`.
        begin, end, at = length - min(other_sizes[row], length), min(sizes[row], length), count * length
        if begin > end or max(sizes[row], other_sizes[row]) > MAX_MATE_LENGTH:
            continue
        copy_oriented(other_data, other_starts[row], length - begin, bases, at + begin, AS_BASES, ZERO + 1)
        mismatches, allowed = 0, min((end - begin) // VECTOR_BYTES, _MAX_MISMATCHES)
        for i in range(0, end, VECTOR_BYTES):
            one, two = as_dna(load_clipped(data, starts[row] + i)), load_vector(bases, at + i)
            first_wins = _below(begin - i)
            differing = top_bits(one != two) & _below(end - i) & ~first_wins
            while differing and mismatches <= allowed:
                lane = trailing_zeros(differing)
                bit, place = _ONE << np.uint64(lane), i + lane
                grade = (data[quality_starts[row] + place] if graded else 1) * (top_bits(is_base(one)) & bit != 0)
                other_grade = other_data[other_quality_starts[row] + length - 1 - place] if graded else 1
                other_grade *= top_bits(is_base(two)) & bit != 0
                if grade > other_grade or (grade == other_grade and place < (begin + end) // 2):
                    first_wins |= bit
                differing, mismatches = differing ^ bit, mismatches + 1
            store_vector(bases, at + i, where(spread_bits(first_wins), one, two))
        rows[count] = row
        count += mismatches <= allowed
    return count
