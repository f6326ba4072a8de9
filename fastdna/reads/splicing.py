"""A fragment made of the first half of each mate, which are their best cycles, without merging the overlap.

One comparison at the seam places the second mate. The result is only a candidate, and the seal decides.
"""

import sys

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, ZERO, as_dna, copy_oriented
from fastdna.kernels.intrinsics import LINE_BYTES, VECTOR_BYTES, load_clipped, load_vector, popcount, prefetch
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.tiles import Reads
from fastdna.kernels.vectors import Vector, top_bits
from fastdna.reads.pairs import MAX_MATE_LENGTH, as_mates

TELLING_SEAM = 16
"""A seam of so many bases may be sought away from its usual place, and may have a mismatch per so many."""
_ROWS_AHEAD = 8


def splice_mates(first: Sequences, second: Sequences, length: int) -> Sequences:
    """A fragment for each pair, without qualities. It is empty where the mates do not agree. `length` is the usual."""
    (one, two), _ = as_mates(first, second)
    most_bases = int(first.lengths.sum() + second.lengths.sum())
    data, starts, lengths = room_for_fragments(len(first), length, most_bases)
    splice(one[:3], two[:3], length, data, starts, lengths)
    return Sequences(data, starts, lengths)


def room_for_fragments(pairs: int, length: int, most_bases: int = sys.maxsize) -> Reads:
    """The arrays that `splice` fills. It tries each second mate in place before it knows whether the pair counts."""
    size = min(pairs * _longest_fragment(length), most_bases) + length + VECTOR_BYTES
    return np.empty(size, np.uint8), np.empty(pairs, np.int64), np.empty(pairs, np.int64)


@step
def _longest_fragment(usual_length: int) -> int:
    return usual_length + usual_length // 2


@step
def _agrees(data: Bytes, at: int, seam: Vector, width: int) -> bool:
    compared = (np.uint64(1) << np.uint64(width)) - np.uint64(1)
    return popcount(top_bits(as_dna(load_clipped(data, at)) != seam) & compared) <= width // TELLING_SEAM


@step
def _place_of_seam(data: Bytes, start: int, last: int, seam: Vector, width: int, usual: int) -> int:
    """The place in the first mate, up to `last` and as near the `usual` as can be, that agrees with the seam, or -1.

    An indel in the molecule moves it by one base, and a barcode or UMI by its own length.
    """
    for distance in range(1 + max(usual, last - usual) if width >= TELLING_SEAM else 1):
        for place in (usual - distance, usual + distance):
            if 0 <= place <= last and _agrees(data, start + place, seam, width):
                return place
    return -1


@kernel
def splice(first: Reads, second: Reads, length: int, fragments: Bytes, fragment_starts: Array, lengths: Array) -> None:
    """`length` is the usual fragment's."""
    data, starts, sizes = first
    other_data, other_starts, other_sizes = second
    at = ZERO
    for row in range(len(starts)):
        ahead = np.uint64(min(row + _ROWS_AHEAD, len(starts) - 1))
        for line in range(3):
            prefetch(data, starts[ahead] + LINE_BYTES * line)
            prefetch(other_data, other_starts[ahead] + LINE_BYTES * line)
        fragment_starts[row], lengths[row] = at, 0
        # In a fragment of the usual length, the mates overlap from `begin` to `end`. The seam is in the middle.
        begin, end = length - min(other_sizes[row], length), min(sizes[row], length)
        if begin > end or max(sizes[row], other_sizes[row]) > MAX_MATE_LENGTH:
            continue
        width = min(end - begin, VECTOR_BYTES)
        usual = (begin + end - width) // 2
        tail = length - usual
        copy_oriented(other_data, other_starts[row], tail, fragments, at + usual, AS_BASES, ZERO + 1)
        last = min(sizes[row] - width, _longest_fragment(length) - tail)
        head = _place_of_seam(data, starts[row], last, load_vector(fragments, at + usual), width, usual)
        if head < 0:
            continue
        if head != usual:
            copy_oriented(other_data, other_starts[row], tail, fragments, at + head, AS_BASES, ZERO + 1)
        copy_oriented(data, starts[row], head, fragments, at, AS_BASES, ZERO)
        lengths[row] = head + tail
        at += head + tail
